"""The notebook's tables and sentences on planning without redispatch."""

import pandas as pd

from tep.studies.das import no_redispatch, side_studies
from tep.studies.das.experiments import Runs
from tep.studies.das.no_redispatch import FREE, IEEE24, interpretations, needs
from tep.studies.das.problems import TITLES, Published, dynamic_plan, published
from tep.studies.das.tables import outcomes


def plans(runs: Runs) -> pd.DataFrame:
    """Each published N-1 plan, and as a control our plan for the same table."""
    rows = []
    for row in _published(runs):
        candidates = {f"{row.title}: published": runs.published(row.id)}
        if ours := runs.ours(row.problem).get(row.planning):
            candidates[f"{row.title}: ours"] = ours
        for label, plan in candidates.items():
            found = needs(runs, row.problem, plan.plan)
            years = {f"year {number}": str(year) for number, year in enumerate(found.years, 1)}
            rows.append({"plan": label, "cost": plan.cost, "unit": runs.unit(row.problem), **years})
    return pd.DataFrame(rows)


def controls(runs: Runs) -> pd.DataFrame:
    """Whether just any first year of IEEE 24 is secure, or any that costs as much as the published one."""
    titles = ("the different plans of our trials", "the same, with random circuits up to the published cost")
    rows = [(title, *control) for title, control in zip(titles, no_redispatch.controls(runs), strict=True)]
    return pd.DataFrame(rows, columns=["first years", "plans", "secure dispatch found"])


def variations(runs: Runs) -> pd.DataFrame:
    """The published plans of Garver and IEEE 24, by what is held and by who balances."""
    rows = []
    for title, changes in {"free redispatch": FREE, **interpretations(runs)}.items():
        cells = {row.title: str(needs(runs, row.problem, row.plan, changes)) for row in _varied(runs)}
        rows.append({"interpretation": title, **cells})
    return pd.DataFrame(rows)


def explaining(runs: Runs) -> list[str]:
    """The interpretations under which some published plan is secure and needs all its additions."""
    return [
        title
        for title, changes in interpretations(runs).items()
        if any(
            needs(runs, row.problem, row.plan, changes).explains
            for row in (_published(runs) if changes == no_redispatch.HELD else _varied(runs))
        )
    ]


def searches(runs: Runs) -> pd.DataFrame:
    """The last stage of each search on IEEE 24, beside that year of the published sequential plan."""
    costs = runs.published("t7s").yearly
    rows = []
    for year, trials in enumerate(no_redispatch.four_stages(runs).years):
        rows.append({"search": f"sequential, year {year + 1}", "published plan": costs[year], **outcomes(trials)})
    trials = no_redispatch.from_published_sets(runs)
    rows.append({"search": "year 1, given the published sets", "published plan": costs[0], **outcomes(trials)})
    return pd.DataFrame(rows)


def evidence(runs: Runs) -> str:
    """What the published plans need without redispatch."""
    row = published("t7s")
    held = needs(runs, row.problem, row.plan)
    free = needs(runs, row.problem, row.plan, FREE)
    lines = [
        f"- {TITLES[row.problem]}, the published sequential plan. Without redispatch: {held}. With it: {free}.",
        f"- Its first year alone. Without redispatch: {held.years[0]}. With it: {free.years[0]}.",
    ]
    lines += [_other_system(runs, name) for name in runs.settings.names[1:] if name != IEEE24.name]
    return "\n".join(lines)


def found(runs: Runs) -> str:
    """The plans of the searches without redispatch."""
    ours = no_redispatch.plans(runs)
    theirs = runs.published("t7s")
    unit = runs.unit(IEEE24.name)
    titles = {
        "sequential": ("Sequential planning", theirs.cost),
        "sets": ("Stage 4 of year 1, given the published sets,", theirs.yearly[0]),
    }
    if no_redispatch.searched(runs).year_1:
        titles["sequential"] = "Planning year 1", theirs.yearly[0]
    lines = []
    for search, (title, cost) in titles.items():
        if plan := ours.get(search):
            against = f"{plan.cost:.1f} {unit} against the published {cost:.1f} {unit}"
            lines.append(f"- {title} gives `{plan.plan}`, at {against} ({plan.status}).")
        else:
            lines.append(f"- {title} found no plan with a secure dispatch.")
    return "\n".join(lines)


def _other_system(runs: Runs, name: str) -> str:
    row = dynamic_plan(name)
    theirs = needs(runs, name, row.plan)
    text = f"- {TITLES[name]}, the published dynamic plan. Without redispatch: {theirs}."
    if theirs.secure and not theirs.explains:
        text += " It has circuits to spare, so this interpretation does not explain it."
    if ours := runs.ours(name).get("dynamic"):
        plan = f"our plan of {ours.cost:.1f} {runs.unit(name)}"
        if needs(runs, name, ours.plan).secure:
            text += f" A secure dispatch was found for every year of {plan}."
        else:
            text += f" No secure dispatch was found for at least one year of {plan}."
    return text


def _published(runs: Runs) -> list[Published]:
    return [row for row in side_studies.searched_plans(runs) if row.problem != "garver"]


def _varied(runs: Runs) -> list[Published]:
    """IEEE 118 has no added sources, and takes the longest."""
    return [row for row in _published(runs) if row.problem != "ieee118-n1"]
