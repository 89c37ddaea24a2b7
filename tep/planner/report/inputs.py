"""The report's parameters, and the case and planning problem that they state."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from tep.declaring import FIRST_YEAR
from tep.errors import InputError, collected_notes
from tep.models.planning import Planning
from tep.network.builtin import NAMES
from tep.planner.arguments import RULES, make_planning
from tep.planner.commands.methods import SEARCHES
from tep.planner.formats.assemble import MAX_PARALLEL
from tep.planner.formats.contingency_text import listed_outages
from tep.planner.formats.load import load_case
from tep.resources import NOTEBOOKS
from tep.studies.common import Parameters, parameter

FILES = ("candidates", "conditions", "outages")  # the rules whose value may be a path
COPIES = 2  # of each circuit, which `make_planning` offers where a case has no candidates
MAX_STAGES = 50
_BY_STAGE = ("growth", "discount", "hours", "years", "max_spend")


@dataclass(frozen=True)
class Settings(Parameters):
    """The same under both profiles. With only `case` given, the problem is that of `tep solve CASE`."""

    case: str = parameter("garver6")
    candidates: str | None = parameter(None)
    copies: int = parameter(COPIES, low=1, high=MAX_PARALLEL)
    years: tuple[int, ...] = parameter((1,), low=0, high=9999)
    # At most a half, so that a percentage is not taken for a fraction.
    growth_rate: float = parameter(0.02, low=-0.5, high=0.5)
    discount_rate: float = parameter(0.05, low=0, high=0.5)
    scale_generation: bool = parameter(True)
    model: Literal["ac", "dc"] = parameter("ac")
    n_minus_1: bool = parameter(False)
    islanding: Literal["serve", "skip"] = parameter("serve")
    outage_band: float = parameter(0.1, low=0, high=0.5)
    l_index_limit: float | None = parameter(None, low=0.01, high=1)
    method: str | None = parameter(None, choices=(*SEARCHES, "milp"))
    seed: int = parameter(1, low=0)
    time_limit: float | None = parameter(None, low=1)
    save_to: str | None = parameter(None)
    connected: bool = parameter(False)
    objective: Literal["investment", "total"] = parameter("investment")
    hours: tuple[float, ...] = parameter((8760.0,), low=1)
    shed_price: float | None = parameter(None, low=0)
    budget: int | None = parameter(None, low=1)
    conditions: str | None = parameter(None)
    unit_outages: bool = parameter(False)
    outages: str | None = parameter(None)
    emergency_rating: str | None = parameter(None)
    columns: str | None = parameter(None)
    encoding: str | None = parameter(None)
    redispatch: float | None = parameter(None, low=0, high=1)
    balancing: Literal["shared", "reference"] = parameter("shared")
    max_spend: tuple[float, ...] | None = parameter(None, low=0)

    def __post_init__(self) -> None:
        # These are kept as text, but may be given as a dict, as a list and as a number.
        if isinstance(self.columns, dict):
            object.__setattr__(self, "columns", "; ".join(f"{title}={what}" for title, what in self.columns.items()))
        if isinstance(self.outages, list | tuple):
            object.__setattr__(self, "outages", "; ".join(listed_outages(self.outages)))
        if isinstance(self.emergency_rating, Real) and not isinstance(self.emergency_rating, bool):
            object.__setattr__(self, "emergency_rating", str(self.emergency_rating))
        super().__post_init__()
        years = self.stage_years
        if not 1 <= len(years) <= MAX_STAGES:
            raise InputError(f"years: expected from 1 to {MAX_STAGES} years to plan for, not {len(years)}.")
        if any(not 0 <= earlier - years[0] < later - years[0] <= 100 for earlier, later in pairwise(years)):
            raise InputError(f"years: expected rising years within a century, not {list(years)}.")
        for name, values in (("hours", self.hours), ("max_spend", self.max_spend)):
            if values and len(values) not in (1, len(years)):
                raise InputError(
                    f"{name}: expected one number, or one for each of {len(years)} years, not {len(values)}."
                )
        if self.hours != (8760,) and self.objective != "total":
            raise InputError("hours: the hours of operation count only under the objective total.")

    @property
    def stage_years(self) -> tuple[int, ...]:
        """A single small number counts the years, and any other value names them."""
        counted = len(self.years) == 1 and self.years[0] < FIRST_YEAR
        return tuple(range(1, self.years[0] + 1)) if counted else self.years

    def rules(self) -> dict[str, Any]:
        """As `tep.check` takes them. The first year has the case's load, and costs are discounted to that year."""
        elapsed = [year - self.stage_years[0] for year in self.stage_years]
        rules = given_rules(self)
        rules["growth"] = tuple((1 + self.growth_rate) ** years for years in elapsed)
        rules["discount"] = tuple((1 + self.discount_rate) ** -years for years in elapsed)
        rules["hours"] = self.hours if len(self.hours) > 1 else self.hours[0]
        rules["years"] = self.stage_years if self.stage_years[0] >= FIRST_YEAR else None
        if self.max_spend and len(self.max_spend) == 1:
            rules["max_spend"] = self.max_spend[0]
        with suppress(KeyError, ValueError):  # the rule's own check names a wrong value
            rules["emergency_rating"] = float(rules["emergency_rating"])
        return rules

    def planning(self) -> Planning:
        """The stages come last, so that a table which does not fit them is refused in terms of `years`."""
        rules = self.rules()
        by_stage = {name: rules.pop(name) for name in _BY_STAGE if name in rules}
        with collected_notes():  # the report lists the notes
            planning = unscheduled(locate(self.case), rules)
            self._refuse_other_stages(planning)
            return make_planning(replace(planning, schedule=True), **by_stage)

    def _refuse_other_stages(self, planning: Planning) -> None:
        years, conditions = self.stage_years, planning.conditions
        if conditions.years and conditions.years != years:
            raise InputError(f"years: the conditions are for the years {list(conditions.years)}, not {list(years)}.")
        if conditions.stage.max() > len(years):
            row = conditions.stage.argmax()
            raise InputError(
                f"conditions, row {row + 1}: its stage is {conditions.stage[row]}, but years gives {len(years)}."
            )


def unscheduled(case: str, rules: dict[str, Any]) -> Planning:
    """Without the candidates' `earliest` and `latest`, which have a meaning only once the stages are known."""
    return make_planning(case, True, False, **rules)


def given_rules(settings: Any) -> dict[str, Any]:
    """The parameters that have the name of a planning rule, and `copies` if the case has no candidates."""
    rules = {name: value for name in RULES if (value := getattr(settings, name, None)) is not None}
    rules |= {name: locate(rules[name]) for name in FILES if name in rules}
    if settings.copies != COPIES and settings.candidates is None:
        with collected_notes():
            case = load_case(locate(settings.case), encoding=rules.get("encoding"))
        if not case.corridors.max_new.any():
            rules["max_new"] = settings.copies
    return rules


def locate(path: str) -> str:
    """A relative path starts from the current folder or, failing that, from the project's.

    JupyterLab runs a notebook in notebooks/ but shows the project's folder. The examples are always found.
    """
    in_project = Path.cwd() == NOTEBOOKS or Path(path).parts[:2] == ("data", "examples")
    other = NOTEBOOKS.parent / path
    missing = path and path not in NAMES and not os.path.exists(path)
    return str(other) if missing and in_project and os.path.exists(other) else path
