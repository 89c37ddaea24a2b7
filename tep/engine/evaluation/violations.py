"""What is wrong in one state of a plan, and where."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.physics.causes import Cause, Tracer
from tep.engine.physics.naming import named
from tep.engine.physics.point import TOLERANCE_MW, OperatingPoint
from tep.engine.physics.topology import islands
from tep.models.planning import Planning
from tep.models.states import State, labels
from tep.network.case import Case


class Violation(NamedTuple):
    stage: int  # from 1
    outage: str  # the contingency; empty in the base case
    kind: (
        str  # shed_mw, slack_mw, slack_mvar, overload, disconnected, l_index, power_flow, insecure, rule or constraint
    )
    where: str
    amount: float
    limited_by: str  # the causes in its island, the one that accounts for most first
    outage_name: str = ""  # the case's own names, if it has any
    where_name: str = ""
    condition: str = ""

    @property
    def state(self) -> tuple[int, str, str]:
        return self.stage, self.outage, self.condition

    @property
    def what(self) -> str:
        where = named(self.where, self.where_name)
        imbalance = f"a {'deficit' if self.amount > 0 else 'surplus'} of {abs(self.amount):.4g}"
        return {
            "shed_mw": f"{self.amount:.4g} MW shed at {where}",
            "slack_mw": f"{imbalance} MW at {where}",
            "slack_mvar": f"{imbalance} Mvar at {where}",
            "overload": "an overload that no dispatch removes",
            "disconnected": f"no connection to {where}",
            "l_index": f"an L-index of {self.amount:.4f}",
            "power_flow": f"a failed check in pandapower ({where})",
            "insecure": f"no secure dispatch found (at the closest, {where})",
            "rule": f"a breach of the rule that {where}",
            "constraint": f"a breach of the constraint {where}, by {self.amount:.6g}",
        }[self.kind]

    def __str__(self) -> str:
        if self.kind in ("rule", "constraint"):  # of the plan, and of no state
            return self.what
        state = f"after the loss of {named(self.outage, self.outage_name)}" if self.outage else "in the base case"
        when = f", condition {self.condition}" if self.condition else ""
        causes = f" ({self.limited_by})" if self.limited_by else ""
        if self.kind == "insecure":
            return f"no secure dispatch found in stage {self.stage}{when} (at the closest, {self.where} {state})"
        return f"{self.what} in stage {self.stage}{when}, {state}{causes}"


def worst_first(violations: Iterable[Violation]) -> list[Violation]:
    """An overload that no dispatch removes has no amount, and is worse than any."""
    return sorted(violations, key=lambda violation: (violation.kind != "overload", -abs(violation.amount)))


def violations_at(
    case: Case,
    point: OperatingPoint,
    model: str,
    stage: int = 0,
    outage: str = "",
    causes: Sequence[Cause] | None = None,
) -> list[Violation]:
    """Unless the point's `causes` are given, they are traced, which takes further optimal power flows."""
    if point.feasible:
        return []
    if causes is None:
        causes = Tracer(model).causes(case, [point])[0]
    buses, found = case.buses, []
    for kind in ("shed_mw", "slack_mw", "slack_mvar"):
        amounts = getattr(point, kind)
        for row in np.flatnonzero(np.abs(amounts) > TOLERANCE_MW / (2 * len(buses))):
            limits = ", ".join(cause.limit for cause in causes if cause.buses[row])
            amount = round(float(amounts[row]), 6)
            found.append(Violation(stage, outage, kind, f"bus {buses.bus[row]}", amount, limits, "", buses.name[row]))
    return found or [Violation(stage, outage, "overload", "network", 0.0, point.reason)]


def disconnected(case: Case, circuits: Ints) -> list[Violation]:
    """Each island but the largest, by its first bus and its number of buses."""
    first, sizes = np.unique(islands(case, circuits), return_counts=True)
    return [
        Violation(0, "", "disconnected", f"bus {case.buses.bus[row]}", float(size), "", "", case.buses.name[row])
        for row, size in zip(first, sizes, strict=True)
        if row != first[sizes.argmax()]
    ]


def placed(planning: Planning, state: State, violations: list[Violation]) -> list[Violation]:
    """The same violations, with the names of the state in which they arise."""
    stage, outage, condition = labels(planning, state)
    _, name = planning.contingency_table.texts(state.contingency)
    return [one._replace(stage=stage, outage=outage, outage_name=name, condition=condition) for one in violations]
