"""The tables and figures of the Shayeghi and Mahdavi notebook."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tep.studies.common import COLOURS, Report, draw_network, paper_table, subplots
from tep.studies.shayeghi.experiments import Best, Outcome, Study, Trial, best_of, reported
from tep.studies.shayeghi.model import COST_RULES, Reading, network, prices, printed_plans
from tep.studies.shayeghi.verdicts import FLOW_READINGS, flow_name, implied_costs, years_text


def corridors() -> pd.DataFrame:
    """Table I, with what follows from it."""
    table = network().corridors
    columns = {
        "corridor": table.labels,
        "length (km)": paper_table("shayeghi", "table1").length_km,
        "x (pu)": table.x_pu,
        "existing": table.existing,
        "one circuit (M$)": prices("single")[:, 1],
        "double circuit (M$)": prices("double")[:, 2],
    }
    return pd.DataFrame(columns)


def line_costs() -> pd.DataFrame:
    """Table II, and the fitted rule."""
    table, km = paper_table("shayeghi", "table2"), paper_table("shayeghi", "table1").length_km[0]
    per_km = table.variable_kusd_per_km[0]
    table.loc[len(table)] = 1, 1000 * prices("fitted")[0, 1] - per_km * km, per_km
    table.columns = ["circuits", "fixed (k$)", "variable (k$/km)"]
    return table.astype({"circuits": int}).assign(status=["printed", "printed", "fitted to Table IV"])


def buses() -> pd.DataFrame:
    """Table III, with both dispatches."""
    table = paper_table("shayeghi", "table3").set_axis(["bus", "load (MW)", "generation limit (MW)"], axis=1)
    for dispatch in ("proportional", "garver"):
        case = network(dispatch)
        table[f"{dispatch} dispatch (MW)"] = np.bincount(case.generator_rows, case.generators.p_mw)
    return table


def printed_costs() -> pd.DataFrame:
    table = paper_table("shayeghi", "plans")
    costs = {f"{rule} (M$)": Reading(cost_rule=rule).problem().cost(printed_plans()) for rule in COST_RULES}
    return pd.DataFrame({"table": table.table, "plan": table.plan, "printed (M$)": table.cost_musd, **costs})


def printed_years() -> pd.DataFrame:
    table = paper_table("shayeghi", "plans")
    rows = [["printed", *map(str, table.years), ""]]
    for reading in FLOW_READINGS:
        whole, exact = (
            reading.problem().years(printed_plans()),
            reading.problem().exact_years(printed_plans()),
        )
        cells = [f"{years} ({moment:.1f})" for years, moment in zip(whole, exact, strict=True)]
        rows.append([flow_name(reading), *cells, str(np.abs(whole - table.years).max())])
    return pd.DataFrame(rows, columns=["reading", *table.table, "largest miss"])


def plans(study: Study) -> pd.DataFrame:
    """Tables IV to IX."""
    printed = dict(zip(paper_table("shayeghi", "plans").budget_musd, study.printed, strict=True))
    rows = []
    for best, found in zip(study.optima[study.settings.reading], study.found, strict=True):
        named = {"printed plan": printed.get(best.budget), "best of the GA": found}
        named["optimum" if best.cheapest else "most years; cost not proven least"] = best.outcome
        for name, one in named.items():
            if one:
                rows.append((f"{best.budget:g}", name, one.plan or "none", one.cost, one.years, one.years_per_musd))
    return pd.DataFrame(rows, columns=["budget (M$)", "source", "new circuits", "cost (M$)", "years", "years per M$"])


def savings(study: Study) -> pd.DataFrame:
    """The cheapest way to last as long as each printed plan, which does not depend on the budgets."""
    rows = []
    for name, printed in zip(paper_table("shayeghi", "plans").table, study.printed, strict=True):
        for step in [step for step in study.frontier if step.years >= printed.years > 0][:1]:
            saved = 100 * (1 - step.cost / printed.cost)
            rows.append((name, printed.years, printed.cost, step.plan, step.cost, saved))
    columns = [
        "table",
        "years",
        "printed plan (M$)",
        "cheapest plan as lasting",
        "its cost (M$)",
        "saving (%)",
    ]
    return pd.DataFrame(rows, columns=columns)


def variants(study: Study) -> pd.DataFrame:
    bests = study.optima[study.settings.reading]
    return pd.DataFrame([{"stop after": name, **_gaps(bests, runs)} for name, runs in study.variants.items()])


def readings(study: Study) -> pd.DataFrame:
    rows = []
    for reading, bests in study.optima.items():
        runs = study.trials[reading]
        cells = {
            f"{best.budget:g} M$": f"{best_of(trials).years} / {years_text(best)}"
            for best, trials in zip(bests, runs, strict=True)
        }
        gaps = _gaps(bests, runs)
        rows.append({"reading": str(reading), **cells, **{name: gaps[name] for name in list(gaps)[:2]}})
    return pd.DataFrame(rows)


def optimal_plans(study: Study) -> pd.DataFrame:
    rows = [
        (
            str(reading),
            f"{best.budget:g}",
            years_text(best),
            *(best.outcome or ("", np.nan))[:2],
            best.cheapest,
        )
        for reading, bests in study.optima.items()
        for best in bests
    ]
    return pd.DataFrame(rows, columns=["reading", "budget (M$)", "years", "plan", "cost (M$)", "proven cheapest"])


def record_plans(study: Study, report: Report) -> None:
    for reading, label, one in reported(study):
        if reading == study.settings.reading or label.startswith("optimum"):
            report.plan(label, str(reading), one.plan, **one.numbers())


def network_maps(study: Study) -> Figure:
    """Figure 3, and two expansions."""
    _, axes = subplots(1, 3, size=(10, 3.9))
    best, first = study.optima[study.settings.reading][0], study.printed[0]
    ours, name = (best.outcome, "Optimum") if best.outcome else (study.found[0], "GA")
    draw_network(network(), ax=axes[0], title="Before expansion", legend=False)
    draw_network(network(), first.plan, axes[1], title=f"Table IV: {first.cost:.1f} M$, {first.years} years")
    title = f"{name} within {best.budget:g} M$: {ours.years} years"
    return draw_network(network(), ours.plan, axes[2], title=title, legend=False)


def adequacy_curve(study: Study) -> Figure:
    """Figure 4."""
    return _against_cost(study, "years", "years to the first overload")


def index_curve(study: Study) -> Figure:
    """Figure 5."""
    return _against_cost(study, "years_per_musd", "adequacy index (years per M$)")


def _against_cost(study: Study, quantity: str, label: str) -> Figure:
    figure, (left, right) = subplots(1, 2, size=(9.5, 3.6), width_ratios=(2, 3))
    table = paper_table("shayeghi", "plans")
    as_printed = [Outcome(*row) for row in zip(table.plan, implied_costs(table), table.years, strict=True)]

    def plot(ax: Any, outcomes: list[Outcome], style: str, **options: Any) -> None:
        ax.plot([one.cost for one in outcomes], [getattr(one, quantity) for one in outcomes], style, **options)

    plot(left, as_printed, "s-", color=COLOURS["vermilion"])
    steps = "steps-post" if quantity == "years" else "default"
    plot(right, study.frontier, ".-", color="black", lw=1, drawstyle=steps, label="exact optimum")
    plot(right, study.found, "o", color=COLOURS["blue"], mfc="none", mew=1.5, ms=8, label="best of the GA")
    plot(right, study.printed, "s", color=COLOURS["vermilion"], label="printed plans, re-evaluated")
    left.set_title("As printed, with Table VII's cost corrected")
    right.set_title(f"Our model ({study.settings.reading})")
    for ax in (left, right):
        ax.set(xlabel="expansion cost (M$)", ylabel=label)
    if quantity == "years":
        left.set_yticks(table.years)
    right.legend()
    return figure


def _gaps(bests: list[Best], runs: list[list[Trial]]) -> dict[str, Any]:
    """Over the budgets whose optimum is proven."""
    proven = [(best.outcome, one) for best, trials in zip(bests, runs, strict=True) for one in trials if best.outcome]
    gaps = pd.Series([best.years - one.outcome.years for best, one in proven], dtype=float)
    cheapest = sum(one.outcome.years == best.years and one.outcome.cost <= best.cost for best, one in proven)
    return {
        "runs with the most years": f"{(gaps == 0).sum()} of {len(gaps)}",
        "mean gap (years)": gaps.mean(),
        "worst gap (years)": gaps.max(),
        "also at least cost": cheapest,
        "median generation of the last gain": np.median([one.generation for trials in runs for one in trials]),
    }
