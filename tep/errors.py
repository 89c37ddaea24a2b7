"""What the package raises and warns about, and the checks and phrases that every layer needs."""

import difflib
import os
import sys
import traceback
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from numbers import Integral
from typing import Any

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class InputError(ValueError):
    """A file, plan or parameter cannot be used. The message is one sentence that names the place and cause."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in place of a traceback."""
        return [f"InputError: {self}"]


class SolverError(RuntimeError):
    """No solver reached an answer. This says nothing about whether an answer exists."""


class InputWarning(UserWarning):
    """An input was read under an assumption that may change the answer."""


class BudgetSpent(BaseException):
    """Ends a method that asks for more optimal power flows than it was given.

    Like KeyboardInterrupt it is no `Exception`, so that a method's own error handling lets it through.
    """


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Inside the block, this thread's notes go to the list and are not shown. Other threads are not affected."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


@contextmanager
def brief_interrupt() -> Iterator[None]:
    """A notebook cell that is interrupted inside the block shows one line, not a traceback."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["_render_traceback_"] = _interrupted
        raise


def _interrupted() -> list[str]:
    return ["KeyboardInterrupt: the cell was interrupted."]


def warn(note: str) -> None:
    """An `InputWarning` that points at the user's own line, however deep in the package it arises."""
    if (notes := _NOTES.get()) is not None:
        notes.append(note)
        return
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    inside = takewhile(lambda file: file.startswith(os.path.dirname(__file__) + os.sep), files)
    warnings.warn(note, InputWarning, stacklevel=len(list(inside)) + 1)


def users_line(error: BaseException) -> str:
    """The innermost line of the user's own code."""
    foreign = (os.path.dirname(__file__) + os.sep, sys.prefix, sys.base_prefix)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(foreign)]
    return f" (line {frames[-1].lineno}, in {frames[-1].name})" if frames else ""


def few(items: Any, most: int = 5, joint: str = ", ") -> str:
    """`a, b, c and 4 more`, of a list or an array."""
    return joint.join(map(str, items[:most])) + f" and {len(items) - most} more" * (len(items) > most)


def refuse_unknown(names: Collection[str], known: Collection[str], kind: str = "parameter") -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the {kind}s are {', '.join(known)}."
            raise InputError(f"{name}: no such {kind}; {hint}")


def whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name}: expected a whole number from {least}, not {value!r}.")
    return int(value)
