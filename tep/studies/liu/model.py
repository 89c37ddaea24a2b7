"""IEEE 30 with Liu's 17 candidates, in each of the three scenarios."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from tep.arrays import Ints
from tep.network.builtin import builtin_case
from tep.network.case import Case, Corridors
from tep.network.plan import format_plan, parse_plan
from tep.problems.operation import Operation
from tep.studies.common import paper_table

Columns = Literal["r-x", "as-labelled"]

SCENARIOS = (1, 2, 3)
YEARS, DISCOUNT_RATE = 5, 0.10
HOURS = 8760 * sum((1 + DISCOUNT_RATE) ** -year for year in range(1, YEARS + 1))


@dataclass(frozen=True)
class Reading:
    """What the paper leaves open."""

    load_factor: float = 1.0  # on every load and on the limits of every unit
    curtailment_price: float = 100.0  # $/MWh
    columns: Columns = "r-x"

    def problem(self, scenario: int) -> Operation:
        """1 fixes the dispatch, 2 frees it, and 3 also allows curtailment."""
        case = network(self.columns).scaled(self.load_factor, self.load_factor)
        if scenario == 1:
            case = _with_fixed_dispatch(case)
        return Operation(case, HOURS, self.curtailment_price if scenario == 3 else None)


@cache
def network(columns: Columns = "r-x") -> Case:
    """`r-x` reads Table 1's two impedance columns as r and x, except on line 1, which would have no x."""
    case, table = builtin_case("ieee30"), paper_table("liu", "table1")
    first, second = table.reactance_pu, table.susceptance_pu
    swapped = (second > 0) & (columns == "r-x")
    candidates = Corridors.of(
        from_bus=table.from_bus,
        to_bus=table.to_bus,
        r_pu=first * swapped,
        x_pu=np.where(swapped, second, first),
        b_pu=second * ~swapped,
        rating_mva=table.capacity_mw,
        cost=table.cost_musd,
        existing=0,
        max_new=1,
    )
    return replace(case, corridors=case.corridors.joined(candidates))


def genes(plan: str) -> Ints:
    """One bit per line of Table 1."""
    return parse_plan(network(), plan)[network().corridors.max_new > 0]


def text(plan: Ints) -> str:
    return format_plan(network(), Reading().problem(2).new_circuits(plan))


def printed_plans() -> dict[int, str]:
    """Table 2 by scenario. A line that is listed twice is built once, as decisions are binary."""
    table = paper_table("liu", "plans")
    return {row.scenario: " ".join(dict.fromkeys(row.lines.split())) for row in table.itertuples()}


def _with_fixed_dispatch(case: Case) -> Case:
    """Units share today's load in proportion to their capacity; the one at the reference bus adds the losses.

    The others alone take up any growth, because no candidate line reaches the reference bus.
    """
    units, today = case.generators, network()
    free = case.buses.reference[case.generator_rows]
    kept = today.generators.pmax_mw[free].sum() * today.buses.pd_mw.sum() / today.generators.pmax_mw.sum()
    share = units.pmax_mw * min((case.buses.pd_mw.sum() - kept) / units.pmax_mw[~free].sum(), 1)
    return case.with_generators(
        pmin_mw=np.where(free, units.pmin_mw, share), pmax_mw=np.where(free, units.pmax_mw, share)
    )
