"""The independent check of years to overload, by pandapower's DC power flow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.physics.topology import outages, without
from tep.errors import SolverError
from tep.models.adequacy import Adequacy
from tep.network.case import Case
from tep.network.plan import parse_plan
from tep.network.projects import in_service

_TOLERANCE = 1e-6  # of a loading, and of a balance in MW


def confirm(plans: Sequence[tuple[Adequacy, str, int]]) -> None:
    """Raises SolverError unless each plan is first overloaded in its stated year, which is 1 or later."""
    states = []
    for problem, plan, _ in plans:
        case = _at_its_dispatch(problem)
        circuits = in_service(case.corridors, parse_plan(case, plan))
        contingencies = without(circuits, outages(case, circuits)) if problem.planning.n_minus_1 else ()
        states.append([(case, state) for state in (circuits, *contingencies)])
    if not states:
        return
    stack = _stacked([state for group in states for state in group])
    loadings = iter(_loadings(stack, size=len(case.buses)))
    for (problem, plan, years), group in zip(plans, states, strict=True):
        loading = np.max([next(loadings) for _ in group]) * (1 + problem.rate) ** years
        if not 1 < loading <= 1 + problem.rate + _TOLERANCE:
            raise SolverError(f"plan '{plan}': pandapower does not find it to last {years} years.")


def _at_its_dispatch(problem: Adequacy) -> Case:
    """The case with the schedule that the problem runs, in which the reference bus has taken up any difference."""
    case = problem.case
    output_mw = problem.grid.injection_mw + case.buses.pd_mw + case.buses.shunt_mw
    rows = case.generator_rows
    return case.with_generators(p_mw=output_mw[rows] / np.bincount(rows)[rows])


def _stacked(states: list[tuple[Case, Ints]]) -> Case:
    """All networks as the islands of one case, so that one power flow solves them."""
    case = states[0][0]

    def joined(table: str, *bus_columns: str) -> dict[str, Floats]:
        parts = [getattr(one, table).columns() for one, _ in states]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        offset = np.repeat(np.arange(len(states)) * len(case.buses), len(getattr(case, table)))
        return columns | {name: columns[name] + offset for name in bus_columns}

    in_service = {"existing": np.concatenate([circuits for _, circuits in states]), "max_new": 0}
    return replace(
        case,
        buses=case.buses.of(**joined("buses", "bus")),
        generators=case.generators.of(**joined("generators", "bus")),
        corridors=case.corridors.of(**joined("corridors", "from_bus", "to_bus") | in_service),
    )


def _loadings(stack: Case, size: int) -> Floats:
    """The heaviest loading in each network of `size` buses."""
    import pandapower as pp

    from tep.planner.formats.export import to_pandapower

    net = to_pandapower(stack)
    pp.rundcpp(net)
    loading = net.res_line.p_from_mw.abs() / stack.corridors.rating_mva[net.line.corridor.astype(int)]
    heaviest = loading.groupby((net.line.from_bus - 1) // size).max()
    # An island that is out of balance shows as power taken from its slack.
    slack_mw = (net.res_gen.p_mw - net.gen.p_mw).abs().fillna(np.inf)
    balanced = slack_mw.groupby((net.gen.bus - 1) // size).max() < _TOLERANCE
    return np.where(balanced, heaviest, np.inf)
