"""How a planning rule is declared. Its check, its flag and its row in the manual all come from the declaration."""

import math
from collections.abc import Callable, Iterable
from dataclasses import field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from tep.errors import InputError

FIRST_YEAR = 1000  # from here on, a number is a year and not a stage
_HIGHEST_EMERGENCY_FACTOR = 10  # a larger number is probably a percentage


class Kind(NamedTuple):
    """The values that a rule takes."""

    expected: str = ""  # in words, for the message about a wrong value
    accepts: Callable[[Any], bool] = lambda value: True
    convert: Callable[[Any], Any] = lambda value: value  # from what a user gives in Python to what is stored
    from_text: Callable[[str], Any] | None = str  # from the text after a flag; None if the flag stands alone
    placeholder: str = ""  # for that text, in the command's help
    has_flag: bool = True


class Rule(NamedTuple):
    default: Any
    kind: Kind
    meaning: str
    flag: str = ""  # if it is not the rule's name with hyphens
    off_flag: str = ""  # a second flag, which sets the rule to False

    def flag_for(self, name: str) -> str:
        return self.flag or "--" + name.replace("_", "-")

    def check(self, name: str, value: Any) -> None:
        is_absent = value is None and self.default is None
        if not is_absent and not self.kind.accepts(value):
            raise InputError(f"{name}: expected {self.kind.expected}, not {value!r}.")


def rule(default: Any, kind: Kind, meaning: str, **flags: str) -> Any:
    """A field of `Planning` that users can set."""
    return field(default=default, metadata={"rule": Rule(default, kind, meaning, **flags)})


def one_of(*choices: str) -> Kind:
    return Kind(
        expected=" or ".join(choices),
        accepts=lambda value: isinstance(value, str) and value in choices,
        placeholder="|".join(choices),
    )


def number(placeholder: str, *, may_be_zero: bool = False, below: float = math.inf, at_most: float = math.inf) -> Kind:
    expected = "a number from 0" if may_be_zero else "a positive number"
    if below < math.inf:
        expected += f" to below {below:g}"
    if at_most < math.inf:
        expected += f" to {at_most:g}"
    return Kind(
        expected=expected,
        accepts=lambda value: (_is_between(value, 0, below) and value <= at_most) or (may_be_zero and _is_zero(value)),
        from_text=float,
        placeholder=placeholder,
    )


def _is_between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high


def _is_zero(value: Any) -> bool:
    return isinstance(value, Real) and value == 0


def _are_amounts(values: Any) -> bool:
    return all(_is_zero(value) or _is_between(value, 0, math.inf) for value in _always_tuple(values) or [None])


def _are_years(values: Any) -> bool:
    whole = _are_factors(values) and all(value % 1 == 0 and value >= FIRST_YEAR for value in values)
    return whole and bool((np.diff(values) > 0).all())


def _is_switch(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _are_factors(values: Any) -> bool:
    if not isinstance(values, tuple | list | np.ndarray):
        return False
    return len(values) > 0 and all(_is_between(value, 0, math.inf) for value in values)


def _tuple_if_several(value: Any) -> Any:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else value


def _always_tuple(value: Any) -> tuple[Any, ...]:
    value = _tuple_if_several(value)
    return value if isinstance(value, tuple) else (value,)


def _factors_from_text(text: str) -> tuple[float, ...]:
    return tuple(float(factor) for factor in text.replace(",", " ").split())


def _one_or_several_from_text(text: str) -> float | tuple[float, ...]:
    values = _factors_from_text(text)
    return values[0] if len(values) == 1 else values


def _rating(value: Any) -> Any:
    """MATPOWER's name `rateB` stands for `b`, and so does True."""
    if isinstance(value, bool):
        return "b" if value else None
    return value.lower().removeprefix("rate") if isinstance(value, str) else value


SWITCH = Kind("True or False", _is_switch, from_text=None)
FACTORS = Kind("one positive number per stage", _are_factors, _always_tuple, _factors_from_text, "FACTOR,...")
SWITCH_OR_FACTORS = FACTORS._replace(
    expected="True or False, or one positive number per stage",
    accepts=lambda value: _is_switch(value) or _are_factors(value),
    convert=_tuple_if_several,
)
HOURS = Kind(
    expected="a positive number, or one per stage",
    accepts=lambda value: _is_between(value, 0, math.inf) or _are_factors(value),
    convert=_tuple_if_several,
    from_text=_one_or_several_from_text,
    placeholder="HOURS,...",
)
SPENDING = HOURS._replace(expected="an amount from 0, or one per stage", accepts=_are_amounts, placeholder="AMOUNT,...")
YEARS = Kind(
    expected="one year per stage, in rising order",
    accepts=_are_years,
    convert=lambda value: value if value is None else _always_tuple(value),
    from_text=lambda text: tuple(map(int, text.replace(",", " ").split())),
    placeholder="YEAR,...",
)
FUNCTIONS = Kind(
    expected="a list of functions of a batch of plans",
    accepts=lambda values: isinstance(values, tuple) and all(map(callable, values)),
    convert=lambda value: () if value is None else _always_tuple(value),
    has_flag=False,
)
RATING = Kind(
    expected="b, c or a factor from 1",
    accepts=lambda value: _is_between(value, 1, _HIGHEST_EMERGENCY_FACTOR) or value in ("b", "c", 1),
    convert=_rating,
    from_text=lambda text: float(text) if text[:1].isdigit() else text,
    placeholder="b|c|FACTOR",
)
# The code that reads these checks them.
FILE = Kind(placeholder="FILE")
LIST = Kind(placeholder="LIST")
COUNT = Kind("a whole number", from_text=int, placeholder="N")
