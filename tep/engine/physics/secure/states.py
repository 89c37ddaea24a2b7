"""The base case and the contingencies of one network, as functions of the set-points. All powers are per unit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.limits import by_bus
from tep.engine.physics.point import OperatingPoint
from tep.engine.physics.solver import lu
from tep.engine.physics.solver.formulation import arc_coefficients
from tep.engine.physics.solver.ldl import analyse
from tep.engine.physics.solver.opf import in_threads
from tep.engine.physics.solver.set_point_flow import Flows, Grid, Scratch, SetPoints, label_islands, solve_flows
from tep.engine.physics.topology import sources_and_sinks
from tep.network.case import Case
from tep.network.conditions import Loads

LARGEST_MW = 1e9  # stands in for the capacity of a generator without a limit


class Controls(NamedTuple):
    """By state. A contingency that has no controls of its `own` follows those of the base case, which is state 0."""

    p: Floats  # by generator, before balancing
    v: Floats  # by bus
    banks: Floats  # by bus, their susceptance
    own: Bools


@dataclass(frozen=True, eq=False)
class States:
    """The base case comes first, and has the limits of `base`. The contingencies have those of `after`."""

    base: Case
    after: Case
    circuits: Ints  # by state and corridor
    off: Bools  # by state and generator
    is_ac: bool
    share: float
    balancing: str
    workers: int

    def __len__(self) -> int:
        return len(self.circuits)

    def some(self, states: Ints) -> "States":
        if len(states) == len(self):
            return self
        rule = self.is_ac, self.share, self.balancing, self.workers
        return States(self.base, self.after, self.circuits[states], self.off[states], *rule)

    @cached_property
    def grid(self) -> Grid:
        case = self.base
        current = case.corridors.rating_is_current & self.is_ac
        flow = arc_coefficients(case, "ac" if self.is_ac else "dc")
        return Grid(
            not self.is_ac, np.column_stack(case.ends).ravel(), flow, current, case.buses.shunt_mw / case.base_mva
        )

    @cached_property
    def blocks(self) -> lu.Blocks:
        return _blocks(len(self.base.buses), self.grid.bus.tobytes())

    @cached_property
    def island(self) -> Ints:
        """By state and bus, a number that the buses of one island share with no others in any state."""
        labels = np.empty((len(self), len(self.base.buses)), dtype=np.int64)
        label_islands(self.grid.bus, self.circuits, labels)
        return labels + labels.shape[1] * np.arange(len(self))[:, None]

    @cached_property
    def live(self) -> Bools:
        """By state and bus, as in `topology.energised`."""
        source, sink = sources_and_sinks(self.base, Loads.of(self.base, len(self)).without(self.off))
        return (self._over_islands(source) > 0) & (self._over_islands(sink) > 0)

    @cached_property
    def running(self) -> Bools:
        """By state and generator."""
        return self.live[:, self.base.generator_rows] & ~self.off

    @cached_property
    def capacity(self) -> Floats:
        """Per generator, what its band of redispatch is a share of. One with a fixed output has none."""
        units = self.base.generators
        size = np.where(units.pmax_mw > 0, units.pmax_mw, -units.pmin_mw).clip(0, LARGEST_MW)
        return size * (units.pmax_mw > units.pmin_mw) / self.base.base_mva

    @cached_property
    def reactive_limits(self) -> tuple[Floats, Floats]:
        """By state and bus."""
        units, on = self.base.generators, self.running & self.is_ac
        low, high = (by_bus(self.base, np.where(on, limit, 0)) for limit in (units.qmin_mvar, units.qmax_mvar))
        return low / self.base.base_mva, high / self.base.base_mva

    @cached_property
    def bank_limits(self) -> tuple[Floats, Floats]:
        """By state and bus."""
        case, rows = self.base, self.base.corridors.banks
        built = self.circuits[:, rows] * case.corridors.mvar[rows] / case.base_mva * self.is_ac
        low, high = np.zeros((2, len(self), len(case.buses)))
        np.add.at(low.T, case.ends[0][rows], np.minimum(built, 0).T)
        np.add.at(high.T, case.ends[0][rows], np.maximum(built, 0).T)
        return low, high

    @cached_property
    def anchor(self) -> Ints:
        """By state and bus, the slack bus of its island, or -1 if that is dead.

        Where balancing is shared, it is the bus with the widest reactive range in the base case. Otherwise it is the
        reference bus, or failing that the one with the most generation.
        """
        capacity = by_bus(self.base, self._producing)
        low, high = self.reactive_limits
        keys: list[Any] = [capacity, self.base.buses.reference & (capacity > 0)]
        if self.balancing == "shared":
            keys.append((high - low)[0].clip(max=LARGEST_MW).round(9) * (high > low))
        order = np.lexsort([*(-1.0 * key.ravel() for key in keys), self.island.ravel()])
        islands, first = np.unique(self.island.ravel()[order], return_index=True)
        chosen = np.zeros(self.island.size, dtype=np.int64)
        chosen[islands] = order[first] % len(self.base.buses)
        return np.where(self.live, chosen[self.island], -1)

    @cached_property
    def participation(self) -> Floats:
        """By state and generator, its share of its island's imbalance."""
        rows, weight = self.base.generator_rows, self._producing
        if self.balancing == "reference":
            weight = weight * (self.anchor[:, rows] == rows)
        total = self._over_islands(by_bus(self.base, weight))[:, rows]
        return weight / np.where(total > 0, total, 1)

    @cached_property
    def is_anchor(self) -> Bools:
        return self.anchor == np.arange(len(self.base.buses))

    @cached_property
    def unbalanced(self) -> Bools:
        """By state and bus, the anchors of islands in which no generator takes part in balancing."""
        return self.is_anchor & (self._over_islands(by_bus(self.base, self.participation)) == 0)

    @cached_property
    def weight(self) -> Floats:
        """By state and bus. An `unbalanced` island's imbalance shows at its anchor."""
        return by_bus(self.base, self.participation) + self.unbalanced

    def controls_at(self, point: OperatingPoint) -> Controls:
        """Those of a base case, which all contingencies follow."""
        mva = self.base.base_mva
        voltage = np.where(point.energised & self.is_ac, point.vm_pu, 1.0)
        banks = np.zeros(len(voltage)) if point.bank_mvar is None else point.bank_mvar / mva
        p, v, banks = (np.tile(values, (len(self), 1)) for values in (point.p_mw / mva, voltage, banks))
        return Controls(p, v, banks, np.arange(len(self)) == 0)

    def solve(self, controls: Controls, theta: Floats) -> tuple[Controls, SetPoints, Flows]:
        """The power flows, from these angles of the base case.

        The controls come back with the base case's imbalance added to the outputs, and with its voltages.
        """
        count, buses = self.anchor.shape
        arcs = np.zeros((2, count, len(self.grid.bus)))
        angles, voltages, imbalance, q = np.zeros((4, count, buses))
        flows = Flows(
            np.zeros(count, dtype=bool), angles, voltages, imbalance, np.zeros((count, buses), bool), q, *arcs
        )
        angles[0], voltages[0] = theta, controls.v[0]
        solve_flows(self.grid, self.blocks, Scratch.of(self.blocks), self._set_points(controls), np.arange(1), flows)
        if not flows.converged[0]:
            return controls, self._set_points(controls), flows

        rows, follows = self.base.generator_rows, ~controls.own[:, None]
        p = controls.p + self.participation[0] * imbalance[0, rows]
        v = np.where(follows, voltages[0], controls.v)
        v[0] = voltages[0]
        banks = np.where(follows, controls.banks[0], controls.banks).clip(*self.bank_limits)
        controls = Controls(np.where(follows, p[0], p), v, banks, controls.own)
        imbalance[0] *= self._over_islands(self.unbalanced)[0] > 0
        given = self._set_points(controls)
        angles[1:], voltages[1:] = angles[0], v[1:]
        self.in_threads(lambda part, w: solve_flows(self.grid, self.blocks, w, given, part, flows), np.arange(1, count))
        return controls, given, flows

    def in_threads(self, work: Callable[[Ints, Scratch], None], jobs: Ints) -> None:
        worth = len(jobs) * len(self.base.buses) // _WORTH_A_THREAD
        in_threads(lambda part: work(part, Scratch.of(self.blocks)), jobs, min(self.workers, worth), self.workers)

    def outputs(self, controls: Controls, flows: Flows) -> Floats:
        """By state and generator, after balancing."""
        return (controls.p + self.participation * flows.imbalance[:, self.base.generator_rows]) * self.running

    def points(self, controls: Controls, flows: Flows) -> list[OperatingPoint]:
        """The generators at a bus stand at the same share of their reactive ranges."""
        case, rows, units = self.base, self.base.generator_rows, self.base.generators
        on = self.running & self.is_ac
        low, high = (np.where(on, limit, 0) for limit in (units.qmin_mvar, units.qmax_mvar))
        q_mvar = flows.q * case.base_mva * self.is_ac
        reach = abs(q_mvar)[:, rows] + np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).sum(axis=(0, 2))[:, None]
        low, high = low.clip(min=-reach), high.clip(max=reach)  # finite, and wide enough
        ranges = by_bus(case, high - low)
        filled = (q_mvar - by_bus(case, low)) / np.where(ranges > 0, ranges, np.inf)
        arrays: dict[str, Any] = {
            "circuits": self.circuits,
            "energised": self.live,
            "vm_pu": flows.v * self.live,
            "va_deg": np.degrees(flows.theta) * self.live,
            "p_mw": self.outputs(controls, flows) * case.base_mva,
            "q_mvar": low + filled[:, rows] * (high - low),
            "shed_mw": case.buses.pd_mw.clip(min=0) * ~self.live,
            "slack_mw": np.zeros(self.live.shape),
            "slack_mvar": np.zeros(self.live.shape),
        }
        if self.is_ac and len(case.corridors.banks):
            arrays["bank_mvar"] = controls.banks * case.base_mva * self.live
        return [
            OperatingPoint("optimal", **{name: values[state] for name, values in arrays.items()})
            if flows.converged[state]
            else OperatingPoint.blank(case, self.circuits[state], self.live[state], "failed")
            for state in range(len(self))
        ]

    @cached_property
    def _producing(self) -> Floats:
        """By state and generator, the capacity that can take part in balancing."""
        return self.capacity * (self.base.generators.pmax_mw > 0) * self.running

    def _over_islands(self, values: Floats | Bools) -> Floats:
        """By state and bus, the sum over its island."""
        return np.bincount(self.island.ravel(), values.ravel(), self.island.size).astype(float)[self.island]

    def _set_points(self, controls: Controls) -> SetPoints:
        buses, mva = self.base.buses, self.base.base_mva
        return SetPoints(
            circuits=self.circuits,
            may_switch=~controls.own & self.is_ac,
            anchor=self.anchor,
            weight=self.weight,
            p=by_bus(self.base, controls.p * self.running) - buses.pd_mw / mva,
            q_load=np.tile(buses.qd_mvar / mva, (len(self), 1)),
            q_low=self.reactive_limits[0],
            q_high=self.reactive_limits[1],
            v=controls.v,
            susceptance=controls.banks + buses.shunt_mvar / mva,
        )


_WORTH_A_THREAD = 1500  # buses times power flows: about a millisecond


@lru_cache(8)
def _blocks(buses: int, arcs: bytes) -> lu.Blocks:
    bus = np.frombuffer(arcs, dtype=np.int64)
    return lu.blocks(analyse(buses, tuple((a, b) for a, b in bus.reshape(-1, 2).tolist() if a != b)), bus)
