"""From the shortfall of one plan to a cut: an inequality that every feasible plan meets, and this plan does not.

A *level* (k, j) is corridor k with j more circuits, and z(k, j) is 1 if a plan has that level. A relaxation has proved
that the state lacks `amount` under this plan, and that level (k, j) could make up at most gain(k, j) of it. So

    Σ gain(k, j) z(k, j)  ≥  need  =  amount − the allowed imbalance − the most that dead buses could save

under every feasible plan. `_gains` finds both sides. `_normalised` turns them into Σ share(k, j) z(k, j) ≥ 1, and
`_sparsified` removes the smallest shares. Each step only weakens the inequality, so it stays true.
"""

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.bounds.choices import MasterProblem
from tep.engine.bounds.state import Shortfall, State
from tep.engine.physics.topology import islands

_GRID = 2.0**-10  # shares are rounded up to this: sums are then exact, and solver noise does not reach a cut
_NOISE = 1e-6  # in a share
_GRANTED = 0.03  # of the plan's distance from the cut: the smallest shares are granted to every plan up to this sum
_LARGE_SAVING = 0.01  # of the shortfall: a bus that saves more by being dead would weaken the cut too much
_MOST_SHARE = 2  # any number above 1 would do; it keeps infinite gains out of the sums


def cut(master: MasterProblem, state: State, shortfall: Shortfall) -> Floats:
    """The share of the shortfall that each level could make up. A feasible plan's shares add up to at least 1."""
    in_plan = master.added == state.standing[master.corridor]
    shares = _normalised(master, *_gains(master, state, shortfall))
    if shares is not None:
        shares = _sparsified(master, shares, in_plan)
        if shares[in_plan].sum() < 1:
            return shares
    return (~in_plan).astype(float)  # the weakest cut: some corridor has to change


def _gains(master: MasterProblem, state: State, shortfall: Shortfall) -> tuple[Floats, float]:
    """The gain of each level, and the need. The gain is infinite at a level for which the proof does not hold."""
    corridor = master.corridor
    start, end = state.case.ends
    circuits = state.count(corridor, master.added)
    gain = shortfall.gain(corridor, circuits)

    # Some plans leave a bus in an island without load. It may then be dead, with its circuits as if absent.
    saving = np.maximum(shortfall.dead_gain, 0) * ~state.sure
    may_be_dead, assumed_closed = _dead_buses(state, saving > _LARGE_SAVING * shortfall.amount)
    between_dead = (may_be_dead[start] & may_be_dead[end])[corridor]
    gain = np.where(between_dead, np.maximum(gain, shortfall.gain(corridor, 0 * circuits)), gain)
    need = shortfall.amount - state.tolerance / 2 - saving[may_be_dead].sum()

    if master.planning.islanding == "skip":
        assumed_closed |= _bypass(state)
        if state.outage in master.planning.contingency_table.groups:  # any new corridor may be what bypasses the group
            assumed_closed |= (state.in_service > 0) & (state.fixed == 0)
    gain[assumed_closed[corridor] & (circuits == 0)] = np.inf
    assumed_unchanged = np.broadcast_to(shortfall.pinned, len(start))
    gain[assumed_unchanged[corridor] & (circuits != state.in_service[corridor])] = np.inf
    return gain, need


def _dead_buses(state: State, saves_much: Bools) -> tuple[Bools, Bools]:
    """The buses that the cut allows to be dead, and the corridors that it assumes to keep a circuit.

    A live bus that would save much is taken to stay live. That is true while the corridors around it stay closed.
    """
    start, end = state.case.ends
    may_be_dead = ~state.sure
    saves_much = saves_much & state.live
    if not saves_much.any():
        return may_be_dead, np.zeros(len(start), dtype=bool)
    group = islands(state.case, state.in_service * (may_be_dead[start] & may_be_dead[end]))
    stays_live = np.isin(group, group[saves_much])
    return may_be_dead & ~stays_live, state.touching(stays_live) & (state.in_service > 0)


def _bypass(state: State) -> Bools:
    """The new corridors of a path around the contingency. While they are closed, it does not split the network."""
    case = state.case
    circuits: Ints = state.in_service.copy()
    if not 0 <= state.outage < len(circuits) or state.fixed[state.outage]:
        return np.zeros(len(circuits), dtype=bool)
    start, end = (buses[state.outage] for buses in case.ends)
    for row in np.flatnonzero((circuits > 0) & (state.fixed == 0)):
        circuits[row] = 0
        island = islands(case, circuits)
        circuits[row] = island[start] != island[end]  # put it back only if the path needs it
    return (circuits > 0) & (state.fixed == 0)


def _normalised(master: MasterProblem, gain: Floats, need: float) -> Floats | None:
    """Take each corridor's least gain from both sides, and divide by the need. None if no need is left."""
    least = np.minimum.reduceat(gain, master.first)
    need -= least.sum()
    return np.minimum((gain - least[master.corridor]) / need, _MOST_SHARE) if need > 0 else None


def _sparsified(master: MasterProblem, shares: Floats, in_plan: Bools) -> Floats:
    """Grant every plan the full share of the corridors that help least, and round the other shares up."""
    most = np.maximum.reduceat(shares, master.first).round(6)
    order = np.argsort(most, kind="stable")
    granted = order[most[order].cumsum() < _GRANTED * (1 - shares[in_plan].sum())]
    need_left = 1 - (most[granted] + _NOISE).sum()
    shares = np.where(np.isin(master.corridor, granted), 0, shares / need_left)
    shares = np.minimum(shares, 1)  # no level needs credit for more than the whole shortfall
    return np.ceil(shares / _GRID - _NOISE) * _GRID + 0.0  # adding 0.0 turns −0.0 into 0.0
