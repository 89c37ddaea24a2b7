"""Contingency screening: quick ways to an operating point that sheds nothing, since most contingencies are harmless.

The first is a power flow that starts from a dispatch of the base case which keeps away from every limit. The second is
a short optimal power flow without shedding or slack. Both take the generators at a bus as one. A point that they find
proves its state feasible; where they find none, that says nothing.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.physics.limits import breaches, by_bus
from tep.engine.physics.solver.batch import Batch
from tep.engine.physics.solver.formulation import Physics
from tep.engine.physics.solver.opf import Solver
from tep.network.case import Case, Generators
from tep.network.conditions import Loads


@lru_cache(32)
class Screening:
    """`loads` and `which` are as in `Solver.solve`."""

    def __init__(self, case: Case, physics: Physics, workers: int) -> None:
        self._case, self._at = case, np.unique(case.generator_rows)
        limits = {name: by_bus(case, getattr(case.generators, name))[self._at] for name in Loads._fields[2:]}
        pooled = replace(case, generators=Generators.of(bus=case.buses.bus[self._at], **limits))
        self._solver = Solver(pooled, "none", physics, workers=workers, bare=True)

    def starts(self, circuits: Ints, loads: Loads | None = None, which: Ints | None = None) -> Floats:
        """A row per network, of NaN if it has no dispatch within its limits."""
        batch = self._solver.screen(circuits, self._pooled(loads), which)
        found, buses = batch.answers, len(self._case.buses)
        made = np.zeros((2, len(batch), buses))
        made[:, :, self._at] = np.array([batch.p_mw, batch.q_mvar]) / self._case.base_mva
        in_use = np.zeros((len(batch), buses))
        in_use[:, batch.form.at[batch.form.banks]] = found.x[:, buses + batch.form.banks]
        return np.c_[found.theta, found.x[:, :buses], *made, found.live, in_use]

    def harmless(
        self,
        starts: Floats | None,
        start: Ints,
        networks: Ints,
        loads: Loads | None = None,
        which: Ints | None = None,
        *,
        proving: bool,
    ) -> tuple[Ints, Batch]:
        """The rows of the networks that are shown to serve all load, and their points. Each has its row of `starts`.

        When `proving`, few are expected to fail: the second way is tried too, and the points are tested.
        """
        solver = self._solver
        starts = None if starts is None else starts.reshape(len(starts), 6, -1).copy()
        batch = solver.screen(networks, self._pooled(loads), which, starts, start, opf=proving)
        # Whether an island is energised can depend on one generator, so dead islands are left to the full OPF.
        rows = np.flatnonzero(batch.feasible & batch.answers.live[:, self._at].all(axis=1))
        if proving and len(rows):
            some = batch.rows(rows)
            found = breaches(solver.case, some.points, solver.physics != "dc", 1.0, some.conditions and some.loads())
            if not any(found):
                return rows, some
            rows = rows[[not findings for findings in found]]
        return rows, batch.rows(rows)

    def _pooled(self, loads: Loads | None) -> Loads | None:
        return loads and Loads(*loads[:2], *(by_bus(self._case, limit)[:, self._at] for limit in loads[2:]))
