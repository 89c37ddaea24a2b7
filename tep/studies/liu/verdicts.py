"""The verdict on each of Liu's claims. Those on plans and searches rest on the literal reading."""

import numpy as np

from tep.studies.common import Claims, paper_table
from tep.studies.liu.experiments import TIE, Outcome, Study
from tep.studies.liu.model import SCENARIOS, Reading, genes, network, printed_plans


def judge(study: Study) -> Claims:
    claims = Claims("liu")
    _network(claims)
    _arithmetic(claims)
    for scenario in SCENARIOS:
        _scenario(claims, study, scenario)
    curtailed = study.results["literal", 3].printed.curtailment
    reason = "Neither the price of curtailment nor the stress that calls for it is given."
    claims.compare("operation-curtailment", curtailed, reason, otherwise="undetermined")
    for scenario in SCENARIOS[1:]:
        reason = f"It hangs on the fixed dispatch and the load. Stressed: {_percent(study, 'stressed', scenario)}."
        claims.compare(f"saving-{scenario}", saving(study, "literal", scenario), reason, otherwise="undetermined")
    return claims


def saving(study: Study, reading: str, scenario: int) -> float:
    """Of a scenario's optimum on scenario 1's, in per cent; NaN if either has no acceptable plan."""
    return 100 * (1 - study.results[reading, scenario].optimum.total / study.results[reading, 1].optimum.total)


def summary(study: Study) -> str:
    """The findings as a Markdown list."""
    lines, settings = [], study.settings
    for name, reading in settings.readings.items():
        lines.append(f"- **{name.capitalize()} reading** (load × {reading.load_factor:g}):")
        for scenario in SCENARIOS:
            result = study.results[name, scenario]
            lines.append(
                f"  - Scenario {scenario}. Optimum: {_plan(result.optimum)}, which the swarm reaches in "
                f"{result.hits} of {settings.trials} runs. Printed plan: {_cost(result.printed)}."
            )
    lines.append(
        f"- Freeing the dispatch saves {_percent(study, 'literal', 2)} under the literal reading and "
        f"{_percent(study, 'stressed', 2)} under the stressed one; with curtailment as well, "
        f"{_percent(study, 'literal', 3)} and {_percent(study, 'stressed', 3)}."
    )
    return "\n".join(lines)


def _network(claims: Claims) -> None:
    case = network()
    buses, branches = case.buses, case.corridors.existing.sum()
    counts = {"buses": len(buses), "units": len(case.generators), "loads": np.count_nonzero(buses.pd_mw)}
    for name, value in {**counts, "mw": buses.pd_mw.sum(), "mvar": buses.qd_mvar.sum()}.items():
        claims.compare(f"network-{name}", value, "The borrowed case is not the paper's in this respect.")
    lines = (case.corridors.existing * (case.corridors.r_pu > 0)).sum()
    reason = f"IEEE 30 has {branches} branches, of which {lines} have resistance; the paper lists none."
    claims.compare("network-lines", lines, reason)
    table = paper_table("liu", "table1")
    larger = (table.susceptance_pu > table.reactance_pu).sum()
    existing = ((case.corridors.b_pu > case.corridors.x_pu) * case.corridors.existing).sum()
    reason = "The columns look like resistance and reactance; the parameter columns gives both readings."
    found = f"b exceeds x on {larger} of {len(table)} candidates and {existing} of {branches} existing branches"
    claims.check("table1-columns", larger == 0, found, reason, otherwise="undetermined")


def _arithmetic(claims: Claims) -> None:
    table, problem = paper_table("liu", "plans").set_index("scenario"), Reading().problem(2)
    for row in table.itertuples():
        listed, scenario = row.lines.split(), row.Index
        reason = "Table 2 lists a line twice, though each is either built or not."
        claims.compare(f"lines-{scenario}", len(listed), reason, otherwise="inconsistent")
        cost = float(problem.investment(genes(printed_plans()[scenario])))
        repeated = sum(problem.investment(genes(line)) for line in listed)
        reason = "Table 1 does not give it" + (
            f", nor with the repeated line paid twice ({repeated:g})." if repeated != cost else "."
        )
        claims.compare(f"investment-{scenario}", cost, reason, otherwise="inconsistent")
        terms = row.investment_musd + row.operation_musd + row.curtailment_musd
        claims.compare(f"total-{scenario}", terms, "The terms do not add up to it.", otherwise="inconsistent")
    saved = 100 * (1 - table.total_musd / table.total_musd[1])
    for scenario in SCENARIOS[1:]:
        claims.compare(f"percent-{scenario}", saved[scenario], "Table 3 does not give it.", otherwise="inconsistent")
    reason = "The sentence names the two scenarios in the wrong order."
    claims.check("percent-order", saved[3] < saved[2], _yes(saved[3] < saved[2]), reason, otherwise="inconsistent")


def _scenario(claims: Claims, study: Study, scenario: int) -> None:
    result, stressed = study.results["literal", scenario], study.results["stressed", scenario]
    printed, swarm = result.printed, result.swarm
    reason = f"It is {printed.shortfall_mw:g} MW short with the borrowed ratings."
    claims.check(f"feasible-{scenario}", printed.acceptable, _yes(printed.acceptable), reason)
    reason = "The paper gives no cost coefficients; this is generation cost with borrowed ones."
    claims.compare(f"operation-{scenario}", printed.generation, reason, otherwise="undetermined")

    found = _plan(swarm)
    reason = (
        f"The printed plan in the same model, with borrowed ratings and costs: {_cost(printed)}. "
        f"Stressed, ours: {_cost(stressed.swarm)}; printed: {_cost(stressed.printed)}."
    )
    if (genes(swarm.plan) == genes(printed.plan)).all():
        claims.give(f"search-{scenario}", "reproduced", found)
    else:
        better = swarm.acceptable and not swarm.total > printed.total - TIE
        claims.give(f"search-{scenario}", "improved" if better else "differs", found, reason)

    iterations = float(np.median([len(flight.scores) - 1 for flight in result.flights]))
    reason = "This is our median run; the swarm's settings and its rule for discrete positions are not given."
    claims.compare(f"convergence-{scenario}", iterations, reason, otherwise="undetermined")


def _cost(outcome: Outcome) -> str:
    return f"{outcome.total:.1f} M$" if outcome.acceptable else "not acceptable"


def _plan(outcome: Outcome) -> str:
    return f"{outcome.plan or 'no new line'} at {_cost(outcome)}" if outcome.acceptable else "none acceptable"


def _percent(study: Study, reading: str, scenario: int) -> str:
    saved = saving(study, reading, scenario)
    return "an unknown share" if np.isnan(saved) else f"{saved:.1f} %"


def _yes(holds: bool) -> str:
    return "yes" if holds else "no"
