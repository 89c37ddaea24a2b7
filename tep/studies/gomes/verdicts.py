"""The verdict on each claim. The paper reports one run, so claims on its search are held to our first."""

import numpy as np

from tep.search.front import COST, non_dominated
from tep.studies.common import Claims
from tep.studies.gomes.model import network
from tep.studies.gomes.study import Study

_SIGNIFICANCE = 0.05


def judge(study: Study) -> Claims:
    claims = Claims("gomes")
    _arithmetic(study, claims)
    _plans(study, claims)
    _fronts(study, claims)
    _effort(study, claims)
    _blocks(study, claims)
    return claims


def _arithmetic(study: Study, claims: Claims) -> None:
    for name, row in study.solutions.iterrows():
        claim, listed, reason = f"cost-{name}", row["investment"], "The listed circuits cost another sum."
        if row["listed_again"]:
            listed = study.printed.at[f"{name} as listed", "investment"]
            outcome = "as printed" if claims.within(claim, row["investment"]) else "still not the printed sum"
            reason = f"{row['listed_again']} is listed twice; once gives {row['investment']:g}, {outcome}."
        claims.compare(claim, listed, reason, otherwise="inconsistent")
    points = study.solutions[["investment_millions", "emissions_t_per_hour"]].to_numpy(float)
    kept = len(non_dominated(points))
    claims.check(
        "trade-off",
        kept == len(points),
        f"{kept} of {len(points)}",
        "One is dominated.",
        otherwise="inconsistent",
    )


def _plans(study: Study, claims: Claims) -> None:
    for name, row in study.solutions.iterrows():
        agreed = study.confirmed[row["plan"]]
        reason = "pandapower does not confirm our operating point."
        if not row["serves"]:
            reason = f"It sheds {row['pns_mw']:.1f} MW"
            reason += "." if "6-10" in row["plan"].split() else "; it is the only one without a new 6-10."
        claims.check(f"serves-{name}", row["serves"] and agreed, f"{row['pns_mw']:g} MW shed", reason)
        for claim, value, omitted in (
            (f"co2-{name}", row["emissions"], "emission rates"),
            (f"operation-{name}", row["operation"], "cost coefficients"),
        ):
            reason = f"No {omitted} are printed; the RTS ones give {value / claims.printed(claim):.2f} times this."
            claims.compare(claim, value, reason, otherwise="undetermined")
    falls = np.diff(study.printed_points[:, 1]) < 0
    claims.check("order", all(falls), f"{falls.sum()} of {len(falls)} steps", "The order is another one.")


def _fronts(study: Study, claims: Claims) -> None:
    front = study.runs[0].state.front
    cheapest = front.points[:, COST].min() if len(front.plans) else np.nan
    claims.compare("cheapest", cheapest, "The run ends without a plan at the printed cost.")
    for name, margin in study.margins(front)[study.solutions.index].items():
        claim = f"found-{name}"
        hits = sum(study.margins(run.state.front)[name] >= 0 for run in study.runs)
        runs = f" Runs that match or beat it: {hits} of {len(study.runs)}."
        if margin == -np.inf:
            claims.give(claim, "differs", "none", "The front has no plan so cheap." + runs)
        elif not study.confirmed[study.rival(front, name)]:
            claims.give(claim, "differs", "unconfirmed", "pandapower does not confirm our plan.")
        elif margin > 0:
            reason = "Cleaner for no more investment"
            reason += "." if study.solutions.at[name, "serves"] else ", and it serves the load."
            claims.give(claim, "improved", f"{margin:.1f} t/h less", reason + runs)
        else:
            obtained = f"{-margin:.1f} t/h more" if margin else "equal"
            claims.check(claim, margin == 0, obtained, "The best plan for this money emits more." + runs)

    local, serving = study.local.front, study.solutions.query("serves").index
    margins = study.margins(local)[serving]
    beaten = [name for name in serving if margins[name] > 0 and study.confirmed[study.rival(local, name)]]
    obtained = f"{len(beaten)} of {len(serving)} are dominated"
    if beaten:
        saved = f"{margins[beaten].min():.0f} to {margins[beaten].max():.0f} t/h"
        claims.give("pareto", "improved", obtained, f"A Pareto local search saves {saved} for no more money.")
    else:
        claims.give("pareto", "reproduced", obtained)


def _effort(study: Study, claims: Claims) -> None:
    run, options = study.runs[0], study.settings.options
    generations, assessments = run.state.generation, run.history[-1].assessments
    settled = run.state.quiet >= options.patience
    # Even a count near the printed one would only reflect the threshold that we chose.
    reason = "The threshold is not printed. Ours " + ("ends the run here." if settled else "is not met yet.")
    claims.give("effort-generations", "undetermined", f"{'' if settled else 'over '}{generations}", reason)
    theirs = claims.printed("effort-opfs") / claims.printed("effort-generations")
    reason = (
        f"We assess {assessments / generations:,.0f} plans a generation and the paper {theirs:,.0f}. "
        "The count hangs on its stopping threshold, mutation rate and repairs, which are not printed."
    )
    claims.compare("effort-opfs", assessments, reason, otherwise="undetermined")


