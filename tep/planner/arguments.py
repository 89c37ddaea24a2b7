"""From a user's arguments to the statement of a problem."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from tep.declaring import COUNT, FILE, Kind, Rule
from tep.errors import InputError, refuse_unknown, warn
from tep.models.planning import CRITERIA, Planning
from tep.models.states import count_states
from tep.network.case import Case
from tep.network.conditions import AS_IT_STANDS, Conditions
from tep.planner.doubts import doubts
from tep.planner.formats.contingency_text import listed_outages
from tep.planner.formats.files import text_encoding
from tep.planner.formats.load import load_case, with_parallel_candidates

MOST_STATES = 15_000_000  # for one plan: some five minutes on 73 buses, and under two gigabytes

# These say how to read the case, and so `tep.opf` takes them too.
READING = {
    "candidates": Rule(None, FILE, "a table of candidate circuits, to replace the case's own"),
    "max_new": Rule(None, COUNT, "how many circuits of each candidate may be built"),
    "encoding": Rule(None, Kind(placeholder="NAME"), "the encoding of text files that are not Unicode, such as cp1251"),
}
_COLUMNS = Rule(
    None,
    Kind(placeholder="'TITLE=MEANING; ...'"),
    "what the columns of the conditions mean, such as 'Total=load / peak; Price=skip'",
)
# The keyword arguments that `Problem`, `check` and `solve` share.
RULES: dict[str, Rule] = READING | CRITERIA | {"columns": _COLUMNS}

_with_copies = lru_cache(8)(with_parallel_candidates)


def make_planning(source: Any, building: bool = True, schedule: bool = True, /, **rules: Any) -> Planning:
    """The statement that a user's arguments make. `source` is a case in any form, or a statement to amend.

    When `building`, a case without candidates gets parallel ones, so that `check` and `opf` can read the plans of
    `solve`. Without a `schedule`, the candidates' `earliest` and `latest` do not count.
    """
    refuse_unknown(rules, list(RULES), "argument")
    if isinstance(source, Planning) and not rules:
        return source
    reading = {name: rules[name] for name in READING if rules.get(name) is not None}
    if isinstance(source, Planning):
        before = source
        case = load_case(source.case, **reading)
    else:
        case = _open_case(source, building, reading)
        before = Planning(case, schedule=schedule)

    given = {name: CRITERIA[name].kind.convert(value) for name, value in rules.items() if name in CRITERIA}
    if rules.get("columns") is not None and given.get("conditions") is None:
        raise InputError("columns: it describes a table of conditions, so give conditions with it.")
    with text_encoding(rules.get("encoding")):
        if "outages" in given:
            given["outages"] = listed_outages(given["outages"], case)
        if "conditions" in given:
            given["conditions"] = _read_conditions(given["conditions"], case, rules.get("columns"))

    if "objective" in given:
        given["own_objective"] = given["objective"] if callable(given["objective"]) else None
    if given.get("own_objective", before.own_objective):  # only a price on shed load calls for a dispatch at least cost
        given["objective"] = "investment" if given.get("shed_price", before.shed_price) is None else "total"

    conditions = given.get("conditions", before.conditions)
    if "growth" not in given and before.stages == 1 and conditions.stage.max() > 1:  # the conditions give the stages
        given["growth"] = before.growth * int(conditions.stage.max())
    stages = len(given.get("growth", before.growth))
    _check_stages(conditions, stages)
    keeps_discount = "discount" not in rules and stages == before.stages
    if rules.get("discount") is None and not keeps_discount:
        given["discount"] = (1.0,) * stages

    planning = replace(before, case=case, **given) if given or case is not before.case else before
    _check_size(planning)
    planning.linear_rules  # noqa: B018 (rules that contradict each other are refused here)
    for note in doubts(planning):
        warn(note)
    return planning


def describe_rules() -> str:
    """The rules as a list, for a docstring."""
    return "\n".join(f"    - `{name}`: {rule.meaning}." for name, rule in RULES.items())


def _open_case(source: Any, building: bool, reading: dict[str, Any]) -> Case:
    case = load_case(source, **reading)
    chose_candidates = "candidates" in reading or "max_new" in reading
    if building and not chose_candidates and not case.corridors.max_new.any():
        case = _with_copies(case)
        warn(case.notes[-1])
    return case


def _read_conditions(table: Any, case: Case, columns: Any) -> Conditions:
    if table is None:
        return AS_IT_STANDS
    from tep.planner.formats.conditions import read_conditions

    return read_conditions(table, case, columns)


def _check_stages(conditions: Conditions, stages: int) -> None:
    if conditions.years and len(conditions.years) != stages:
        years = ", ".join(map(str, conditions.years))
        raise InputError(f"growth: it has {stages} factors, but the conditions are for the years {years}.")
    if conditions.stage.max() > stages:
        row = conditions.stage.argmax()
        raise InputError(f"conditions, row {row + 1}: its stage is {conditions.stage[row]}, but growth gives {stages}.")
    for stage in range(stages):
        if not len(conditions.rows(stage)):
            raise InputError(f"conditions: no row holds in stage {stage + 1}.")


def _check_size(planning: Planning) -> None:
    count = count_states(planning)
    if count > MOST_STATES:
        raise InputError(
            f"conditions: with the stages and contingencies they make {count:,} states, and the limit is "
            f"{MOST_STATES:,}; give fewer conditions or a list of outages."
        )
