"""The tables and figures of the Liu notebook."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tep.problems.operation import UNACCEPTABLE
from tep.studies.common import COLOURS, Report, draw_network, paper_table, subplots
from tep.studies.liu.exact import all_plans
from tep.studies.liu.experiments import Outcome, Study
from tep.studies.liu.model import SCENARIOS, Reading, network

_TITLES = {1: "fixed dispatch", 2: "free dispatch", 3: "with curtailment"}


def candidates(study: Study) -> pd.DataFrame:
    corridors = network(study.settings.columns).corridors
    new = corridors.rows(corridors.max_new > 0)
    table = paper_table("liu", "table1")
    table.columns = ["line", "from", "to", "MW", "printed reactance", "printed susceptance", "M$"]
    return table.assign(**{"r (pu)": new.r_pu, "x (pu)": new.x_pu, "b (pu)": new.b_pu})


def plans(study: Study, reading: str) -> pd.DataFrame:
    """Tables 2 and 3."""
    rows = []
    for row in paper_table("liu", "plans").itertuples(index=False):
        result = study.results[reading, row.scenario]
        named = {
            "as printed": Outcome._make((*row[1:], 0)),
            "printed plan, our model": result.printed,
            "best of the swarm": result.swarm,
            "optimum": result.optimum,
        }
        for name, outcome in named.items():
            check = {"check": ""} if name == "as printed" else {}
            rows.append({"scenario": row.scenario, "plan": name, **_columns(outcome), **check})
    return pd.DataFrame(rows)


def success(study: Study) -> pd.DataFrame:
    rows = []
    for (name, scenario), result in study.results.items():
        ends = np.array([flight.scores[-1] for flight in result.flights])
        gaps = 100 * (np.where(ends < UNACCEPTABLE, ends, np.inf) / result.optimum.total - 1)
        rows.append(
            {
                "reading": name,
                "scenario": scenario,
                "plans enumerated": len(result.scores),
                "acceptable": int((result.scores < UNACCEPTABLE).sum()),
                "unsolved": int(np.isinf(result.scores).sum()),
                "optimum (M$)": result.optimum.total,
                "runs at the optimum": f"{result.hits} of {len(ends)}",
                "median gap (%)": np.median(gaps),
                "worst gap (%)": gaps.max(),
                "median iterations": np.median([len(flight.scores) - 1 for flight in result.flights]),
            }
        )
    return pd.DataFrame(rows)


def sensitivity(study: Study) -> pd.DataFrame:
    readings = study.settings.readings
    optima = {(readings[name], scenario): result.optimum for (name, scenario), result in study.results.items()}
    rows = [
        {
            "scenario": scenario,
            "columns": reading.columns,
            "load factor": reading.load_factor,
            "curtailment ($/MWh)": f"{reading.curtailment_price:g}" if scenario == 3 else "",
            **_columns(outcome),
        }
        for (reading, scenario), outcome in (optima | study.variants).items()
    ]
    return pd.DataFrame(rows).sort_values(["scenario", "columns", "load factor"], kind="stable")


def record_plans(study: Study, report: Report) -> None:
    for (name, scenario), result in study.results.items():
        for label in ("printed", "swarm", "optimum"):
            outcome = getattr(result, label)
            report.plan(label, f"{name}-{scenario}", outcome.plan, **outcome.numbers())


def candidate_map() -> Figure:
    """Figure 3."""
    return draw_network(network(), network().corridors.max_new, title="IEEE 30 with all 17 candidates")


def plan_maps(study: Study) -> Figure:
    figure, axes = subplots(2, 3, size=(10, 7.2))
    for column, scenario in enumerate(SCENARIOS):
        result = study.results["stressed", scenario]
        for ax, name, outcome in zip(
            axes[:, column], ("printed", "stressed optimum"), (result.printed, result.optimum), strict=True
        ):
            title = f"Scenario {scenario}, {name}: {outcome.investment:g} M$\n{outcome.plan or 'no new line'}"
            if outcome is result.optimum and not outcome.acceptable:
                title = f"Scenario {scenario}: least shortfall when stressed"
            draw_network(network(), outcome.plan, ax, title=title, legend=ax is axes[1, 1])
    return figure


def convergence(study: Study, scenario: int) -> Figure:
    """Figures 4 to 6."""
    figure, axes = subplots(1, 2, size=(9, 3.2))
    for ax, name in zip(axes, study.settings.readings, strict=True):
        result = study.results[name, scenario]
        for trial, flight in enumerate(result.flights):
            scores = np.where(np.array(flight.scores) < UNACCEPTABLE, flight.scores, np.nan)
            label = "one run" if trial == 0 else None
            ax.plot(scores, color=COLOURS["blue"], alpha=0.45, lw=1, drawstyle="steps-post", label=label)
        ax.axhline(result.optimum.total, color="black", ls="--", lw=1, label="optimum")
        if result.printed.acceptable:
            ax.axhline(result.printed.total, color=COLOURS["vermilion"], ls=":", label="printed plan")
        ax.set(xlabel="iteration", ylabel="best total cost so far (M$)", ylim=(0, None))
        ax.set_title(f"Scenario {scenario} ({_TITLES[scenario]}), {name}")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def landscape(study: Study) -> Figure:
    """The best total at each level of investment, of the plans that were enumerated."""
    figure, axes = subplots(1, 2, size=(9, 3.4))
    investment = Reading().problem(2).investment(all_plans())
    for ax, name in zip(axes, study.settings.readings, strict=True):
        for scenario, style in zip(SCENARIOS, ("-", "--", ":"), strict=True):
            scores = study.results[name, scenario].scores
            spent = investment[: len(scores)]
            operating = np.minimum.accumulate(np.where(scores < UNACCEPTABLE, scores - spent, np.inf))
            last = np.r_[np.diff(spent) > 0, True] & np.isfinite(operating)
            label = f"{scenario}: {_TITLES[scenario]}"
            ax.plot(spent[last], operating[last].round(3), style, drawstyle="steps-post", label=label)
        ax.set(xlabel="investment allowed (M$)", ylabel="least generation and curtailment cost (M$)")
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
        ax.set_title(f"{name.capitalize()} reading")
        ax.legend(loc="lower right", title="scenario")
    return figure


def _columns(outcome: Outcome) -> dict[str, Any]:
    return {
        "new lines": outcome.plan or "none",
        "investment (M$)": outcome.investment,
        "operation (M$)": outcome.generation,
        "curtailment (M$)": outcome.curtailment,
        "total (M$)": outcome.total,
        "check": "pandapower agrees" if outcome.acceptable else f"{outcome.shortfall_mw:g} MW short",
    }
