"""The result, in a few paragraphs: for a plan, for nothing to build, or for no plan."""

import numpy as np

from tep.engine.evaluation.diagnosis import before_redispatch, contingency_name
from tep.engine.physics.topology import outages
from tep.errors import few
from tep.models.contingencies import BASE_CASE
from tep.planner.report import security
from tep.planner.report.failures import what_and_why
from tep.planner.report.parts import Command, Part, Text, count
from tep.planner.report.study import Study
from tep.planner.report.words import NOTICEABLE_MW, joined, money, rules_text
from tep.studies.common.drawing import transformers

_OPTIMAL_GAP = 1e-6
_ENDINGS = {
    "method": "The run ended when its method had finished, after {} in the search.",
    "budget": "The search ended when it had spent its budget, after {}.",
    "time_limit": "The run ended at its time limit, after {} in the search, so a rerun may give another result.",
    "interrupt": "The run was interrupted after {}, so a full run may do better.",
}


def headline(study: Study) -> str:
    result, new = study.result, study.new.sum(axis=0)
    if not result.feasible:
        return "No feasible plan exists." if np.isinf(result.lower_bound) else "No plan was found."
    if not new.any():
        return "Nothing is worth building." if result.shed_mw else "Nothing needs building."
    value = "present cost" if study.planning.stages > 1 else "cost"
    text = f"Build {_equipment(study)}, at a {value} of {money(study, result.investment)}."
    corridors = study.planning.case.corridors
    if replaced := new.sum() + corridors.existing.sum() - result._analysis.circuits[-1].sum():
        text += f" This replaces {count(replaced, 'existing circuit')}."
    return text


def _equipment(study: Study) -> str:
    case, new = study.planning.case, study.new.sum(axis=0)
    circuits, stepped = new[case.corridors.mvar == 0].sum(), new[transformers(case)].sum()
    counts = {"line": circuits - stepped, "transformer": stepped} if stepped else {"circuit": circuits}
    mvar = new * case.corridors.mvar
    banks = {"capacitors": mvar.clip(min=0).sum(), "reactors": -mvar.clip(max=0).sum()}
    items = [count(number, noun) for noun, number in counts.items() if number]
    items += [f"{amount:,.10g} Mvar of {kind}" for kind, amount in banks.items() if amount]
    return joined(items)


def summary(study: Study) -> list[Part]:
    result = study.result
    paragraphs = _claims(study) if result.feasible else _advice(study)
    if study.planning.limits_redispatch and not result.feasible:
        paragraphs.insert(1, security.rule(study))
    paragraphs.append(_ENDINGS[result.stopped_by].format(count(result.opfs, "optimal power flow")))
    if study.notes:
        paragraphs[-1] += f" The answer rests on {count(len(study.notes), 'note')}, listed with the problem."
    check = Text("This command checks the plan, from the folder in which the report was made:")
    return [Text(headline(study), strong=True), *map(Text, paragraphs), check, Command(study.command)]


def _claims(study: Study) -> list[str]:
    paragraphs = [_verdict(study)]
    if study.planning.limits_redispatch:
        paragraphs.append(security.rule(study))
    if study.has_contingencies and study.planning.redispatch != 0:
        paragraphs.append(_redispatch(study))
    if study.result.total is not None or study.new.any():
        paragraphs.append(_proof(study))
    return paragraphs


def _verdict(study: Study) -> str:
    result, planning = study.result, study.planning
    text = "With this plan," if study.new.any() else "As it stands,"
    text += f" {planning.case.name} {'stays' if result.shed_mw else 'serves all load'} within all limits"
    scopes = {"in every year": planning.stages > 1, "under every condition": planning.conditions.given}
    text = f"{text} {' and '.join(scope for scope, applies in scopes.items() if applies)}".rstrip()
    if study.has_contingencies:
        how = "after redispatch"
        if planning.limits_redispatch:
            how = "after limited redispatch" if planning.redispatch else "without redispatch"
        text += f", in the base case and, {how}, in each examined contingency"
    text += "."
    if result.shed_mw:
        text += f" It does so by shedding up to {result.shed_mw:,.1f} MW, which is paid for at the price of shed load."
    if result.verified:  # of very many states it sees only some, and the note says which
        text += " " + (" ".join(result._analysis.notes) or "An independent power flow in pandapower confirms this.")
    return text


