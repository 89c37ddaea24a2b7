"""Table II in our model, and what its numbers say about the inputs that the paper omits.

A function without a `problem` is about the paper, and uses the default network whatever a run's parameters are.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from tep.arrays import Floats, Ints
from tep.engine.physics.solver.opf import Solver
from tep.engine.physics.verify import verify_all
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.network.case import Case
from tep.network.projects import in_service
from tep.studies.common import paper_table
from tep.studies.gomes.model import admitting_table2, genes, network, published_plans, stated, with_case

# Of MATPOWER's case24_ieee_rts, on the 138 kV side.
_TAPS = {"3-24": 1.03, "9-11": 1.03, "9-12": 1.03, "10-11": 1.02, "10-12": 1.02}
# t/MWh of heat, from RTS-GMLC's 210 lb/MMBtu for coal and 160 for its cleanest oil.
_COAL, _OIL = (pounds * 0.45359237e-3 * 3.412142 for pounds in (210, 160))
_ON_THE_LINE = ["3", "4", "6", "7", "8"]  # the solutions whose published operating cost is linear in their emissions
_COST_ROUNDING = 50  # per hour: Table II gives the operating costs to the nearest 100


def solutions(allowed: float) -> pd.DataFrame:
    """`evaluated` on the default network, with this much power not supplied allowed."""
    return evaluated(stated(allowed))


def feasible_solutions() -> pd.DataFrame:
    """Those of the eight plans that serve all load on the default network."""
    table = solutions(0.0)
    return table[table.index.str.isdecimal() & table["serves"]]


def evaluated(problem: Problem) -> pd.DataFrame:
    """Each of the `published_plans` with its published values and its values in this problem."""
    table, problem = published_plans(), admitting_table2(problem)
    plans = np.array([problem.encode(plan) for plan in table["plan"]])
    found = problem.assess(plans)
    published_investment = price_level(problem) * table["investment_millions"]
    return table.assign(
        plan=[problem.decode(plan) for plan in plans],
        investment=found.investment,
        money=np.minimum(found.investment, published_investment).round(6),  # what a rival plan may cost
        emissions=found.emissions,
        pns_mw=found.shed_mw.round(2),
        operation=found.generation.round(5),
        serves=found.feasible,
    )


def price_level(problem: Problem) -> float:
    """The mean cost of a circuit in an existing corridor, as a multiple of that on the default network."""
    corridors = problem.planning.case.corridors
    return round(float(corridors.cost[corridors.existing > 0].mean() / network().corridors.cost.mean()), 9)


def chance(plan: str, allowed: float, draws: int = 200) -> float:
    """`chance_in` the default network, with this much power not supplied allowed."""
    return chance_in(stated(allowed), plan, draws)


def chance_in(problem: Problem, plan: str, draws: int = 200) -> float:
    """The percentage of random plans with as many circuits that are feasible."""
    plans = np.random.default_rng(0).multivariate_hypergeometric(problem.upper, problem.encode(plan).sum(), draws)
    return float(100 * problem.assess(plans).feasible.mean())


def confirmed(planning: Planning, plans: list[str]) -> list[bool]:
    """Whether pandapower finds each plan's least-CO2 base case as stated and within every limit."""
    if not plans:
        return []
    problem = Problem(planning, allowed_shed_mw=0)
    batch = problem.dispatch(np.array([problem.encode(plan) for plan in plans]))
    points = [batch.point(row) for row in range(len(batch))]
    return [not findings for findings in verify_all(planning.case_at(0), points, planning.model)]


def load_factor(case: Case, plan: Ints) -> float:
    """The largest multiple of every load that the plan serves, to 0.001; NaN if it cannot serve half."""

    def serves(thousandths: int) -> bool:
        solver = Solver(case.scaled(thousandths / 1000), "none")
        return bool(solver.solve(in_service(case.corridors, plan)).feasible[0])

    low, high = 500, 1200  # the generators cannot supply 1.2 times the load
    if not serves(low):
        return np.nan
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if serves(middle) else (low, middle)
    return low / 1000


def feasibility(table: pd.DataFrame) -> pd.DataFrame:
    """Solution 1 under other published versions of the network; solution 5 with and without a new 6-10."""
    case, first, fifth = network(), table.at["1", "plan"], table.at["5", "plan"]
    units = case.generators

    def tapped(case: Case) -> Case:
        return case.with_corridors(tap=[_TAPS.get(label, 1.0) for label in case.corridors.labels])

    fixed = replace(case, generators=units.rows(units.bus != 6))
    fixed = fixed.with_buses(shunt_mvar=np.where(case.buses.bus == 6, -100, 0))
    condensers = np.isin(units.bus, paper_table("gomes", "table1")["bus"])
    rows = []
    for name, version, changed, plan in (
        ("1", "taps of 1, adjustable reactor (this study)", case, first),
        ("1", "MATPOWER's taps", tapped(case), first),
        ("1", "MATPOWER's fixed 100 MVAr reactor", fixed, first),
        ("1", "MATPOWER's taps and fixed reactor", tapped(fixed), first),
        ("1", "without Table I's condensers", replace(case, generators=units.rows(~condensers)), first),
        ("5", "taps of 1, adjustable reactor (this study)", case, fifth),
        ("5", "MATPOWER's taps and fixed reactor", tapped(fixed), fifth),
        ("5 and one 6-10", "taps of 1, adjustable reactor (this study)", case, f"{fifth} 6-10"),
    ):
        new = genes([plan])
        problem = stated(case=changed)
        point = problem.dispatch(new).point(0)
        shed = point.shed_mw.round(2)
        rows.append(
            {
                "solution": name,
                "network": version,
                "load shed (MW)": round(float(point.shed_mw.sum()), 2),
                "at buses": " ".join(map(str, case.buses.bus[shed > 0])),
                "load factor carried": load_factor(changed, new[0]),
                "pandapower agrees": confirmed(problem.planning, [plan])[0],
            }
        )
    return pd.DataFrame(rows)


