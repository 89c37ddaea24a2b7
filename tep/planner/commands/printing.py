"""A result as the `tep` command prints it: lines of text, or one JSON object."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from tep.engine.evaluation.diagnosis import before_redispatch, contingency_name, most_severe_first, named_violations
from tep.engine.evaluation.violations import worst_first
from tep.engine.physics.causes import Cause, largest_first
from tep.engine.physics.naming import bus_text, named, standing_text
from tep.network.builtin import NAMES
from tep.network.case import Case
from tep.planner.commands.results import CheckResult, OpfResult, SolveResult

_SHOWN_VIOLATIONS = 20
_SHOWN_CAUSES = 4
_SHOWN_STATES = 10  # besides the voltage collapses
_SHOWN_COLLAPSES = 20
_SHOWN_CONTINGENCIES = 10  # of each stage
_YEARLY = {
    "unserved_mwh": "unserved energy (MWh)",
    "curtailed_mwh": "curtailment (MWh)",
    "losses_mwh": "losses (MWh)",
    "operating_cost": "generation cost ({currency})",
    "co2_t": "CO2 (t)",
}
_ENDINGS = {
    "method": "the method ended",
    "budget": "the budget of OPFs or of repeated plans",
    "time_limit": "the time limit, so the result may not repeat",
    "interrupt": "an interrupt",
}


def record(result: OpfResult | CheckResult) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    record = {item.name: plain(getattr(result, item.name)) for item in fields(result) if item.name[0] != "_"}
    if isinstance(result, OpfResult):
        record["cause"], tables = result.cause, result._columns()
    else:
        over_time = ("conditions", "yearly", "projects") * result._analysis.planning.conditions.given
        secured = ("dispatch",) * result._analysis.planning.limits_redispatch
        tables = {name: result._table(name) for name in ("violations", "causes", "outages", *over_time, *secured)}
    for table, columns in tables.items():
        rows = zip(*columns.values(), strict=True)
        record[table] = [dict(zip(columns, map(plain, row), strict=True)) for row in rows]
    return record


def lines(result: OpfResult | CheckResult) -> list[str]:
    rows, more = _dispatch(result) if isinstance(result, OpfResult) else _plan(result)
    return [f"{name:<16}{value}" for name, value in rows.items()] + more


def cost_unit(case: Case) -> str:
    return case.cost_unit or "no unit given"


def currency(case: Case) -> str:
    """Of the generators' prices. A case does not state it, so it is taken to be that of the circuits' costs."""
    if case.name in NAMES:
        return "$"
    from tep.planner.formats.tables.units import read_unit

    unit = read_unit(case.cost_unit, money=True)
    return unit.currency if unit and unit.currency else "in the case's currency"


def yearly_titles(case: Case) -> dict[str, str]:
    """For the figures of `yearly`, by column."""
    return {name: title.format(currency=currency(case)) for name, title in _YEARLY.items()}


def left_out_titles(result: CheckResult) -> dict[str, str]:
    """For two columns of `projects`. Each says so if not every state was solved and its figures may be higher."""
    hours = "" if all(row["hours_exact"] for row in result._projects) else ", at least"
    shed = "" if all(row["shed_exact"] for row in result._projects) else ", at least"
    return {"failing_hours": f"hours that fail{hours}", "shed_mw": f"shed at worst{shed} (MW)"}


def voltage_at(row: dict[str, Any], end: str) -> str:
    """The bus of a row of `outages` at which the voltage is lowest (`vmin`) or highest (`vmax`), if that is known."""
    if row["_collapses"] or row[f"{end}_bus"] is None:
        return ""
    return named(f"bus {row[f'{end}_bus']}", row[f"{end}_name"])


def _dispatch(result: OpfResult) -> tuple[dict[str, str], list[str]]:
    rows, more, tables = {"status": result.status}, [], result._columns()
    buses, branches = tables["buses"], tables["branches"]
    if result.status == "optimal":
        rows["cost per hour"] = f"{result.cost_per_hour:.2f} {currency(result._case)}"
        rows["shed"] = f"{result.shed_mw:.3f} MW"
        if (live := buses["vm_pu"][buses["vm_pu"] > 0]).size:
            rows["voltages"] = f"{live.min():.4f} to {live.max():.4f} pu"
        if len(load := branches["loading_percent"]):
            row = result._case.corridors.labels.index(branches["corridor"][load.round(1).argmax()])
            rows["highest loading"] = (
                f"{load.max():.1f} % on {standing_text(result._case, row, result._point.circuits[row])}"
            )
    elif result._analysis is not None:
        return rows | {"cause": result.cause}, []
    elif result.status == "infeasible":
        more = ["No shedding balances the network within the limits."]
        slack = abs(buses["slack_mw"]) + abs(buses["slack_mvar"])
        a_total_is_short = bool(result._causes) and result._causes[0].kind in ("capacity", "surplus")
        if slack.max() > 0 and not a_total_is_short:
            more = [f"No shedding balances {bus_text(result._case, slack.argmax())} within the limits."]
    if result.cause:
        rows["cause"] = result.cause if result.status == "failed" else _ranking(result._causes)
    return rows, more


def _plan(result: CheckResult) -> tuple[dict[str, str], list[str]]:
    planning = result._analysis.planning
    unit = planning.case.cost_unit or f"({cost_unit(planning.case)})"
    more = []
    rows = {
        "plan": result.plan if result.plan.strip("; ") else "nothing built",
        "investment": f"{result.investment:.10g} {unit}",
        "feasible": ("yes, confirmed in pandapower" if result.verified else "yes") if result.feasible else "no",
    }
    if len(planning.contingency_table.possible):
        rows["redispatch"] = redispatch_text(result)
    rows["shed"] = f"{result.shed_mw:.3f} MW at worst"
    if result.total is not None:
        rows["total"] = f"{result.total:.10g} {unit} with operation"
    if result.objective is not None:
        rows["objective"] = f"{result.objective:.10g}"
    if result.emissions:
        rows["emissions"] = f"{result.emissions:.6g} t"
    if isinstance(result, SolveResult):
        rows["stopped by"] = f"{_ENDINGS[result.stopped_by]}, after {result.opfs:,} OPFs"
    if isinstance(result, SolveResult) and result.feasible:
        proved = result.lower_bound not in (0, -math.inf) or result.gap == 0
        rows["lower bound"] = f"{result.lower_bound:.10g} {unit} (gap {result.gap:.1%})" if proved else "none"
        more = [result.statement]
    more += [*result._analysis.notes, *_violations(result)]
    if planning.conditions.given:
        more += [*_failing(result), *_year(result), *_projects(result)]
    return rows, more if isinstance(result, SolveResult) else [*more, *_states(result)]


def redispatch_text(result: CheckResult) -> str:
    planning = result._analysis.planning
    if planning.redispatch is not None:
        return _limited_redispatch(result, planning.redispatch)
    if isinstance(result, SolveResult):  # the power flows before redispatch can take longer than the search
        return "allowed after each contingency; tep check shows where the plan relies on it"
    return _reliance(result)


def _limited_redispatch(result: CheckResult, share: float) -> str:
    found = result._analysis
    balancing = "shared by capacity" if found.planning.balancing == "shared" else "by the reference bus"
    allowed = f"up to {100 * share:g} % of each generator's capacity" if share else "none"
    rule = f"{allowed}, besides balancing {balancing}"
    if any(violation.kind == "insecure" for broken in found.findings.broken.values() for violation in broken):
        return f"{rule}; no secure dispatch was found"
    if found.findings.failing:
        return f"{rule}; the plan fails even with free redispatch"
    if not share or isinstance(result, SolveResult):
        return f"{rule}; a secure dispatch was found"
    return f"{rule}; {_reliance(result)}"


def _reliance(result: CheckResult) -> str:
    if found := before_redispatch(result._analysis, result._outages):
        return f"{'relied on' if result.feasible else 'not enough'}. Before it, {found}"
    where = "the states of the sample" if result._analysis.sampled else "any state"
    return f"no circuit or voltage is outside its limits before it, in {where}"


def _violations(result: CheckResult) -> Iterator[str]:
    """The worst ones, gathered by state, and each state's causes once."""
    found = result._analysis
    states = {one: state for state, violations in named_violations(found).items() for one in violations}
    shown = worst_first(states)[:_SHOWN_VIOLATIONS]
    causes = found.causes
    yield from (f"- {broken}" for broken in found.broken_rules)
    for state in dict.fromkeys(states[one] for one in shown):
        yield from (f"- {one._replace(limited_by='')}" for one in shown if states[one] == state)
        if state in causes:
            yield f"  cause: {_ranking(causes[state])}"
    if len(states) > len(shown):
        yield f"and {len(states) - len(shown)} more; --json lists them all."


