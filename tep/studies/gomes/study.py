"""Run the study, and lay its results out as tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tep.arrays import Floats
from tep.network.plan import format_plan
from tep.running.parallel import run_tasks
from tep.search.front import COST, EMISSIONS, SHORTFALL, Front, attained, hypervolume, non_dominated
from tep.studies.common import Report
from tep.studies.gomes import printed, searches
from tep.studies.gomes.model import REFERENCE, Settings, genes, network
from tep.studies.gomes.searches import Found, Run

LOCAL = "Pareto local search"


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    printed: pd.DataFrame  # of `printed.solutions`
    runs: list[Run]
    variants: dict[str, list[Run]]
    local: Found
    enumerated: Found

    @property
    def solutions(self) -> pd.DataFrame:
        """The eight printed plans, with 11-13 built once where it is listed twice."""
        return self.printed[self.printed.index.str.isdecimal()]

    @property
    def printed_points(self) -> Floats:
        """(cost, emissions) of the printed plans that serve the load."""
        return self.solutions.query("serves")[["investment", "emissions"]].to_numpy()

    @cached_property
    def fronts(self) -> dict[str, Front]:
        runs = {f"NDCCGA, seed {self.settings.seed + k}": run.state.front for k, run in enumerate(self.runs)}
        return runs | {LOCAL: self.local.front}

    @cached_property
    def confirmed(self) -> dict[str, bool]:
        """pandapower's verdict on every printed plan and every plan of every front, by the plan's text."""
        plans = np.concatenate([genes(self.printed["plan"]), *(front.plans for front in self.fronts.values())])
        return dict(zip((format_plan(network(), plan) for plan in plans), printed.confirmed(plans), strict=True))

    def margins(self, front: Front) -> pd.Series:
        """Per printed plan, the t/h that the front saves for the lower of its printed and true cost."""
        money = np.minimum(self.printed["investment"], self.printed["investment_millions"]).to_numpy(float)
        return (self.printed["emissions"] - attained(front.points, money)).round(2)

    def rival(self, front: Front, solution: str) -> str:
        """The cleanest plan of the front for the money of a printed one."""
        money = min(self.printed.loc[solution, ["investment", "investment_millions"]])
        return format_plan(network(), front.plans[front.points[:, COST] <= money][-1])

    def table2(self) -> pd.DataFrame:
        names = {
            "investment_millions": "investment, printed (M$)",
            "investment": "investment, ours (M$)",
            "emissions_t_per_hour": "CO2, printed (t/h)",
            "emissions": "CO2, ours (t/h)",
            "operation_millions_per_hour": "operation, printed (M$/h)",
            "operation": "operation, ours (M$/h)",
            "pns_mw": "PNS (MW)",
            "plan": "plan",
        }
        return self.printed[list(names)].rename(columns=names).reset_index()

    def summary(self) -> pd.DataFrame:
        """One row per front."""
        serving = self.solutions.index[self.solutions["serves"]]
        efforts = [(str(run.state.generation), *run.history[-1][:2]) for run in self.runs]
        efforts.append(("", self.local.assessments, self.local.opfs))
        rows = [("Table II, re-evaluated", "", "", "", *self._quality(self.printed_points), "")]
        for (name, front), (generations, assessments, opfs) in zip(self.fronts.items(), efforts, strict=True):
            matched = " ".join(serving[self.margins(front)[serving] >= 0]) or "none"
            rows.append((name, generations, f"{assessments:,}", f"{opfs:,}", *self._quality(front.points), matched))
        columns = ["front", "generations", "assessments", "OPFs solved", "plans", "cheapest (M$)"]
        return pd.DataFrame(rows, columns=[*columns, "hypervolume (%)", "solutions dominated or equalled"])

    def share(self, volume: float) -> float:
        """A hypervolume as a percentage of the local search's."""
        return 100 * volume / hypervolume(self.local.front.points, REFERENCE)

    def _quality(self, points: Floats) -> tuple[int, float, float]:
        cheapest = points[:, COST].min() if len(points) else np.nan
        return len(non_dominated(points)), cheapest, self.share(hypervolume(points, REFERENCE))

    def dominance(self) -> pd.DataFrame:
        serving = self.printed[self.printed["serves"]]
        table = pd.DataFrame({name: self.margins(front) for name, front in self.fronts.items()})
        table = table.loc[serving.index].replace(-np.inf, np.nan)
        plans = [self.rival(self.local.front, solution) for solution in serving.index]
        costs, emissions = self.local.front.points.T
        table["as clean for (M$)"] = [costs[emissions <= level].min() for level in serving["emissions"]]
        return table.assign(**{"plan of the local search": plans}).reset_index()

    def rates(self) -> pd.DataFrame:
        """The printed plans and their rivals from the local search under other emission rates."""
        serving = self.solutions.query("serves")
        rivals = [self.rival(self.local.front, solution) for solution in serving.index]
        table = pd.DataFrame({"solution": serving.index, "printed": serving["emissions_t_per_hour"].to_numpy()})
        for name, values in printed.emissions_by_rates(genes([*serving["plan"], *rivals])).items():
            theirs, ours = np.split(values, 2)
            table[name], table[f"{name}: saved"] = theirs, (theirs - ours).round(2)
        return table

    def volumes(self, variant: str) -> list[float]:
        return [self.share(run.history[-1].hypervolume) for run in self.variants[variant]]

    def diversity(self, variant: str) -> list[float]:
        return [100 * run.history[-1].distinct for run in self.variants[variant]]

    def ablation(self) -> pd.DataFrame:
        from scipy.stats import mannwhitneyu

        rows = []
        for name, runs in self.variants.items():
            volumes = self.volumes(name)
            cheapest = [run.state.front.points[:, COST].min(initial=np.inf) for run in runs]
            test = mannwhitneyu(volumes, self.volumes("NDCCGA"))
            rows.append(
                {
                    "variant": name,
                    "hypervolume (%)": np.median(volumes),
                    "worst": min(volumes),
                    "best": max(volumes),
                    "p against NDCCGA": np.nan if name == "NDCCGA" else test.pvalue,
                    "cheapest plan (M$)": np.median(cheapest),
                    "distinct plans (%)": np.median(self.diversity(name)),
                    "generations": np.median([run.state.generation for run in runs]),
                    "OPFs solved": np.median([run.history[-1].opfs for run in runs]),
                }
            )
        return pd.DataFrame(rows)

    def record(self, report: Report) -> None:
        """Record the printed plans, their rivals and NDCCGA's first front, for `reevaluate` to give again."""
        for name, row in self.printed.iterrows():
            numbers = row[["investment", "emissions", "pns_mw"]].to_dict()
            report.plan(f"solution {name}", "ieee24", row["plan"], **numbers)
        rivals = set(self.dominance()["plan of the local search"])
        for name in (next(iter(self.fronts)), LOCAL):
            for plan, cost, emissions, pns in front_table(self.fronts[name]).itertuples(index=False):
                if name != LOCAL or plan in rivals:
                    report.plan(name, "ieee24", plan, investment=cost, emissions=emissions, pns_mw=pns)


