"""Garver's network as Shayeghi and Mahdavi print it, under each reading of what they leave open."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal, get_args

import numpy as np

from tep.arrays import Floats, Ints
from tep.network.builtin import builtin_case
from tep.network.case import Case
from tep.network.plan import parse_plan
from tep.problems.adequacy import Adequacy
from tep.studies.common import paper_table

Dispatch = Literal["proportional", "garver"]
LoadYear = Literal["horizon", "today"]
CostRule = Literal["single", "double", "fitted"]

RATING_MW = 400
R_PU_PER_KM, X_PU_PER_KM = 0.00012, 0.0004
GROWTH = 1.07
HORIZON_YEARS = 10
MAX_CIRCUITS = 4  # per corridor, old and new. Not printed; the most that any printed plan has


@dataclass(frozen=True)
class Reading:
    """The defaults stay closest to the text: its generation limits, its N-1 criterion and its Table II."""

    dispatch: Dispatch = "proportional"
    n_minus_1: bool = True
    load_year: LoadYear = "horizon"
    cost_rule: CostRule = "single"

    def __str__(self) -> str:
        return f"{self.dispatch}, {'N-1' if self.n_minus_1 else 'intact'}, {self.load_year}, {self.cost_rule}"

    def problem(self, budget: float = np.inf) -> Adequacy:
        lead = HORIZON_YEARS * (self.load_year == "today")
        return Adequacy(network(self.dispatch), prices(self.cost_rule), budget, self.n_minus_1, GROWTH, lead)


COST_RULES: tuple[CostRule, ...] = get_args(CostRule)
READINGS = tuple(
    Reading(*choice) for choice in product(get_args(Dispatch), (True, False), get_args(LoadYear), COST_RULES)
)


@cache
def network(dispatch: Dispatch = "proportional") -> Case:
    """Tables I and III on Garver's existing circuits. `Adequacy` takes its costs from `prices`."""
    case, buses, km = builtin_case("garver6-dc"), paper_table("shayeghi", "table3"), _lengths()
    limits = buses.generation_limit_mw.to_numpy()[case.generator_rows]
    shared = limits * buses.load_mw.sum() / limits.sum()
    case = case.with_buses(pd_mw=buses.load_mw).with_corridors(
        r_pu=R_PU_PER_KM * km,
        x_pu=X_PU_PER_KM * km,
        rating_mva=RATING_MW,
        max_new=MAX_CIRCUITS - case.corridors.existing,
        cost=0,
    )
    return case.with_fixed_dispatch(shared if dispatch == "proportional" else None)


@cache
def prices(rule: CostRule) -> Floats:
    """M$ for 0 to MAX_CIRCUITS new circuits in each corridor.

    `single` builds one line per circuit, and `double` a double-circuit line per pair. `fitted` is `single`
    with the fixed cost that makes Table IV's plan cost what is printed.
    """
    table, km, count = paper_table("shayeghi", "table2"), _lengths()[:, None], np.arange(MAX_CIRCUITS + 1)
    one, two = ((row.fixed_kusd + row.variable_kusd_per_km * km) / 1000 for row in table.itertuples())
    if rule == "double":
        return one * (count % 2) + two * (count // 2)
    if rule == "fitted":
        first = paper_table("shayeghi", "plans").iloc[0]
        plan = parse_plan(network(), first.plan)
        one = one + round((first.cost_musd - (plan * one[:, 0]).sum()) / plan.sum(), 4)
    return one * count


def _lengths() -> Floats:
    """Table I lists the corridors in the order of the built-in case."""
    return paper_table("shayeghi", "table1").length_km.to_numpy(dtype=float)


def printed_plans() -> Ints:
    """New circuits per corridor, for each of Tables IV to IX."""
    return np.array([parse_plan(network(), plan) for plan in paper_table("shayeghi", "plans").plan])
