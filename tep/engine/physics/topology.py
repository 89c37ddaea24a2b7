"""Islands and contingencies. `circuits` is the number in service per corridor."""

from typing import Any

import numpy as np

from tep.arrays import Bools, Ints
from tep.network.case import Case
from tep.network.conditions import Loads


def islands(case: Case, circuits: Ints) -> Ints:
    """A label per bus, shared by the buses of one island: the row of its first bus."""
    parent = list(range(len(case.buses)))

    def root(bus: int) -> int:
        while parent[bus] != bus:
            parent[bus] = parent[parent[bus]]
            bus = parent[bus]
        return bus

    for start, end in zip(*(rows[circuits > 0].tolist() for rows in case.ends), strict=True):
        first, second = sorted((root(start), root(end)))
        parent[second] = first
    return np.array([root(bus) for bus in range(len(parent))])


def sources_and_sinks(case: Case, loads: Loads | None = None) -> tuple[Bools, Bools]:
    """The buses that can supply real power, and those that ask for power; with `loads`, for each of its rows."""
    buses: Any = loads or case.buses
    units: Any = loads or case.generators
    source, sink = buses.pd_mw < 0, (buses.pd_mw > 0) | (buses.qd_mvar != 0)
    for marked, which in ((source, units.pmax_mw > 0), (sink, units.pmin_mw < 0)):
        *rows, unit = which.nonzero()
        marked[(*rows, case.generator_rows[unit])] = True
    return source, sink


def energised(case: Case, circuits: Ints) -> Bools:
    """The buses whose island has both a source and a load. Elsewhere load is shed and generators are off."""
    label = islands(case, circuits)
    source, sink = sources_and_sinks(case)
    return np.isin(label, label[source]) & np.isin(label, label[sink])


def hops(case: Case, circuits: Ints, origin: int) -> Ints:
    """The fewest corridors from the bus in this row to each other; the number of buses where there is no path."""
    start, end = (rows[circuits > 0] for rows in case.ends)
    distance, reached = np.zeros(len(case.buses), dtype=np.int64), np.arange(len(case.buses)) == origin
    while (crossing := reached[start] != reached[end]).any():
        distance += ~reached
        reached[start[crossing]] = reached[end[crossing]] = True
    return np.where(reached, distance, len(distance))


def bridges(case: Case, circuits: Ints) -> Bools:
    """The corridors whose last circuit, if lost, would split an island."""
    import networkx

    live = np.flatnonzero(circuits > 0)
    pairs = list(zip(*(rows[live].tolist() for rows in case.ends), strict=True))
    cuts = {frozenset(edge) for edge in networkx.bridges(networkx.MultiGraph(pairs))}
    found = np.zeros(len(circuits), dtype=bool)
    found[live] = [frozenset(pair) in cuts for pair in pairs]
    return found


def outages(case: Case, circuits: Ints, skip_islanding: bool = False) -> Ints:
    """The corridors that the N-1 criterion takes one circuit out of."""
    examined = (circuits > 0) & (case.corridors.mvar == 0)
    if skip_islanding:
        examined &= ~(bridges(case, circuits) & (circuits == 1))
    return np.flatnonzero(examined)


def without(circuits: Ints, corridors: Ints) -> Ints:
    """One row of circuits per contingency. `circuits` is one network, or one per contingency."""
    states = np.array(np.broadcast_to(circuits, (len(corridors), circuits.shape[-1])))
    states[np.arange(len(corridors)), corridors] -= 1
    return states