def front_table(front: Front) -> pd.DataFrame:
    columns = {"investment (M$)": COST, "CO2 (t/h)": EMISSIONS, "PNS (MW)": SHORTFALL}
    plans = [format_plan(network(), plan) for plan in front.plans]
    return pd.DataFrame({"plan": plans, **{name: front.scores[:, at] for name, at in columns.items()}})


def run(settings: Settings) -> Study:
    runs = run_tasks(searches.evolve, searches.full_jobs(settings), label="NDCCGA runs")
    small = run_tasks(searches.evolve, searches.ablation_jobs(settings), label="ablation")
    seeds = settings.ablation_seeds
    variants = {name: small[k * seeds : (k + 1) * seeds] for k, name in enumerate(searches.VARIANTS)}
    (local,) = run_tasks(searches.explore, [settings.pairs], label="local search")
    (enumerated,) = run_tasks(searches.enumerate_front, [settings.enumerate_to], label="enumeration")
    return Study(settings, printed.solutions(settings.allowed_pns_mw), runs, variants, local, enumerated)


def best_front(pairs: int = Settings.pairs) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The local search's front, the printed plans in the same model, and the optimal power flows it took.

    Both tables have `plan`, `investment` (M$), `emissions` (t/h) and `pns_mw`. The second is indexed by
    solution and adds `serves`, and `saved`: the t/h by which the front is cleaner for no more investment.
    """
    (found,) = run_tasks(searches.explore, [pairs], label="local search")
    columns = ["plan", "investment", "emissions", "pns_mw"]
    table = printed.solutions(allowed=0.0)
    table = table.loc[table.index.str.isdecimal(), [*columns, "serves"]]
    saved = table["emissions"] - attained(found.front.points, table["investment"].to_numpy())
    table = table.assign(saved=saved.round(2).where(table["serves"]))
    return front_table(found.front).set_axis(columns, axis=1), table, found.opfs
