"""The tables and figures of the Liu notebook."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tep.models.problem import Problem
from tep.studies.common import COLOURS, Report, Step, draw_network, flowchart, paper_table, subplots
from tep.studies.liu.costs import costs
from tep.studies.liu.exact import SCORE, SHORTFALL, all_plans
from tep.studies.liu.experiments import MOST_PRINTED, Outcome, Study
from tep.studies.liu.model import network, table_1
from tep.studies.liu.settings import READINGS, SCENARIOS, Settings, candidate_labels

_TITLES = {1: "fixed dispatch", 2: "free dispatch", 3: "with curtailment"}
_TITLE_LETTERS = 40  # on one line above a map


def candidates(study: Study) -> pd.DataFrame:
    """Table 1 with this run's values, and the impedances that the model takes from it."""
    corridors = study.scenario("literal", 2).problem().planning.case.corridors
    used = corridors.rows([corridors.labels.index(label) for label in candidate_labels()])
    table = table_1(study.settings)
    table.columns = ["line", "from", "to", "capacity (MW)", "reactance (pu)", "susceptance (pu)", "cost (M$)"]
    table["capacity (MW)"] = [f"{mw:g}" for mw in used.rating_mva]
    table["cost (M$)"] = [f"{cost:g}" for cost in used.cost]
    return table.assign(**{"r used (pu)": used.r_pu, "x used (pu)": used.x_pu, "b used (pu)": used.b_pu})


def published_plans(study: Study) -> pd.DataFrame:
    """The plans of Table 2 in the model, beside the costs of Table 3."""
    table = paper_table("liu", "plans")
    ours = pd.DataFrame(study.published)
    columns = {
        "scenario": table.scenario,
        "new lines": ours.plan,
        "feasible": ours.shortfall_mw == 0,
        "published investment (M$)": table.investment_musd.astype(float),
        "our investment (M$)": ours.investment,
        "published total (M$)": table.total_musd,
        "our total (M$)": ours.total,
    }
    return pd.DataFrame(columns)


def plan_costs(problem: Problem, plan: str) -> pd.DataFrame:
    table = pd.DataFrame(costs(problem, [plan])._asdict())
    table.insert(0, "feasible", table.shortfall_mw == 0)
    return table.drop(columns=["new_line_mw", "shortfall_mw"])


def load_carried(study: Study, every_reading: bool = False) -> pd.DataFrame:
    rows = [
        {
            "Table 1 read as": scenario.inputs.columns,
            "contingencies": "any one that leaves no island" if scenario.n_minus_1 else "none",
            "scenario": scenario.number,
            "no new line carries": found.empty.load_factor,
            "published plan carries": found.printed.load_factor,
            "it costs (M$)": f"{found.printed.investment:g}",
            "cheapest plan that carries as much": found.rival.plan or "no new line",
            "that carries": found.rival.load_factor,
            "that costs (M$)": f"{found.rival.investment:g}",
        }
        for scenario, found in study.capacities + (study.other_capacities if every_reading else [])
    ]
    table = pd.DataFrame(rows)
    return table if every_reading else table.drop(columns=["Table 1 read as", "contingencies"])


def plans(study: Study, reading: str) -> pd.DataFrame:
    """Tables 2 and 3."""
    rows = []
    for row in paper_table("liu", "plans").itertuples():
        terms = row.investment_musd, row.operation_musd, row.curtailment_musd, row.total_musd
        published = Outcome(row.lines, *terms, new_line_mw=np.nan, shortfall_mw=0)
        rows.append({"scenario": row.scenario, "plan": "as published", **_columns(published), "check": ""})
        result = study.result(reading, row.scenario)
        ours = {
            "published plan, our model": result.printed,
            "best choice among its lines": result.trimmed,
            "best of the swarm": result.swarm,
            "optimum": result.optimum,
        }
        rows += [{"scenario": row.scenario, "plan": name, **_columns(outcome)} for name, outcome in ours.items()]
    return pd.DataFrame(rows)


def equation3(study: Study) -> pd.DataFrame:
    rows = []
    for row, (optimum, published) in zip(paper_table("liu", "plans").itertuples(), study.by_equation_3, strict=True):
        for name, outcome, cost in (("published", published, row.operation_musd), ("optimum", optimum, np.nan)):
            compared = {"on new lines (MW)": outcome.new_line_mw, "operation in Table 3 (M$)": cost}
            rows.append({"scenario": row.scenario, "plan": name, **_columns(outcome, **compared)})
    return pd.DataFrame(rows)


