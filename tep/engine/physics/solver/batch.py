"""The answers for many networks at once, in engineering units. Each quantity is worked out when first read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.point import TOLERANCE_MW, OperatingPoint, Status
from tep.engine.physics.solver.formulation import REACTIVE, REAL, SHED, SLACK, Formulation
from tep.engine.physics.solver.kernel import Answers
from tep.engine.physics.solver.totals import add_outputs, shortfalls
from tep.network.case import Case
from tep.network.conditions import Loads

Reasons = dict[int, tuple[Status, str]]  # by row, for the failed solves that had no answer to find


@dataclass(frozen=True, eq=False)
class Batch:
    """One row per network. Where no solver converged, `failed` is set and every quantity is NaN."""

    case: Case
    circuits: Ints
    form: Formulation
    answers: Answers
    fallbacks: int  # how many went to Ipopt
    reasons: Reasons
    conditions: Loads | None  # where they replace the case's own
    which: Ints  # each network's row of them

    def __len__(self) -> int:
        return len(self.circuits)

    def rows(self, rows: Ints) -> "Batch":
        """Those of some networks that have an answer, in order."""
        if len(rows) == len(self):
            return self
        answers = Answers(*(values[rows] for values in self.answers))  # type: ignore[arg-type]
        return Batch(self.case, self.circuits[rows], self.form, answers, 0, {}, self.conditions, self.which[rows])

    @property
    def failed(self) -> Bools:
        return ~self.answers.converged

    @property
    def shed_mw(self) -> Floats:
        return self._shortfalls[0]

    @property
    def slack_mva(self) -> Floats:
        return self._shortfalls[1]

    @property
    def feasible(self) -> Bools:
        return self.shortfall == 0

    @property
    def shortfall(self) -> Floats:
        """How far from feasible, for searches: shed MW plus weighted slack. Zero if feasible, infinite if failed.

        Rounded well above solver tolerance, so that equally bad plans tie.
        """
        return self._shortfalls[2]

    @cached_property
    def p_mw(self) -> Floats:
        """Per generator."""
        return self._output(REAL, 0)

    @cached_property
    def q_mvar(self) -> Floats:
        return self._output(REACTIVE, 1)

    @property
    def cost_per_hour(self) -> Floats:
        """Of generation alone. A unit in a de-energised island costs nothing."""
        return (self.case.generators.cost_per_hour(self.p_mw) * self._running).sum(axis=1)

    @property
    def emissions_t_per_hour(self) -> Floats:
        return (self.p_mw * self.case.generators.co2_t_per_mwh).sum(axis=1)

    @cached_property
    def vm_pu(self) -> Floats:
        return self.answers.x[:, : len(self.form.load)] * self.answers.live

    @cached_property
    def va_deg(self) -> Floats:
        return np.degrees(self.answers.theta) * self.answers.live

    @cached_property
    def loading(self) -> Floats:
        """Per corridor: the flow at its heavier end as a share of its rating."""
        squared = self.answers.squared_loading
        return np.sqrt(np.maximum(squared[:, ::2], squared[:, 1::2]).clip(min=0))

    def point(self, row: int) -> OperatingPoint:
        if self.failed[row]:
            reason = self.reasons.get(row, ("failed", ""))
            return OperatingPoint.blank(self.case, self.circuits[row], self.answers.live[row], *reason)
        status: Status = "optimal" if self.slack_mva[row] <= TOLERANCE_MW else "infeasible"
        arrays = {name: values[row] for name, values in vars(self.points).items() if isinstance(values, np.ndarray)}
        return OperatingPoint(status, **arrays)

    @cached_property
    def points(self) -> OperatingPoint:
        """Every point at once: each array has a row per network, and the status says nothing."""
        form, live = self.form, self.answers.live

        def by_bus(kind: int, axis: int) -> Floats:
            total = np.zeros(live.shape)
            for sign in (1, -1):  # a bus has at most one injection of each
                if len(u := np.flatnonzero((form.kind == kind) & (form.direction[:, axis] == sign))):
                    total[:, form.at[u]] += sign * self._injections[:, u]
            return total

        shed = by_bus(SHED, 0)
        if not live.all():
            shed += self.case.base_mva * self._load * ~live
        state = self.vm_pu, self.va_deg, self.p_mw, self.q_mvar
        slack = by_bus(SLACK, 0), by_bus(SLACK, 1)
        return OperatingPoint("optimal", self.circuits, live, *state, shed, *slack, bank_mvar=self._bank_mvar())

    @cached_property
    def lacking_mva(self) -> Floats:
        """Per bus, its shed load and its slack of either sign. Zero where the solver failed."""
        points = self.points
        return np.nan_to_num(points.shed_mw + abs(points.slack_mw) + abs(points.slack_mvar))

    def loads(self) -> Loads:
        """With a row per network."""
        return self.conditions.rows(self.which) if self.conditions else Loads.of(self.case, len(self))

    @cached_property
    def _shortfalls(self) -> tuple[Floats, ...]:
        found, form, out = self.answers, self.form, np.empty((3, len(self.circuits)))
        load = self._load.reshape(-1, len(form.load))
        shortfalls(
            found.x, found.live, found.converged, form.kind, form.at, load, float(self.case.base_mva), TOLERANCE_MW, out
        )
        return out[0], out[1], out[2]

    @cached_property
    def _load(self) -> Floats:
        """What counts as shed if a bus is de-energised."""
        return (
            (self.conditions.pd_mw.clip(min=0) / self.case.base_mva)[self.which] if self.conditions else self.form.load
        )

    @cached_property
    def _injections(self) -> Floats:
        injections, live = self.answers.x[:, len(self.form.load) :] * self.case.base_mva, self.answers.live
        return injections if live.all() else injections * live[:, self.form.at]

    @property
    def _running(self) -> Bools:
        return self.answers.live.take(self.case.generator_rows, axis=1)

    def _bank_mvar(self) -> Floats | None:
        form = self.form
        if not len(form.banks):
            return None
        built = self.circuits[:, form.owner[form.banks]] * form.direction[form.banks, 1]
        total = np.zeros(self.answers.live.shape)
        np.add.at(total.T, form.at[form.banks], (built * self._injections[:, form.banks]).T)
        return total

    def _output(self, kind: int, axis: int) -> Floats:
        total = self.form.fixed[:, axis] * self.case.base_mva * self._running
        form, x, live = self.form, self.answers.x, self.answers.live
        add_outputs(x, live, form.kind, kind, form.at, form.owner, float(self.case.base_mva), total)
        total[self.failed] = np.nan
        return total
