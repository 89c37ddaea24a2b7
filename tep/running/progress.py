"""Progress bars that leave nothing behind in a stored notebook."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


@contextmanager
def progress(total: int, label: str, done: int = 0) -> Iterator[tqdm]:
    """A bar to `update()`: in the cell under JupyterLab, on a terminal otherwise, and nowhere under nbval."""
    mode = os.environ.get("TEP_PROGRESS")
    kernel = getattr("IPython" in sys.modules and sys.modules["IPython"].get_ipython(), "kernel", None)
    stream: Any = None
    if mode == "off":
        pass
    elif kernel is None or mode == "terminal":
        terminal = sys.__stderr__
        stream = terminal if terminal and terminal.isatty() else None
    elif kernel.get_parent().get("content", {}).get("allow_stdin"):  # only a person's front end takes input
        stream = _Cell()
    with tqdm(total=total, initial=done, desc=label, file=stream, disable=stream is None, leave=False) as bar:
        yield bar


class _Cell:
    """One line of cell output that each write replaces. The bar's last write is blank, which empties it."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import display

        self.handle = display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        self.handle.update({"text/plain": text.strip()} if text.strip() else {}, raw=True)

    def flush(self) -> None:
        pass
