"""pandapower's admittances of a network, applied to the voltages of many states at once.

The net that pandapower converts holds one circuit of each corridor between two buses of its own, the terminals. Its
admittance matrix thus keeps the circuits apart, and serves for any number of them in service.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from tep.arrays import Complexes, Floats, Ints
from tep.context import quiet
from tep.network.case import Buses, Case, Corridors, Generators
from tep.planner.formats.export import to_pandapower

# All that the admittances depend on. Stages, ratings and dispatches that agree in these share one conversion.
_BUS_COLUMNS = ("base_kv", "shunt_mw", "shunt_mvar")
_CORRIDOR_COLUMNS = ("r_pu", "x_pu", "g_pu", "b_pu", "tap", "shift_deg", "transformer")
_CONVERSIONS_KEPT = 8
# As `runpp` converts a net, but without the search for islands, which would take every circuit out of service.
_OPTIONS: dict[str, Any] = {
    "mode": "pf",
    "check_connectivity": False,
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "switch_rx_ratio": 2,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "recycle": None,
    "init_vm_pu": "flat",
    "init_va_degree": "flat",
}


@dataclass(frozen=True, eq=False)
class PandapowerModel:
    """The nodes are the buses with their shunts, then the from terminals, then the to terminals."""

    case: Case
    ac: bool
    branches: Ints  # the rows of the corridors that are not shunt banks
    bus_of_node: Ints
    matrix: Any  # by node and node, in per unit: Ybus under AC, Bbus under DC
    constant: Floats  # by node, in per unit: what phase shifts and shunts draw under DC

    @classmethod
    def of(cls, case: Case, ac: bool) -> "PandapowerModel":
        start, end = case.ends
        branches = np.flatnonzero(start != end)
        bus_of_node = np.r_[np.arange(len(case.buses)), start[branches], end[branches]]
        nodes = np.array([getattr(case.buses, name)[bus_of_node] for name in _BUS_COLUMNS])
        nodes[1:, len(case.buses) :] = 0  # a terminal has the base voltage of its bus, but not its shunt
        circuits = np.array([getattr(case.corridors, name)[branches] for name in _CORRIDOR_COLUMNS], float)
        matrix, constant = _converted(float(case.base_mva), nodes.tobytes(), circuits.tobytes(), ac)
        return cls(case, ac, branches, bus_of_node, matrix, constant)

    def powers(self, circuits: Ints, vm_pu: Floats, va_deg: Floats) -> tuple[Complexes, Floats]:
        """What each bus sends into its circuits and shunts, and the size of the flow at each end of one circuit.

        Both are in MVA. The first is by state and bus, and the second by end, state and corridor.
        """
        case, states, size = self.case, len(circuits), len(self.case.buses)
        angle = np.radians(va_deg.T)
        if self.ac:
            voltage = (vm_pu.T * np.exp(1j * angle))[self.bus_of_node]
            power = voltage * np.conj(self.matrix @ voltage)
        else:
            power = self.matrix @ angle[self.bus_of_node] + self.constant[:, None]
        power *= case.base_mva

        terminals = power[size:].reshape(2, len(self.branches), states)
        flows = np.zeros((2, states, len(case.corridors)))
        flows[:, :, self.branches] = abs(terminals).transpose(0, 2, 1)

        terminals *= circuits.T[self.branches]
        nodes = np.arange(len(self.bus_of_node))
        sum_by_bus = csr_array((np.ones(len(nodes)), (self.bus_of_node, nodes)))
        return (sum_by_bus @ power).T.astype(complex), flows


@lru_cache(_CONVERSIONS_KEPT)
def _converted(base_mva: float, nodes: bytes, circuits: bytes, ac: bool) -> tuple[Any, Floats]:
    """The `matrix` and `constant` of a model. The tables come as bytes so that they can be the key of the cache."""
    import pandapower as pp
    from pandapower.auxiliary import _add_ppc_options
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower.idx_bus import GS
    from pandapower.pypower.makeBdc import makeBdc
    from pandapower.pypower.makeYbus import makeYbus

    net = to_pandapower(_taken_apart(base_mva, nodes, circuits, ac))
    with quiet():
        pp.create_ext_grid(net, 0)  # the conversion insists on a reference bus
        net["_options"] = {}
        _add_ppc_options(net, **_OPTIONS)
        tables = _pd2ppc(net)[0]  # those that keep the buses without a branch
        bus, branch = tables["bus"], tables["branch"]
        order = net._pd2ppc_lookups["bus"][net.bus.index]
        if ac:
            matrix = makeYbus(base_mva, bus, branch)[0]
            constant = np.zeros(len(bus))
        else:
            matrix, _, of_phase_shifts, *_ = makeBdc(bus, branch)
            constant = of_phase_shifts + bus[:, GS] / base_mva
    return csr_array(matrix)[order][:, order], constant[order]


def _taken_apart(base_mva: float, nodes: bytes, circuits: bytes, ac: bool) -> Case:
    """The case whose buses are the nodes."""
    bus_table = np.frombuffer(nodes).reshape(len(_BUS_COLUMNS), -1)
    corridor_table = np.frombuffer(circuits).reshape(len(_CORRIDOR_COLUMNS), -1)
    numbers, count = np.arange(bus_table.shape[1]), corridor_table.shape[1]
    start, end = numbers[len(numbers) - 2 * count :].reshape(2, count)
    buses = Buses.of(bus=numbers, **dict(zip(_BUS_COLUMNS, bus_table, strict=True)))
    corridors = Corridors.of(from_bus=start, to_bus=end, **dict(zip(_CORRIDOR_COLUMNS, corridor_table, strict=True)))
    if not ac:
        corridors = corridors.changed(g_pu=0, b_pu=0)
    return Case("circuits", buses, Generators.of(bus=[]), corridors, base_mva)