def _blocks(study: Study, claims: Claims) -> None:
    from scipy.stats import mannwhitneyu

    for claim, variant, measure, what in (
        ("block-improvement", "no improvement block", study.volumes, "hypervolume"),
        ("block-tabu", "no tabu lists", study.diversity, "distinct plans"),
    ):
        whole, without = measure("NDCCGA"), measure(variant)
        p = mannwhitneyu(whole, without, alternative="greater").pvalue
        obtained = f"{what}: {np.median(whole):.1f} % with, {np.median(without):.1f} % without"
        reason = f"At an equal budget over {len(whole)} seeds, no gain is shown (one-sided p = {p:.2f})."
        otherwise = "differs" if len(whole) > 3 else "undetermined"  # too few seeds for any test to tell
        claims.check(claim, p < _SIGNIFICANCE, obtained, reason, otherwise=otherwise)


def headline(study: Study) -> str:
    """The findings in a few computed sentences."""
    table, first = study.solutions, study.runs[0].state.front
    serving = table.index[table["serves"]]
    ratio = (table["emissions"] / table["emissions_t_per_hour"])[serving]
    failing = ", ".join(f"solution {name} sheds {mw:.0f} MW" for name, mw in table["pns_mw"].drop(serving).items())
    by_ga, by_search = (study.margins(front)[serving] for front in (first, study.local.front))
    volumes = study.summary()["hypervolume (%)"]
    others = ", ".join(str((study.margins(run.state.front)[serving] >= 0).sum()) for run in study.runs[1:])
    return f"""
    - **Printed plans.** {len(serving)} of {len(table)} serve the load{failing and "; " + failing}.
      The paper gives no emission rates; under the RTS ones those {len(serving)} emit {ratio.min():.1f} to
      {ratio.max():.1f} times what is printed.
    - **NDCCGA.** After {study.runs[0].state.generation} generations of {study.settings.population} plans and
      {study.runs[0].history[-1].opfs:,} optimal power flows, our first run dominates or equals
      {(by_ga >= 0).sum()} of those {len(serving)} plans{others and f" (with other seeds: {others})"}.
    - **Beyond the paper.** A Pareto local search dominates {(by_search > 0).sum()} of them and equals
      {(by_search == 0).sum()}, saving up to {by_search.max():.0f} t/h of CO₂ for no more investment, with
      {study.local.opfs:,} optimal power flows. The printed plans reach {volumes[0]:.1f} % of its
      hypervolume, and that NDCCGA run {volumes[1]:.1f} %.
    """


def checks(study: Study) -> str:
    """What enumeration and pandapower say of the fronts."""
    exact, ceiling, local = study.enumerated, study.settings.enumerate_to, study.local.front.points
    ours = set(map(tuple, local[local[:, COST] <= ceiling].tolist()))
    hits = sum(tuple(point) in ours for point in exact.front.points.tolist())
    unit, agreed = network().cost_unit, study.confirmed
    enumerated = "none serves the load"
    if len(exact.front.plans):
        enumerated = (
            f"the cheapest that serves the load costs {exact.front.points[0, COST]:g} {unit}. "
            f"Points on their front: {len(exact.front.plans)}, of which the local search finds {hits}"
        )
    return (
        f"Of all {exact.opfs:,} plans that cost at most {ceiling:g} {unit}, {enumerated}.\n\n"
        f"pandapower confirms the operating point of {sum(agreed.values()):,} of the {len(agreed):,} plans "
        "in Table II and on these fronts, with shed load as stated."
    )


def stopping(study: Study) -> str:
    """Where the first run would have ended under the paper's rule read to the letter."""
    history = study.runs[0].history
    first = next((number for number, generation in enumerate(history) if generation.quiet), None)
    if first is None:
        return "In the first run the front changes by more than the threshold in every generation."
    return (
        f"Read to the letter (`patience = 1`), the rule would end the first run at generation {first}, with "
        f"a hypervolume of {study.share(history[first].hypervolume):.1f} %. It ran for {len(history) - 1} "
        f"generations and reached {study.share(history[-1].hypervolume):.1f} %."
    )


def repairs(study: Study) -> str:
    """How much work the constructive heuristic has."""
    shares = [100 * generation.unacceptable for generation in study.runs[0].history]
    return (
        f"The constructive heuristic acts only on plans that shed too much load. In the first run they are "
        f"{shares[0]:.1f} % of the random population, and {np.mean(shares[1:]):.2f} % of later ones."
    )