def _failing(result: CheckResult) -> list[str]:
    found, rows = result._analysis, []
    for stage in range(found.planning.stages):
        failures = [failure for failure in result._failing if failure.worst.stage == stage]
        rows += [
            {
                "stage": stage + 1,
                "contingency": contingency_name(found, failure.worst).text or "base case",
                "hours that fail": failure.hours,
                "shed at worst (MW)": failure.shed_mw,
                "worst condition": found.planning.conditions.names[failure.worst.condition],
            }
            for failure in failures[:_SHOWN_CONTINGENCIES]
        ]
    left = len(result._failing) - len(rows)
    return _table(result, "What fails, by contingency:", rows) + ([f"and {left} more."] if left else [])


def _year(result: CheckResult) -> list[str]:
    titles = {"stage": "stage", "failing_hours": "hours that fail"} | yearly_titles(result._analysis.planning.case)
    columns = result._table("yearly")
    stages = range(result._analysis.planning.stages)
    rows = [{title: columns[name][stage] for name, title in titles.items()} for stage in stages]
    caveat = ", which need not be secure" * result._analysis.planning.limits_redispatch
    return _table(result, f"A year, in the base case at its cheapest dispatch{caveat}:", rows)


def _projects(result: CheckResult) -> list[str]:
    if not result.feasible:
        return []
    case = result._analysis.planning.case
    yearly = yearly_titles(case)
    titles = {
        "corridor": "corridor",
        "name": "name",
        "built": "built",
        "cost": f"cost ({cost_unit(case)})",
        "stage": "stage",
        **left_out_titles(result),
        "condition": "worst condition",
        "outage": "contingency",
        **{f"more_{name}": f"more {yearly[name]}" for name in ("unserved_mwh", "curtailed_mwh", "operating_cost")},
    }
    rows = [{title: row[name] for name, title in titles.items()} for row in result._projects]
    return _table(result, "With one project left out:", rows)


