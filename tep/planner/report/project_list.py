"""What the plan builds: its projects, its spending and costs, and its map."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from tep.declaring import FIRST_YEAR
from tep.engine.physics.naming import named, route_name, standing_text
from tep.network.case import Case
from tep.network.projects import NAME_JOINT, replacements
from tep.planner.report import figures
from tep.planner.report.parts import Part, Picture, Table, Text
from tep.planner.report.study import Study
from tep.planner.report.words import WHOLE_FROM, in_unit
from tep.studies.common.drawing import transformers

# Columns of the projects that only the workbook has room for.
_DETAILS = ("from", "to", "rating of each (A)", "R of each (Ω)", "X of each (Ω)")
# Columns that a plan which builds nothing has no use for.
_SPECIAL = ["replaces", "new steps", "bank (Mvar)", "rules"]


@lru_cache(1)
def plan(study: Study) -> list[Part]:
    planning, new, result = study.planning, study.new, study.result
    parts: list[Part] = []
    if new.any():
        table = projects(study)
        shown = table.frame.drop(columns=[name for name in _DETAILS if name in table.frame])
        caption = "" if result.feasible else "The projects of the closest plan, which is not feasible."
        parts.append(Table("plan", shown, caption, table.digits, rows=1000))
        if any("/" in label for label in planning.case.corridors.labels):
            text = (
                "Different types of circuit between the same buses are told apart by /2 or /3. The candidates are "
                "numbered first, so an existing circuit can have such an ending; it is then marked as existing."
            )
            parts.append(Text(text))
    else:
        parts.append(Text("The existing network is enough." if result.feasible else "The closest plan builds nothing."))
    if planning.stages > 1:
        parts.append(_by_year(study))
    if result.total is not None:
        parts.append(_costs(study))
    return [*parts, Picture("network", figures.network(study), figures.map_caption(study))]


def _by_year(study: Study) -> Table:
    planning, new, unit = study.planning, study.new, in_unit(study)
    mvar = planning.case.corridors.mvar
    load = "highest load (MW)" if planning.conditions.given else "load (MW)"
    columns: dict[str, Any] = {
        "year": study.settings.stage_years,
        load: [planning.spread(stage).load_mw.max() for stage in range(planning.stages)],
        "new circuits": new[:, mvar == 0].sum(axis=1),
    }
    if study.builds_banks:
        columns["new banks (Mvar)"] = new @ abs(mvar)
    columns[f"cost{unit}"] = planning.stage_costs(new)
    if isinstance(planning.max_spend, tuple):
        columns[f"limit on spending{unit}"] = planning.max_spend
    columns[f"present value{unit}"] = planning.stage_costs(new) * planning.discount
    digits = _digits(study, columns) | {load: 1, "new banks (Mvar)": 1}
    return Table("years", pd.DataFrame(columns), "By year.", digits)


def _costs(study: Study) -> Table:
    networks = {"nothing built": (0 * study.new, study.unbuilt)}
    if study.new.any():
        networks["with the plan"] = study.new, study.result
    names = ["investment", "generation", *["curtailment"] * bool(study.planning.shed_price), "total"]
    rows = []
    for network, (new, checked) in networks.items():
        priced = study.priced(new, checked)
        costs = {name + in_unit(study): getattr(priced, name)[0] if priced else np.nan for name in names}
        rows.append({"network": network, "feasible": checked and checked.feasible} | costs)
    caption = "Present values."
    if study.planning.limits_redispatch:
        caption = "Present values, at the cheapest secure dispatch that was found. A network without one has no costs."
    return Table("costs", pd.DataFrame(rows), caption, _digits(study, rows[0]))


def projects(study: Study) -> Table:
    """One row for each year and corridor in which the plan builds. A column that says nothing is left out."""
    case, unit = study.planning.case, in_unit(study)
    stage, row = np.nonzero(study.new)
    lines, new, (start, end) = case.corridors.rows(row), study.new[stage, row], np.array(case.ends)[:, row]
    kv, is_transformer = case.buses.base_kv, transformers(case)[row]
    is_bank = lines.mvar != 0
    line_kv = np.where(is_transformer | is_bank, np.nan, kv[start])
    pairs = np.sort(np.transpose(case.ends))
    rating = np.where(np.isfinite(lines.rating_mva) & ~is_bank, lines.rating_mva, np.nan)
    beside = [case.corridors.existing[(pairs == pair).all(axis=1)].sum() for pair in pairs[row]]
    names = np.array([name or f"bus {bus}" for bus, name in zip(case.buses.bus, case.buses.name, strict=True)])
    columns: dict[str, Any] = {
        "year": np.array(study.settings.stage_years)[stage],
        "project": [study.project_name(corridor) for corridor in row.tolist()],
        "corridor": np.array(case.corridors.labels)[row],
        "route": [route_name(case, corridor) for corridor in row.tolist()],
        "from": names[start],
        "to": np.where(is_bank, "", names[end]),
        "kind": [_kind(case, corridor) for corridor in row.tolist()],
        "replaces": [_replaced(case, corridor) for corridor in row.tolist()],
        "length (km)": np.where(is_transformer | is_bank, np.nan, lines.length_km),
        "existing circuits": pd.Series(beside).mask(is_bank),
        "new circuits": pd.Series(new).mask(is_bank),
        "new steps": pd.Series(new).where(is_bank),
        "bank (Mvar)": np.where(is_bank, new * lines.mvar, np.nan),
        "rating of each (MVA)": rating,
        "rating of each (A)": 1000 * rating / (3**0.5 * line_kv),
        "R of each (Ω)": lines.r_pu * line_kv**2 / case.base_mva,
        "X of each (Ω)": lines.x_pu * line_kv**2 / case.base_mva,
        f"cost{unit}": new * lines.cost,
    }
    if study.planning.stages > 1:
        columns[f"present value{unit}"] = new * lines.cost * np.array(study.planning.discount)[stage]
    columns["rules"] = [_rules(case, corridor) for corridor in row.tolist()]
    frame = pd.DataFrame(columns)
    empty = [name for name in frame if (frame[name].isna() | (frame[name] == "")).all()]
    dropped = empty if len(frame) else _SPECIAL
    places = {"length (km)": 1, "rating of each (MVA)": int((rating < 10).any()), "bank (Mvar)": 1}
    places |= dict.fromkeys(("rating of each (A)", "existing circuits", "new circuits", "new steps"), 0)
    return Table("projects", frame.drop(columns=dropped), digits=_digits(study, columns) | places)


def _kind(case: Case, row: int) -> str:
    start_kv, end_kv = (case.buses.base_kv[ends[row]] for ends in case.ends)
    if mvar := case.corridors.mvar[row]:
        return f"{start_kv:g} kV {'capacitor bank' if mvar > 0 else 'shunt reactor'}"
    return f"{start_kv:g}/{end_kv:g} kV transformer" if transformers(case)[row] else f"{start_kv:g} kV line"


def _replaced(case: Case, row: int) -> str:
    """The existing circuit that goes when this row comes, with the label that the other tables give it."""
    for old, rows in replacements(case.corridors).items():
        if row in rows:
            given = case.corridors.replaces[row]
            if given in case.corridors.name[old].split(NAME_JOINT):  # the corridor may have other circuits too
                return named(case.corridors.labels[old], given)
            return standing_text(case, old, case.corridors.existing[old])
    return ""


def _rules(case: Case, row: int) -> str:
    corridors = case.corridors
    phrases = {
        "built with the rest of project": corridors.project[row],
        "the one choice from group": corridors.group[row],
        "requires": corridors.requires[row],
        "not before": _when(corridors.earliest[row]),
        "due by": _when(corridors.latest[row]),
    }
    return ";\n".join(f"{phrase} {value}" for phrase, value in phrases.items() if value)


def _when(number: int) -> str:
    if not number:
        return ""
    return str(number) if number >= FIRST_YEAR else f"stage {number}"


def _digits(study: Study, columns: dict[str, Any]) -> dict[str, int]:
    """For columns of money: as many decimals as the cheapest candidate needs."""
    costs = study.planning.case.corridors.cost
    least = costs[costs > 0].min(initial=np.inf) if costs.any() else 1
    return dict.fromkeys(columns, 0 if least >= WHOLE_FROM else 2 if least >= 1 else 4) | {
        name: 2 for name in columns if name.endswith("(Ω)")
    }
