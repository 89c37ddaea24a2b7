"""IEEE 30 with Liu's 17 candidates in each scenario: the model and the swarm that the notebook's cells repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from tep.arrays import Floats
from tep.engine.evaluation.plans import Plans
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.network.builtin import builtin_case
from tep.network.case import Case, Corridors
from tep.operators.liu import move_particle, pso
from tep.studies.common import paper_table
from tep.studies.liu.settings import LINE_DATA, Columns, Settings, candidate_labels

Model = Callable[[Settings, int, float], Problem]  # from the parameters, the scenario and the factor on the load
Search = Callable[[Problem, int], Any]  # from a problem and a seed to a result with a `plan` and its `scores`
Recipe = Callable[[Settings], Search]


def equation_3(plans: Plans, p: Settings) -> Floats:
    """The total in M$, with operation charged on the new lines and their flow in place of the generation."""
    new_lines = plans.built()
    flow_mw = (plans.flow_mw * new_lines).sum(axis=1).round(2)
    usd_per_hour = p.flow_price * flow_mw + p.line_price * new_lines.sum(axis=1)
    operation = p.project_years * 8760 * usd_per_hour / 1e6
    return plans.investment + operation + plans.curtailment


def default_model(p: Settings, scenario: int, load: float) -> Problem:
    today = builtin_case("ieee30").with_generators(grows="limits")  # the load factor leaves cost curves as they are
    today = today.with_corridors(rating_mva=p.rating_factor * today.corridors.rating_mva)
    if p.voltage_band:
        today = today.with_buses(vmin_pu=p.voltage_band[0], vmax_pu=p.voltage_band[1])
    case = with_candidates(today, p).scaled(load, load)
    if scenario == 1:
        case = with_fixed_dispatch(case, today)
    hours = 8760 * sum((1 + p.discount_rate) ** -year for year in range(1, p.project_years + 1))
    shed_price = p.curtailment_price if scenario == 3 else None
    objective = partial(equation_3, p=p) if p.operation == "equation-3" else "total"
    return Problem(case, objective=objective, hours=hours, shed_price=shed_price)


def default_recipe(p: Settings) -> Search:
    return partial(
        pso,
        particles=p.particles,
        inertia=(p.inertia[0], p.inertia[-1]),
        move=partial(move_particle, cognitive=p.cognitive, social=p.social),
        stall=p.stall,
        iterations=p.iterations,
    )


def table_1(p: Settings) -> pd.DataFrame:
    """The candidate lines, with the values that the parameters change."""
    table = paper_table("liu", "table1")
    for name, column in LINE_DATA.items():
        if changes := getattr(p, name):
            lines = zip(candidate_labels(), table[column], strict=True)
            table[column] = [changes.get(label, value) for label, value in lines]
    return table


@lru_cache(8)
def candidates(p: Settings) -> Corridors:
    """`r-x` takes Table 1's two impedance columns as r and x, except on line 1, which would then have no x."""
    table = table_1(p)
    reactance = table.reactance_pu.to_numpy()
    susceptance = table.susceptance_pu.to_numpy()
    relabelled = (susceptance > 0) & (p.columns == "r-x")
    return Corridors.of(
        from_bus=table.from_bus,
        to_bus=table.to_bus,
        r_pu=np.where(relabelled, reactance, 0),
        x_pu=np.where(relabelled, susceptance, reactance),
        b_pu=np.where(relabelled, 0, susceptance),
        rating_mva=table.capacity_mw,
        cost=table.cost_musd,
        existing=0,
        max_new=1,
    )


def with_candidates(case: Case, p: Settings) -> Case:
    return replace(case, corridors=case.corridors.joined(candidates(p)))


def with_fixed_dispatch(case: Case, today: Case) -> Case:
    """The generators share today's load in proportion to their capacity, and the one at the slack bus adds the losses.

    Only the others supply the growth, because no candidate line reaches the slack bus.
    """
    generators = case.generators
    slack = case.buses.reference[case.generator_rows]
    slack_mw = today.generators.pmax_mw[slack].sum() * today.buses.pd_mw.sum() / today.generators.pmax_mw.sum()
    share = min((case.buses.pd_mw.sum() - slack_mw) / generators.pmax_mw[~slack].sum(), 1)
    fixed_mw = share * generators.pmax_mw
    return case.with_generators(
        pmin_mw=np.where(slack, generators.pmin_mw, fixed_mw),
        pmax_mw=np.where(slack, generators.pmax_mw, fixed_mw),
    )


@cache
def network(columns: Columns = "r-x") -> Case:
    """IEEE 30 with the candidates of Table 1, at the published load."""
    return with_candidates(builtin_case("ieee30").with_generators(grows="limits"), Settings(columns=columns))


def planning(scenario: int) -> Planning:
    """A scenario at the default parameters."""
    defaults = Settings()
    return default_model(defaults, scenario, defaults.stress).planning


def printed_plans() -> dict[int, str]:
    """Table 2 by scenario. A line that is listed twice is built once, as decisions are binary."""
    table = paper_table("liu", "plans")
    return {row.scenario: " ".join(dict.fromkeys(row.lines.split())) for row in table.itertuples()}


@dataclass(frozen=True)
class Scenario:
    """One problem of the study. Number 1 fixes the dispatch, 2 frees it, and 3 also allows curtailment."""

    number: int
    load_factor: float  # on every load and on the limits of every generator
    inputs: Settings
    model: Model = default_model
    n_minus_1: bool = False

    def problem(self) -> Problem:
        problem = self.model(self.inputs, self.number, self.load_factor)
        return Problem(problem, n_minus_1=True, islanding="skip") if self.n_minus_1 else problem