def _table(result: CheckResult, heading: str, rows: list[dict[str, Any]]) -> list[str]:
    """Stages are not shown if there is only one."""
    if not rows:
        return []
    hidden = ("stage", "built") if result._analysis.planning.stages == 1 else ()
    columns = [[title, *(_cell(row[title]) for row in rows)] for title in rows[0] if title not in hidden]
    return ["", heading, *_aligned(columns)]


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _aligned(columns: Sequence[Sequence[str]]) -> list[str]:
    """Each column begins with its title. Empty ones are dropped."""
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns if any(column[1:])]
    return ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def _ranking(causes: Sequence[Cause]) -> str:
    ranked = largest_first(causes)
    texts = [cause.limit + f" [{cause.mw:.4g} MW]" * bool(cause.mw > 0) for cause in ranked[:_SHOWN_CAUSES]]
    return "; ".join(texts + [f"and {len(ranked) - len(texts)} more"] * (len(ranked) > len(texts)))


def _states(result: CheckResult) -> list[str]:
    """The most severe rows of `outages`."""
    rows = most_severe_first(result._outages)
    collapses = [row for row in rows if row["_collapses"]]
    shown = collapses[:_SHOWN_COLLAPSES] + _extreme_states(rows[len(collapses) :])
    heading = "Loading and voltages are before any redispatch or shedding; load is shed only if no redispatch helps."
    if result._analysis.planning.limits_redispatch:
        dispatch = "the cheapest secure dispatch" if result.feasible else "the dispatch that came closest"
        heading = f"Loading and voltages are at {dispatch}, before any redispatch."
    text = _table(result, heading, [_state(row) for row in shown])
    if len(rows) > len(shown):
        text.append(f"and {len(rows) - len(shown)} more states; --json lists them all.")
    return text


def _extreme_states(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A base case, and then the worst in turn by shedding, by loading and by lowest voltage. They keep their order."""

    def worst(key: str, sign: int) -> list[int]:
        values = sign * np.array([row[key] for row in rows])
        return [place for place in np.argsort(-values, kind="stable").tolist() if abs(values[place]) > 0]

    orders = worst("shed_mw", 1), worst("loading_percent", 1), worst("vmin_pu", -1)
    turns = [order[turn] for turn in range(_SHOWN_STATES) for order in orders if turn < len(order)]
    base_cases = [place for place, row in enumerate(rows) if not row["outage"]]
    chosen = list(dict.fromkeys(base_cases[:1] + turns))[:_SHOWN_STATES]
    return [rows[place] for place in sorted(chosen)]


def _state(row: dict[str, Any]) -> dict[str, Any]:
    """In a voltage collapse, the loading is an estimate from a simpler power flow, and no voltage is shown."""
    lowest, highest = (
        f"{row[f'{end}_pu']:.3f} at {bus}" if (bus := voltage_at(row, end)) else "" for end in ("vmin", "vmax")
    )
    loading = f"{row['loading_percent']:.1f} % on {row['_most_loaded']}" if row["loading_on"] else ""
    if row["_collapses"]:
        lowest = "voltage collapse"
        loading = loading and f"about {loading}"
    elif row["power_flow"] == "none":
        loading = "no power flow found"
    return {
        "stage": row["stage"],
        "condition": row["condition"],
        "contingency": row["_contingency"] or "base case",
        "shed (MW)": "" if math.isnan(row["shed_mw"]) else f"{row['shed_mw']:.1f}",
        "highest loading": loading,
        "lowest voltage (pu)": lowest,
        "highest voltage (pu)": highest,
    }