def _redispatch(study: Study) -> str:
    found = study.result._analysis
    if troubles := before_redispatch(found, study.result._outages):
        return f"This relies on redispatch. Before the generators are redispatched, {troubles}."
    where = "the sample of states that was examined for this" if found.sampled else "any state"
    return f"Even before redispatch, no circuit or voltage is outside its limits in {where}."


def _proof(study: Study) -> str:
    result = study.result
    text = "" if result.total is None else f"With operation the total is {money(study, result.total)}. "
    if result.gap and result.lower_bound in (0, -np.inf):
        text += "A cheaper plan may exist."
    elif result.gap and result.gap >= _OPTIMAL_GAP:
        saving = f"{max(100 * result.gap, 0.1):.1f} %"
        text += f"The lower bound is {money(study, result.lower_bound)}, so a better plan could save at most {saving}."
    else:
        text += "The plan is optimal."
    return f"{text} {result.statement}"


def _advice(study: Study) -> list[str]:
    planning, result = study.planning, study.result
    proof = "It is proved that no choice among these candidates meets the planning criteria."
    if np.isfinite(result.lower_bound):
        least = f", at a cost of at least {money(study, result.lower_bound)}" if result.lower_bound > 0 else ""
        proof = f"One may exist{least}; another seed, method or budget may find it."

    paragraphs = [proof]
    if broken := result._analysis.broken_rules:
        paragraphs.append(f"The closest plan breaks {rules_text([rule.where for rule in broken])}.")
    if result._failing:
        paragraphs += [_first_failure(study), _remedy(study)]
    else:
        paragraphs[-1] += " None of its states fails."
    if planning.max_spend is not None:
        paragraphs.append("Spending is limited, so a higher max_spend may allow a plan.")
    return paragraphs


def _first_failure(study: Study) -> str:
    planning, result = study.planning, study.result
    first = result._failing[0]
    text = "The closest plan"
    if study.new.any() and (study.new.sum(axis=0) == planning.case.corridors.max_new).all():
        text += " builds every candidate, and still"
    text += f" fails in year {study.year(first.worst.stage)}" if planning.stages > 1 else " fails"
    lost = contingency_name(result._analysis, first.worst).text
    text += f", at worst after the loss of {lost}" if lost else " in the base case"
    if planning.conditions.given:
        text += f", in {planning.conditions.names[first.worst.condition]}"
    violations, causes = what_and_why(result, first.worst)
    is_summed = first.shed_mw >= NOTICEABLE_MW and len(violations) != 1
    text += f": {first.shed_mw:,.1f} MW is shed." if is_summed else f": {few(violations, 3, '; ')}."
    if causes:
        text += f" Causes, largest first: {few(causes, 3, '; ')}."
    return text


def _remedy(study: Study) -> str:
    case = study.planning.case
    states = [failure.worst for failure in study.result._failing]
    if all(security.is_insecure(study.result, state) for state in states):
        return "With free redispatch none of its states fails, so a higher redispatch or more candidates may help."
    # A contingency tells nothing in a year whose base case fails too.
    broken = {state.stage for state in states if state.contingency == BASE_CASE}
    singles = [state for state in states if state.stage not in broken and state.contingency < len(case.corridors)]
    lost = {state.contingency: contingency_name(study.result._analysis, state).text for state in singles}
    pairs = list(map(frozenset, zip(*case.ends, strict=True)))
    offered = {pairs[row] for row in np.flatnonzero(case.corridors.max_new)}
    text = "More candidates near these limits may help."
    if study.planning.model == "ac":
        text += " Circuits alone cannot always hold a voltage, but shunt banks can be candidates too."
    if alone := [name for row, name in lost.items() if pairs[row] not in offered]:
        text = f"It does not survive the loss of {few(alone, 4)}, and no candidate runs beside "
        text += "any of these. Offering some there may help." if len(alone) > 1 else "it. Offering one may help."
    circuits = study.result._analysis.circuits[-1]
    if study.planning.islanding == "serve" and set(lost) - set(outages(case, circuits, True)):
        text += ' A contingency that splits the network is among the failures; islanding = "skip" exempts those.'
    return text
