"""A problem that a method states for one of its steps."""

from typing import Literal

from tep.arrays import Bools, Ints
from tep.engine.evaluation.evaluator import Evaluator
from tep.engine.evaluation.state_cache import StateCache
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.models.states import CONTINGENCY, STAGE

OutageModel = Literal["ac", "linear"]


class Subproblem(Problem):
    """It has a choice of power flow model for its contingencies, and its OPFs count as those of the `whole` too."""

    def __init__(
        self,
        planning: Planning,
        outage_model: OutageModel = "ac",
        whole: Problem | None = None,
        workers: int | None = 1,
    ) -> None:
        super().__init__(planning, workers=workers)
        self._whole = whole
        if whole is not None and whole.planning is planning and outage_model == "ac":
            self._cache = whole._cache  # so that an offer costs nothing
            self._operation = whole._operation
        else:
            self._cache = StateCache(Evaluator(planning, workers, outage_model), self.options, self.charge)

    def examined(self, plans: Ints) -> Bools:
        """Per plan and state, whether the plan is subject to it."""
        circuits = self._genes.circuits(plans)
        subject = self.planning.contingency_table.examined(circuits.reshape(-1, circuits.shape[-1]))
        subject = subject.reshape(len(circuits), self.stages, -1)
        contingencies = self.states[:, CONTINGENCY]
        return subject[:, self.states[:, STAGE], contingencies] | (contingencies <= BASE_CASE)

    def offer(self, plan: Ints) -> None:
        """Let the whole problem try and record a plan, if this one has all its stages and rules."""
        if self._whole is None:
            return
        ours, theirs = self.planning, self._whole.planning
        rules = ("growth", "model", "n_minus_1", "objective", "own_objective", "redispatch")
        same_rules = all(getattr(ours, name) == getattr(theirs, name) for name in rules)
        if same_rules and ours.case.corridors is theirs.case.corridors:
            self._whole.failures(plan)

    def charge(self, opfs: int) -> None:
        if self._whole is not None:
            self._whole.charge(opfs)
        super().charge(opfs)
