"""The check of a plan that the comparison reports."""

from typing import NamedTuple

from tep.arrays import Ints
from tep.engine.evaluation.analysis import ContingencyAnalysis, analyse
from tep.engine.evaluation.violations import Violation
from tep.models.planning import Planning


class Audit(NamedTuple):
    """What the tables say of a checked plan."""

    investment: float
    feasible: bool
    verified: bool
    shed_mw: float
    states: int
    failing_states: int
    worst: Violation | None

    @classmethod
    def of(cls, found: ContingencyAnalysis) -> "Audit":
        failing = len({state.contingency for state in found.findings.failing})
        return cls(
            found.investment, found.feasible, found.verified, found.shed_mw, found.state_count, failing, found.worst
        )


def audit(problem: Planning, new: Ints, verify: bool = True) -> Audit:
    return Audit.of(analyse(problem, new, verify))