def success(study: Study) -> pd.DataFrame:
    rows = []
    for (reading, scenario), result in study.results.items():
        shortfall = study.enumerated(reading, scenario)[:, SHORTFALL]
        ends = np.array([run.scores[-1] for run in result.runs])
        optimum = result.optimum.total or np.nan  # equation 3 can make it free
        gaps = 100 * (np.where(ends < _ceiling(study, reading, scenario), ends, np.inf) / optimum - 1)
        rows.append(
            {
                "load": "published" if reading == "literal" else "stressed",
                "scenario": scenario,
                "plans enumerated": len(shortfall),
                "feasible": int((shortfall == 0).sum()),
                "unsolved": int(np.isinf(shortfall).sum()),
                "optimum (M$)": result.optimum.total,
                "runs at the optimum": f"{result.hits} of {len(ends)}",
                "median gap (%)": np.median(gaps),
                "worst gap (%)": gaps.max(),
                "median iterations": result.median_iterations,
            }
        )
    return pd.DataFrame(rows)


def sensitivity(study: Study) -> pd.DataFrame:
    solved = {study.scenario(*key): [result.optimum, result.printed] for key, result in study.results.items()}
    rows = [
        {
            "scenario": scenario.number,
            "Table 1 read as": scenario.inputs.columns,
            "load factor": scenario.load_factor,
            "curtailment ($/MWh)": f"{scenario.inputs.curtailment_price:g}" if scenario.number == 3 else "",
            **_columns(optimum),
            "published plan (M$)": published.total,
        }
        for scenario, (optimum, published) in (solved | study.variants).items()
    ]
    return pd.DataFrame(rows).sort_values(["scenario", "Table 1 read as", "load factor"], kind="stable")


def record_plans(study: Study, report: Report) -> None:
    for (reading, scenario), result in study.results.items():
        for label in ("printed", "swarm", "optimum"):
            outcome = getattr(result, label)
            report.plan(label, f"{reading}-{scenario}", outcome.plan, **outcome.numbers())


def algorithm(settings: Settings) -> Figure:
    """Figure 2, drawn from the text."""
    first, last = settings.inertia[0], settings.inertia[-1]
    inertia = f"Keep the inertia at {first:g}" if first == last else f"Move the inertia from {first:g} towards {last:g}"
    steps = [
        Step(f"Draw {settings.particles} positions and velocities at random, and score them", "init_particle"),
        Step(inertia),
        Step("Update each velocity (equation 17)", "move_particle"),
        Step("Update each position (equation 18), and round it", "move_particle"),
        Step("Score each plan by an AC optimal power flow", "Problem.score"),
        Step("Update each particle's best and the swarm's"),
        Step(f"{settings.stall} iterations without a gain, or {settings.iterations} in all?", goto=inertia),
        Step("Return the swarm's best plan"),
    ]
    return flowchart(steps)


def candidate_map(study: Study | None = None) -> Figure:
    """Figure 3."""
    case = study.scenario("literal", 2).problem().planning.case if study else network()
    return draw_network(
        case, case.corridors.max_new, title=f"IEEE 30 with all {case.corridors.max_new.sum()} candidates"
    )


