"""What an exact method has proved."""

import math
from dataclasses import dataclass
from typing import Literal

from tep.arrays import Ints
from tep.errors import SolverError
from tep.models.planning import Planning


@dataclass(frozen=True, eq=False)
class Certificate:
    """No feasible plan has a present cost below `lower_bound`; `new`, if known, is a feasible plan.

    `optimal`: the two meet. `infeasible`: no plan is feasible, and the bound is infinite. `limit`: anything
    else, whether the effort ran out or the relaxation is not tight.
    """

    status: Literal["optimal", "limit", "infeasible"]
    new: Ints | None  # circuits built, by stage and corridor
    investment: float | None
    lower_bound: float
    statement: str
    bound_statement: str = ""  # of an optimal plan: what is proved, without a word on that plan

    @property
    def gap(self) -> float | None:
        """The largest share of the investment that a better plan could save."""
        if self.investment is None:
            return None
        return 1 - self.lower_bound / self.investment if self.investment else 0.0


def covered_plans(planning: Planning) -> str:
    """The plans that a bound covers, in words."""
    joins = "meets the rules and " * planning.is_constrained + "joins all buses and " * planning.connected
    outages = (
        ["N-1"] * planning.n_minus_1
        + ["unit outages"] * planning.unit_outages
        + ["the listed outages"] * bool(planning.outages)
    )
    where = " in every condition" * planning.conditions.given + f" under {' and '.join(outages)}" * bool(outages)
    if planning.limits_redispatch:
        where += f" with a redispatch of {planning.redispatch:g}"
    return f"{joins}serves all load in the {planning.model.upper()} model{where}"


def money(planning: Planning, cost: float) -> str:
    return f"{cost:.10g} {planning.case.cost_unit}".rstrip()


def certify(
    planning: Planning, new: Ints | None, investment: float | None, bound: float, plans: str, proof: str
) -> Certificate:
    """Word the result: `plans` says which plans the bound covers, and `proof` how it was found."""
    scale = planning.cost_scale
    if investment is not None and bound > investment + 1e-6 * (abs(investment) + scale):
        raise SolverError(
            f"A plan of {money(planning, investment)} was taken as feasible, but the bound is {money(planning, bound)}."
        )
    if investment is not None and meets(bound, investment, scale):
        statement = f"No plan that {plans} costs less than this one, {money(planning, investment)}, by {proof}."
        bound_statement = f"No plan that {plans} costs less than {money(planning, investment)}, by {proof}."
        return Certificate("optimal", new, investment, investment, statement, bound_statement)
    if bound == math.inf:
        statement = f"The candidate circuits allow no plan that {plans}, by {proof}."
        return Certificate("infeasible", None, None, bound, statement)
    if bound == -math.inf:
        return Certificate(
            "limit", new, investment, bound, "There is no bound: without a network, no dispatch is cheapest."
        )
    # Downwards, so that solver noise neither shows nor raises the bound.
    bound = round(math.floor(round(bound / scale * 1000, 3)) / 1000 * scale, planning.cost_decimals)
    rest = "no plan is known to cost that little"
    if new is not None and investment is not None:
        rest = f"the best known costs {money(planning, investment)}"
    if bound == 0:
        return Certificate("limit", new, investment, bound, f"There is no bound: nothing was proved by {proof}.")
    statement = f"No plan that {plans} costs less than {money(planning, bound)}, by {proof}; {rest}."
    return Certificate("limit", new, investment, bound, statement)


def meets(bound: float, investment: float, scale: float) -> bool:
    """Whether a bound proves an investment optimal, to the tolerance of HiGHS."""
    return bound >= investment - 1e-6 * scale - 1e-9 * abs(investment)
