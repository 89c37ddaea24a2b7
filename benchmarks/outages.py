"""A full N-1 verdict against lightsim2grid's power flows of the same outages."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from planning import planned
from speed import Row, seconds

import tep
from tep.engine.physics.dispatch import dispatch
from tep.engine.physics.pandapower_model import _converted
from tep.engine.physics.topology import outages
from tep.network.case import Case
from tep.planner.formats.export import to_pandapower

RULES: dict[str, Any] = {"n_minus_1": True, "islanding": "skip", "workers": 1}


def verdicts() -> Iterator[Row]:
    """Secure networks on one core, best of several runs taken in turn. Outages that split the network are left out.

    lightsim2grid (NR_KLU, from the intact solution) only solves power flows, at the dispatch of least losses.
    """
    das = tep.benchmark("das-ieee118-n1")
    networks = [("IEEE 118 in Das's last stage", das.planning.case_at(2), das.best_plan.replace(";", ""), 30)]
    for name, repeats in (("case118_ieee", 30), ("case1354_pegase", 3)):
        problem, found, _ = planned(name)
        networks.append((name, problem.planning.case_at(0), found.plan, repeats))
    for network in networks:
        yield compare(*network)


def compare(name: str, case: Case, plan: str, repeats: int) -> Row:
    circuits = case.corridors.existing + tep.Problem(case).planning.parse(plan)[0]
    lost = outages(case, circuits, skip_islanding=True)
    flows = _lightsim(case, circuits, lost)
    jobs: dict[str, Callable[[], Any]] = {
        "lightsim2grid": flows,
        "`tep.check`": lambda: tep.check(case, plan, verify=False, **RULES).feasible,
        "`Problem.evaluate`": lambda: tep.Problem(case, **RULES).evaluate(plan).feasible.all(),
        "with pandapower": lambda: _confirmed_afresh(case, plan),
        "the same again": lambda: tep.check(case, plan, **RULES).verified,
    }
    solved, *secure = (job() for job in jobs.values())
    times = np.min([[seconds(job) for job in jobs.values()] for _ in range(repeats)], axis=0)
    row = {
        "network": name,
        "outages": len(lost),
        "secure": "yes" if all(secure) else "no",
        "lightsim2grid solves": solved,
    }
    return row | {f"{label} (ms)": f"{1000 * spent:.1f}" for label, spent in zip(jobs, times, strict=True)}


def _confirmed_afresh(case: Case, plan: str) -> bool:
    """As in the first check of a network, which includes its conversion by pandapower."""
    _converted.cache_clear()
    return tep.check(case, plan, **RULES).verified


def _lightsim(case: Case, circuits: Any, lost: Any) -> Callable[[], int]:
    """The returned function gives the number of power flows that converged. Reading the network is not timed."""
    import pandapower
    from lightsim2grid import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower

    point = dispatch(case, circuits, "ac", "losses")
    net = to_pandapower(case.with_generators(p_mw=point.p_mw, vm_pu=point.vm_pu[case.generator_rows]), circuits)
    pandapower.toolbox.create_continuous_bus_index(net)
    pandapower.runpp(net, numba=False, lightsim2grid=False)
    grid = init_from_pandapower(net)
    voltage = grid.ac_pf((net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy(), 20, 1e-8)
    corridors = np.r_[net.line.corridor, net.trafo.corridor].tolist()
    branches = [corridors.index(row) for row in lost]

    def run() -> int:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NR_KLU)
        analysis.add_multiple_n1(branches)
        analysis.compute(voltage.copy(), 20, 1e-7)
        return int(analysis.nb_converged())

    return run