def frontier(study: Study) -> Figure:
    """The most load that each investment can carry, and where the published plans stand."""
    figure, axes = subplots(1, 2, size=(7.2, 3.4), sharey=True)
    for ax, steps, numbers in zip(axes, study.frontiers, ((1,), (2, 3)), strict=True):
        spent = [step.investment for step in steps]
        load = [step.load_factor for step in steps]
        ax.step([*spent, MOST_PRINTED], [*load, load[-1]], where="post", label="best plan for the money")
        ax.axhline(study.settings.stress, color=COLOURS["grey"], ls="--", lw=1, label="stressed load")
        ax.plot(0, load[0], "s", color="black", label="no new line")
        for number in numbers:
            published = study.capacity(number).printed
            point = published.investment, published.load_factor
            ax.plot(*point, "o", color=COLOURS["vermilion"], label="published plan")
            ax.annotate(f"scenario {number}", point, (-30, 7 if number == 2 else -14), textcoords="offset points")
        ax.set(xlabel="investment (M$)", title=_TITLES[numbers[0]].capitalize())
    axes[0].set_ylabel("load carried (× published load)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def plan_maps(study: Study) -> Figure:
    """Each published plan with its published investment and ours, beside the optimum at the stressed load."""
    figure, axes = subplots(3, 2, size=(7.2, 9.6))
    for (left, right), row in zip(axes, paper_table("liu", "plans").itertuples(), strict=True):
        case = study.scenario("stressed", row.scenario).problem().planning.case
        result = study.result("stressed", row.scenario)
        prices = f"{row.investment_musd:g} M$ in Table 3; its lines cost {result.printed.investment:g} M$"
        title = f"Scenario {row.scenario}, published plan\n{prices}"
        draw_network(case, result.printed.plan, left, title=title, legend=left is axes[-1, 0])
        kind = "optimum" if result.optimum.acceptable else "least shortfall"
        lines = textwrap.fill(result.optimum.plan or "no new line", _TITLE_LETTERS, break_on_hyphens=False)
        title = f"Scenario {row.scenario}, {kind} at {_load(study, 'stressed')}"
        title += f"\n{lines}: {result.optimum.investment:g} M$"
        draw_network(case, result.optimum.plan, right, title=title, legend=False)
    return figure


def convergence(study: Study, scenario: int) -> Figure:
    """Figures 4 to 6."""
    figure, axes = subplots(1, 2, size=(7.2, 3.0))
    for ax, reading in zip(axes, READINGS, strict=True):
        result = study.result(reading, scenario)
        ceiling = _ceiling(study, reading, scenario)
        for trial, run in enumerate(result.runs):
            scores = np.where(np.array(run.scores) < ceiling, run.scores, np.nan)
            label = "one run" if trial == 0 else None
            ax.plot(scores, color=COLOURS["blue"], alpha=0.45, lw=1, drawstyle="steps-post", label=label)
        ax.axhline(result.optimum.total, color="black", ls="--", lw=1, label="optimum")
        ax.axhline(result.printed.total, color=COLOURS["vermilion"], ls=":", label="published plan, in our model")
        ax.set(xlabel="iteration", ylabel="best total cost so far (M$)", ylim=(0, None))
        ax.set_title(f"Scenario {scenario}, {_load(study, reading)}")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def landscape(study: Study) -> Figure:
    """The least cost of operation at each level of investment, of the plans that were enumerated."""
    figure, axes = subplots(1, 2, size=(7.2, 3.2))
    for ax, reading in zip(axes, READINGS, strict=True):
        for scenario, style in zip(SCENARIOS, ("-", "--", ":"), strict=True):
            found = study.enumerated(reading, scenario)
            _, investment = all_plans(study.scenario(reading, scenario).problem())
            spent = investment[: len(found)]
            operating = np.minimum.accumulate(np.where(found[:, SHORTFALL] == 0, found[:, SCORE] - spent, np.inf))
            shown = np.r_[np.diff(spent) > 0, True] & np.isfinite(operating)  # the last plan at each investment
            label = f"{scenario}: {_TITLES[scenario]}"
            ax.plot(spent[shown], operating[shown].round(3), style, drawstyle="steps-post", label=label)
        ax.set(xlabel="investment allowed (M$)", ylabel="least operation and curtailment (M$)")
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
        ax.set_title(_load(study, reading).capitalize())
        ax.legend(loc="lower right", title="scenario")
    return figure


def _ceiling(study: Study, reading: str, scenario: int) -> float:
    """Feasible plans score below this."""
    return study.scenario(reading, scenario).problem().ceiling


def _load(study: Study, reading: str) -> str:
    return "published load" if reading == "literal" else f"load × {study.settings.stress:g}"


def _columns(outcome: Outcome, **beside_operation: float) -> dict[str, Any]:
    return {
        "new lines": outcome.plan or "none",
        "investment (M$)": outcome.investment,
        **beside_operation,
        "operation (M$)": outcome.operation,
        "curtailment (M$)": outcome.curtailment,
        "total (M$)": outcome.total,
        "check": "pandapower agrees" if outcome.acceptable else f"{outcome.shortfall_mw:g} MW short",
    }
