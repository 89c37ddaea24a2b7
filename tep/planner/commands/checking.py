"""Behind `tep.check`."""

import math
from collections.abc import Sequence

from tep.arrays import Ints
from tep.engine.evaluation.analysis import ContingencyAnalysis, analyse
from tep.engine.evaluation.diagnosis import stand_in_notes
from tep.engine.tasks.checkpoints import resumably
from tep.errors import warn
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.network.plan import format_plan
from tep.planner.commands.results import CheckResult
from tep.planner.doubts import doubts


def check(
    planning: Planning,
    new: Ints,
    verify: bool = True,
    workers: int | None = None,
    binding: Sequence[Sequence[int]] | None = None,
    deadline: float = math.inf,
) -> CheckResult:
    """`new` holds new circuits by stage and corridor, and `binding` the conditions that a search found to matter."""
    return result_of(analyse(planning, new, verify, workers, binding=binding, run=resumably, deadline=deadline))


def result_of(found: ContingencyAnalysis) -> CheckResult:
    planning, new, workers = found.planning, found.new, found.workers
    notes = stand_in_notes(found)
    for note in notes:
        warn(note)
    total = emissions = objective = None
    if not planning.minimises_investment and found.feasible:
        problem = Problem(planning, workers=workers)
        priced = problem.as_feasible(problem.genes(new))
        if planning.objective != "investment":
            total, emissions = float(priced.total[0]), float(priced.emissions[0])
        if planning.own_objective:
            objective = float(priced.score[0])
    return CheckResult(
        format_plan(planning.case, new),
        found.feasible,
        found.investment,
        found.shed_mw,
        found.verified,
        found,
        total=total,
        emissions=emissions,
        objective=objective,
        notes=(*planning.case.notes, *doubts(planning), *notes, *found.notes),
    )