def rate_sets(case: Case | None = None) -> dict[str, Floats]:
    """The case's emission rates, and two quite different sets."""
    generators = (case or network()).generators
    rates = generators.co2_t_per_mwh
    coal = np.array([name.endswith("coal") for name in generators.name])
    oil = np.array([name.endswith("oil") for name in generators.name])
    own = "RTS rates" if np.array_equal(rates, network().generators.co2_t_per_mwh) else "this run's rates"
    sets = {own: rates, "1 t/MWh for all fossil units": 1.0 * (coal | oil), "coal only": rates * coal}
    return {name: values for name, values in sets.items() if values.any()}


def least(plans: pd.Series | list[str], rates: Floats, problem: Problem | None = None) -> Floats:
    """The least emissions of each plan under these rates."""
    problem = problem or stated()
    changed = with_case(problem, problem.planning.case.with_generators(co2_t_per_mwh=rates))
    return np.asarray(changed.assess(list(plans)).emissions)


def reach(table: pd.DataFrame) -> pd.DataFrame:
    """What the published emissions ask of the fossil generators, whatever their rates."""
    _, fossil, coal = rate_sets().values()
    printed, output = table["emissions_t_per_hour"], least(table["plan"], fossil)
    ideal = least(table["plan"], np.where(coal > 0, _COAL, _OIL * fossil))
    columns = {"CO2, printed (t/h)": printed, "least fossil output (MW)": output, "t/MWh at most": printed / output}
    return pd.DataFrame(columns | {"efficiency at least (%)": 100 * ideal / printed})


def rescalings(table: pd.DataFrame) -> pd.DataFrame:
    """How near other rates come to the published emissions, each set scaled for the least worst error."""
    rates, fossil, coal = rate_sets().values()
    families = {
        "the RTS rates times any factor, as for a wrong unit of measure": [rates],
        "one rate for all fossil generators": [fossil],
        "one rate for coal and one for oil": [np.where(coal > 0, k, (50 - k) * fossil) / 50 for k in range(51)],
    }
    rows = []
    for name, sets in families.items():
        ratios = np.array([least(table["plan"], values) for values in sets]) / table["emissions_t_per_hour"].to_numpy()
        rows.append((name, len(sets), 100 * (np.ptp(ratios, axis=1) / (ratios.max(axis=1) + ratios.min(axis=1))).min()))
    return pd.DataFrame(rows, columns=["rates", "sets tried", "worst error of the best (%)"])


def offset_fit(table: pd.DataFrame) -> tuple[float, float, Floats]:
    """The published emissions as a straight line in the least fossil output: t/MWh, t/h, and each error in %."""
    output = reach(table)["least fossil output (MW)"].to_numpy()
    published = table["emissions_t_per_hour"].to_numpy()
    slope, offset = np.polyfit(output, published, 1)
    return slope, offset, 100 * ((slope * output + offset) / published - 1)


def clean_sets(table: pd.DataFrame) -> pd.DataFrame:
    """The error in % of each plan's emissions, for every choice of fossil types to count as clean; the best first."""
    generators = network().generators
    rates = generators.co2_t_per_mwh
    types = list(dict.fromkeys(generators.name[rates > 0]))
    published = table["emissions_t_per_hour"]
    errors = {}
    for count in range(len(types)):  # with all of them clean, nothing would be emitted
        for clean in combinations(types, count):
            emissions = least(table["plan"], np.where(np.isin(generators.name, clean), 0, rates))
            errors[", ".join(clean) or "none"] = 100 * (emissions / published - 1)
    found = pd.DataFrame(errors).T.rename_axis(index="counted as clean", columns=None)
    return found.loc[found.abs().max(axis=1).round(6).sort_values(kind="stable").index]


def cost_line() -> tuple[float, float, pd.DataFrame]:
    """Table II's own operating costs as a straight line in its emissions: the slope, the offset and each distance."""
    table = published_plans()
    table = table[table.index.str.isdecimal()]
    emissions, costs = table["emissions_t_per_hour"], 1e6 * table["operation_millions_per_hour"]
    slope, offset = np.polyfit(emissions[_ON_THE_LINE], costs[_ON_THE_LINE], 1)
    distance = costs - (slope * emissions + offset)
    columns = {
        "CO2, published (t/h)": emissions,
        "operation, published (€/h)": costs.round().astype(int),
        "above the line (€/h)": distance.round().astype(int),
        "within rounding": distance.abs() <= _COST_ROUNDING,
        "used in the fit": table.index.isin(_ON_THE_LINE),
    }
    return slope, offset, pd.DataFrame(columns)
