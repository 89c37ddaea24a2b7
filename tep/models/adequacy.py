"""Shayeghi and Mahdavi's problem: within a budget, delay the first overload for as many years as possible.

    maximise     T(n)                   the years to overload: equations 1 to 3 and 6, in `overload.py`
    subject to   0 ≤ n_ij ≤ n̄_ij        the new circuits of each corridor, equation 4
                 C(n) ≤ C_max           their cost, equation 5

Of two plans that last equally long, the cheaper is better.
"""

import math
from numbers import Real
from operator import getitem
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tep.arrays import Floats, GeneLimits, Ints
from tep.engine.physics import dense_dc
from tep.engine.physics.growth_limits import DECIMALS, NO_FLOW_MW, growth_limits
from tep.engine.physics.topology import islands
from tep.errors import InputError
from tep.models.genes import Genes
from tep.models.overload import Dispatch, checked_rate, first_year, injections
from tep.planner.arguments import make_planning

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_GROWTH = 1e6  # a plan that carries more than this multiple of today's load counts as carrying this much
_FEW_BUSES = 30  # up to here the dense power flow is the faster
_TIE_BREAK = 1001  # so that the most expensive plan adds less than a thousandth of a year to the score


class Adequacy:
    """The most years to overload for an investment of at most `max_cost`.

    The other arguments are those of `years_to_overload`, and the dispatch is the same for every plan: that of the
    network with all candidates built. A plan that cuts off some of this power lasts no years. As in `Problem`, so does
    one in which an outage does, unless `islanding` is `skip`.

    It has the same `upper`, `encode`, `decode`, `evaluate` and `score` as `Problem`, and `max_cost` and `dispatch`.

    >>> problem = tep.Adequacy("garver6-dc", max_cost=250, rate=0.03)
    >>> problem.evaluate("2-6x4 3-5x2 4-6x3")[["investment", "years"]]
       investment  years
    0       250.0      6
    """

    def __init__(
        self,
        case: Any,
        *,
        max_cost: float = math.inf,
        rate: float = 0.07,
        n_minus_1: bool = False,
        islanding: Literal["serve", "skip"] = "serve",
        dispatch: Dispatch | None = None,
        candidates: Any = None,
        max_new: int | None = None,
    ) -> None:
        from tep.engine.physics.dc import susceptances

        if not isinstance(max_cost, float | Real) or not max_cost >= 0:
            raise InputError(f"max_cost: expected an investment of zero or more, not {max_cost!r}.")
        self.planning = make_planning(
            case, n_minus_1=n_minus_1, islanding=islanding, candidates=candidates, max_new=max_new
        )
        self.case = self.planning.case
        if self.planning.is_constrained or len(self.case.corridors.banks):
            raise InputError(f"{self.case.name}: Adequacy takes no shunt banks and no rules on its candidates.")
        self.max_cost = float(max_cost)
        self.rate = checked_rate(rate)
        self._genes = Genes(self.planning)
        self.upper: Ints = self._genes.upper.view(GeneLimits)  # n̄: a plan is a row of whole numbers from 0 to these
        corridors = self.case.corridors
        self.set_prices(corridors.cost[:, None] * np.arange(corridors.max_new.max(initial=0) + 1))

        self.dispatch, injection_mw = injections(self.case, corridors.existing + corridors.max_new, dispatch)
        start, end = np.sort(self.case.ends, axis=0)
        b = susceptances(self.case)
        self.grid = dense_dc.Grid(start, end, b, corridors.rating_mva.copy(), injection_mw, bool(n_minus_1))
        plain_circuits = (b > 0).all() and not corridors.shift_deg.any()
        skips_outages = n_minus_1 and islanding == "skip"
        self.is_dense = plain_circuits and not skips_outages and len(self.case.buses) <= _FEW_BUSES

    def __repr__(self) -> str:
        return f"<Adequacy {self.case.name}: {len(self.upper)} genes, at most {self.max_cost:g} {self.case.cost_unit}>"

    def encode(self, plan: str) -> Ints:
        """The genes of a plan such as `2-6x2 3-5`."""
        return self._genes.of(self.planning.parse(plan))

    def decode(self, genes: Any) -> str:
        """The text of one plan."""
        return self._genes.text(genes)

    def evaluate(self, plans: Any) -> "DataFrame":
        """One row per plan. `plans` are rows of genes or plan texts; give many at once.

        The columns are `investment`, `feasible` (within `max_cost`), `years` to the first overload, the `growth` of
        the load that brings a circuit to its rating, and `score`.
        """
        from pandas import DataFrame

        plans = self._genes.checked(plans)
        cost = np.array([self.cost(plan) for plan in plans.tolist()])
        growth = self.growth(plans)
        columns = {"investment": cost, "feasible": cost <= self.max_cost, "years": first_year(growth, self.rate)}
        return DataFrame(columns | {"growth": growth, "score": self._score(plans, growth)})

    def score(self, plans: Any) -> Floats:
        """Minus the years, so lower is better, and under a thousandth more for the investment, which breaks ties.

        A plan that is overloaded today scores from 0 to 1, by how badly, and one over `max_cost` scores above 1.
        """
        plans = self._genes.checked(plans)
        return self._score(plans, self.growth(plans))

    def set_prices(self, prices: Floats) -> None:
        """What 0, 1, 2, ... new circuits (columns) cost in each corridor (rows), which need not be in proportion."""
        self.prices = prices
        self._prices_by_gene = prices[self._genes.options].tolist()
        self._cost_of_all = self.cost(self.upper) or 1.0

    def cost(self, plan: Any) -> float:
        """C(n), rounded so that the order of adding does not show."""
        return round(float(sum(map(getitem, self._prices_by_gene, plan))), 9)

    def growth(self, plans: Ints) -> Floats:
        """Per plan, the multiple of today's load at which the first circuit reaches its rating."""
        networks = self._genes.circuits(plans)[:, 0]
        if not self.is_dense:
            return np.array([self._sparse_growth(circuits) for circuits in networks])
        loadings = dense_dc.loadings(tuple(self.grid), networks)
        return (1 / np.maximum(loadings, 1 / MOST_GROWTH)).round(DECIMALS)

    def _sparse_growth(self, circuits: Ints) -> float:
        imbalance_mw = np.bincount(islands(self.case, circuits), self.grid.injection_mw)
        if abs(imbalance_mw).max() > NO_FLOW_MW:
            return 0.0
        limits = growth_limits(self.case, circuits, self.grid.injection_mw, self.planning.n_minus_1)
        if limits.islanding.any() and self.planning.islanding == "serve":
            return 0.0
        return float(limits.growth.min(initial=MOST_GROWTH))

    def _score(self, plans: Ints, growth: Floats) -> Floats:
        years = first_year(growth, self.rate).tolist()
        scores = []
        for row, plan in enumerate(plans.tolist()):
            cost = self.cost(plan)
            if cost > self.max_cost:
                scores.append(1 + cost / self._cost_of_all)
            elif years[row]:
                scores.append(cost / self._cost_of_all / _TIE_BREAK - years[row])
            else:
                scores.append(1 - growth.item(row))
        return np.array(scores)
