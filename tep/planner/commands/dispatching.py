"""Behind `tep.opf`, and the export of a result with its dispatch."""

import os
from dataclasses import replace

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.analysis import analyse
from tep.engine.evaluation.diagnosis import running_point
from tep.engine.physics.dispatch import dispatch
from tep.errors import warn
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.network.case import Case
from tep.network.projects import in_service, once_built
from tep.planner.commands.results import CheckResult, OpfResult, opf_result

# The rules that `tep.opf` takes, besides the model and those for reading.
CONTINGENCY_RULES = (
    *("n_minus_1", "unit_outages", "outages", "islanding"),
    *("outage_band", "emergency_rating", "redispatch", "balancing"),
)


def cheapest_dispatch(planning: Planning, new: Ints, has_contingencies: bool) -> OpfResult:
    """`new` holds the new circuits by corridor."""
    case, model = planning.case, planning.model
    point = dispatch(case, in_service(case.corridors, new), model)
    if not has_contingencies or point.status != "optimal":
        return opf_result(case, new, point, model)
    found = analyse(planning, new, verify=False, states_only=True)
    if not found.feasible:
        return OpfResult("infeasible", None, None, case, new, point, model, case.notes, found)
    if planning.limits_redispatch:
        point = running_point(found, 0, 0)
    return replace(opf_result(case, new, point, model), _analysis=found)


def save_result(result: OpfResult | CheckResult, path: str | os.PathLike[str]) -> None:
    """The network of the last stage in its deciding condition, with the plan built and the base case's dispatch."""
    from tep.planner.formats.save import save_case

    found = result._analysis
    stage = 0 if found is None else found.planning.stages - 1
    condition = result._main_condition(stage) if isinstance(result, CheckResult) else 0
    if isinstance(result, OpfResult):
        case, point, standing, model = result._case, result._point, result._new, result._model
    else:
        found = result._analysis
        case = found.planning.case_in(stage, BASE_CASE, condition)
        point = running_point(found, stage, condition)
        standing, model = found.new.sum(axis=0), found.planning.model

    balancing = None
    if found is not None and found.planning.limits_redispatch:
        secure = found.secure_dispatch(stage, condition)
        if secure is None or not secure.is_secure:
            warn(f"{path}: no secure dispatch was found, so the file has the one that came closest.")
        if secure is not None:
            states = secure.quantities.states
            case = _with_emergency_limits(case, states.after).with_buses(reference=states.is_anchor[0])
            balancing = states.participation[0]
    case = replace(case, corridors=once_built(case.corridors, standing))
    # A dispatch that sheds load solves no power flow on the file, which has all of it. One in DC has no voltages.
    if point.feasible:
        case = case.with_generators(p_mw=point.p_mw)
    save_case(case, path, dispatch=point if point.feasible and model == "ac" else None, balancing=balancing)


def _with_emergency_limits(case: Case, after: Case) -> Case:
    """So that the file says which limits its contingencies were held to."""
    case = case.with_buses(emergency_vmin_pu=after.buses.vmin_pu, emergency_vmax_pu=after.buses.vmax_pu)
    is_wider = after.corridors.rating_mva > case.corridors.rating_mva
    return case.with_corridors(outage_rating_mva=np.where(is_wider, after.corridors.rating_mva, np.nan))
