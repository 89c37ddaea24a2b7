"""What is known of the networks of a problem: each is solved once, paid for, and remembered."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tep.arrays import Floats, Ints
from tep.physics.point import TOLERANCE_MW
from tep.problems.memory import Memory
from tep.problems.outages import INTACT
from tep.problems.states import States

# What is remembered of a state: these four, then the promise and the loading of each option.
SHORTFALL, SHED, COST, CO2, DETAILS = range(5)
_SOLVED = 500_000  # networks times corridors that are solved at once


class Ledger:
    """`charge` is told how many networks are about to be solved, and may refuse."""

    def __init__(self, physics: States, options: Ints, charge: Callable[[int], None]) -> None:
        self.physics, self._options, self._charge = physics, options, charge
        stages = physics.planning.stages
        self._memories = [Memory(100 / stages) for _ in range(2 * stages)]
        self.testing = False  # whether each new point is tested against its case

    def look_up(self, built: Ints, states: Ints, width: int) -> Floats:
        """By plan and state, the first `width` of the numbers. `built` is by plan, stage and option."""
        planning, found = self.physics.planning, np.zeros((len(built), len(states), width))
        table, varies = planning.outage_table, planning.varies
        kinds = 2 * states[:, 0] + (states[:, 1] != INTACT)
        for kind in sorted(set(kinds.tolist())):
            stage, after = divmod(kind, 2)
            circuits = planning.case.corridors.existing[None].repeat(len(built), axis=0)
            circuits[:, self._options] += built[:, stage]
            columns = np.flatnonzero(kinds == kind)
            subject = (
                table.examined(circuits)[:, states[columns, 1]] if after else np.ones((len(built), len(columns)), bool)
            )
            # A short list is one of outages that have done harm before.
            clearing = bool(after) and 4 * len(set(states[columns, 1].tolist())) >= len(table.possible)
            cells, size = np.nonzero(subject), max(_SOLVED // max(table.single, 50), 8)
            for first in range(0, len(cells[0]), size):
                rows, which = cells[0][first : first + size], columns[cells[1][first : first + size]]
                intact, some = circuits[rows], states[which]
                keys = networks = table.networks(intact, some[:, 1]) if after else intact
                if varies:  # the memory keeps 16 bits of each number
                    keys = np.c_[keys, *np.divmod(some[:, 2], 2**15), table.further(some[:, 1])]
                solve = partial(self._solve, networks, some, intact if clearing else None)
                found[rows, which] = self._memories[kind](keys, solve, width)
        return found

    def _solve(self, networks: Ints, states: Ints, intact: Ints | None, fresh: Ints) -> Floats:
        self._charge(len(fresh))
        physics, options, found = self.physics, self._options, np.zeros((len(fresh), DETAILS + 2 * len(self._options)))
        planning, stage, after = physics.planning, int(states[0, 0]), bool(states[0, 1] != INTACT)
        rest = np.arange(len(fresh))
        if intact is not None and physics.worth_clearing:
            task = intact[fresh], networks[fresh], states[fresh, 2], states[fresh, 1]
            rest = np.delete(rest, physics.clear(stage, *task, proving=self.testing)[0])
            if not len(fresh := fresh[rest]):
                return found
        circuits, further = networks[fresh], planning.outage_table.further(states[fresh, 1])
        batch, shortfall = physics.solve(stage, after, circuits, states[fresh, 2], further, tested=self.testing)
        promise = batch.answers.benefit[:, options] / batch.form.penalty
        # No price speaks for a circuit to a dead bus or another island, so it is promised a gain that puts it first.
        split = physics.may_split and not after
        if split or not batch.answers.live.all():
            side = physics.pieces(circuits) if split else batch.answers.live
            start, end = (side[:, rows[options]] for rows in batch.case.ends)
            promise[(start != end) & (shortfall > 0)[:, None]] = 1e6
        found[rest, DETAILS:] = np.concatenate([promise, batch.loading[:, options]], axis=1).round(4)
        found[rest[batch.failed | (after & (shortfall == 0))]] = 0
        found[rest, SHORTFALL] = shortfall.round(4)
        if planning.objective != "investment" and not after:
            # Rounded above the solver's noise, so that plans which are equally good tie.
            found[:, SHED] = np.where(batch.shed_mw <= TOLERANCE_MW, 0, batch.shed_mw.round(5))
            found[:, COST], found[:, CO2] = batch.cost_per_hour.round(3), batch.emissions_t_per_hour.round(2)
        return found
