"""Interpretations of what the paper omits, tried on its published plans.

An interpretation explains a plan if the plan is feasible under it, and is no longer feasible once any one addition is
put off by a year. To try another, add it to `INTERPRETATIONS`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.evaluator import Evaluator
from tep.engine.evaluation.subproblem import OutageModel, Subproblem
from tep.engine.physics.solver.formulation import Objective
from tep.engine.physics.solver.opf import Solver
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.states import CONTINGENCY
from tep.network.case import Case
from tep.network.projects import in_service
from tep.operators.das.strategies import reactive_sources
from tep.studies.common import Claims, paper_table
from tep.studies.das.plans import l_indices, with_room
from tep.studies.das.problems import YEARS, planning, published

_BATCH = 64  # contingencies at a time, as the first failure settles a plan


class Interpretation(NamedTuple):
    change: Callable[[Planning], Planning] | None = None
    # The generators' limits in a contingency, from the base case and its circuits.
    limits: Callable[[Case, Ints], Case] | None = None
    outage_model: OutageModel = "ac"


def _rated(share: float, problem: Planning) -> Planning:
    return replace(problem, case=problem.case.with_corridors(rating_mva=share * problem.case.corridors.rating_mva))


def _frozen_sources(case: Case, circuits: Ints) -> Case:
    """The reactive sources keep their output of the base case at least losses."""
    units = case.generators
    is_source = reactive_sources(case)
    output = Solver(case, "losses").solve(circuits).q_mvar[0]
    return case.with_generators(
        qmin_mvar=np.where(is_source, output, units.qmin_mvar),
        qmax_mvar=np.where(is_source, output, units.qmax_mvar),
    )


def _ramped(share: float, objective: Objective, case: Case, circuits: Ints) -> Case:
    """Each generator but those at the slack bus stays within a share of its capacity of its base-case output."""
    units = case.generators
    output = Solver(case, objective).solve(circuits).p_mw[0]
    ramp = np.where(case.buses.reference[case.generator_rows], 1, share) * units.pmax_mw
    return case.with_generators(
        pmin_mw=np.clip(output - ramp, units.pmin_mw, units.pmax_mw),
        pmax_mw=np.clip(output + ramp, units.pmin_mw, units.pmax_mw),
    )


AS_MODELLED = "as in the model"
INTERPRETATIONS = {
    AS_MODELLED: Interpretation(),
    "linearised contingencies": Interpretation(outage_model="linear"),
    "5 % voltage band in contingencies": Interpretation(partial(replace, outage_band=0.05)),
    "reactive sources keep their base-case output": Interpretation(limits=_frozen_sources),
    "redispatch within 25 % of capacity, from least cost": Interpretation(limits=partial(_ramped, 0.25, "cost")),
    "redispatch within 10 % of capacity, from least losses": Interpretation(limits=partial(_ramped, 0.1, "losses")),
    "no redispatch, from least losses": Interpretation(limits=partial(_ramped, 0, "losses")),
    "ratings at 95 %": Interpretation(partial(_rated, 0.95)),
    "ratings at 90 %": Interpretation(partial(_rated, 0.9)),
    "ratings at 80 %": Interpretation(partial(_rated, 0.8)),
}


class Fit(NamedTuple):
    fails: tuple[int, ...]  # the years in which the plan is not feasible
    needed: int
    additions: int  # a corridor counts once for each year that builds in it

    @property
    def explains(self) -> bool:
        return not self.fails and self.needed == self.additions

    def __str__(self) -> str:
        return f"fails in year {self.fails[0]}" if self.fails else f"needs {self.needed} of {self.additions}"


def fit(problem: Planning, plan: str, name: str = AS_MODELLED) -> Fit:
    """The L-index limit is left out, as its dispatch is an interpretation of its own."""
    change, limits, outage_model = INTERPRETATIONS[name]
    problem = replace(with_room(change(problem) if change else problem, plan), l_index_limit=None)
    years = [Subproblem(problem.stage(stage), outage_model) for stage in range(problem.stages)]

    def is_feasible(stage: int, built: Ints) -> bool:
        year = years[stage]
        genes = year.genes(built[None])[None]
        is_base_case = year.states[:, CONTINGENCY] == BASE_CASE
        if year.probe(genes, year.states[is_base_case]).any():
            return False
        if limits:
            case = limits(year.planning.case_at(0), in_service(problem.case.corridors, built))
            year = Subproblem(replace(year.planning, case=case, growth=(1.0,), scale_generation=False), outage_model)
        contingencies = year.states[year.states[:, CONTINGENCY] > BASE_CASE]
        batches = np.array_split(contingencies, len(contingencies) // _BATCH + 1)
        if any(year.probe(genes, batch).any() for batch in batches):
            return False
        return not problem.limits_redispatch or _has_secure_dispatch(year.planning, built)

    def is_needed(stage: int, corridor: int) -> bool:
        one_fewer = standing[stage].copy()
        one_fewer[corridor] -= 1
        return not is_feasible(stage, one_fewer)

    new = problem.parse(plan)
    standing = new.cumsum(axis=0)
    additions = np.argwhere(new).tolist()
    fails = tuple(stage + 1 for stage, built in enumerate(standing) if not is_feasible(stage, built))
    needed = len(additions) if fails else sum(is_needed(*addition) for addition in additions)
    return Fit(fails, needed, len(additions))


def _has_secure_dispatch(year: Planning, built: Ints) -> bool:
    """By the thorough search of the full check, which is always in full AC."""
    found = Evaluator(year, 1).secure_dispatch(year.circuits(built[None])[0], 0, 0)
    return found is not None and found.is_secure


def discount_factors() -> list[tuple[str, str, str]]:
    """Worked back from two published present values. Each row is an input, its value and its source."""
    claims = Claims("das")
    table_2, table_3 = ([claims.printed(f"{table}-cost{year}") for year in (1, 2, 3)] for table in ("t2", "t3"))
    third = (claims.printed("t2-cost") - table_2[0]) / table_2[2]  # that plan builds nothing in year 2
    second = (claims.printed("t3-cost") - table_3[0] - third * table_3[2]) / table_3[1]
    return [
        ("Discount factor, year 3", f"{third:.3f}", "the present value of Table II"),
        ("Discount factor, year 2", f"{second:.3f}", "the present value of Table III"),
    ]


def load_factors() -> list[tuple[str, str, str]]:
    """Those that give the published L-indices of Table II."""
    garver = planning("garver")
    factors = np.arange(100, 151) / 100
    grown = [replace(garver, growth=(factor,) * YEARS, scale_generation=True) for factor in factors]
    indices = np.array([l_indices(problem, published("t2").plan, "least reactive support") for problem in grown])
    published_indices = paper_table("das", "yearly", index_col=["id", "year"])["l_index"]
    rows = []
    for year in (2, 3):
        wanted = float(published_indices["t2", year])
        at = np.abs(indices[:, year - 1] - wanted).argmin()
        why = f"the best of {len(factors)} for the L-index of Table II: {indices[at, year - 1]:.4f} against {wanted}"
        rows.append((f"Load factor, year {year}", f"{factors[at]:.2f}", why))
    return rows


def generator_limits() -> list[tuple[str, str, str]]:
    """The factors on Garver's generator limits in year 3 that suit both of its published plans."""

    def fit_at(factor: float, plan_id: str) -> Fit:
        row = published(plan_id)
        return fit(replace(planning(row.problem), scale_generation=(1.0, 1.0, factor)), row.plan)

    factors = np.arange(100, 121) / 100
    suitable = [factor for factor in factors if fit_at(factor, "t2").explains and not fit_at(factor, "t3").fails]
    window = f"{suitable[0]:.2f} to {suitable[-1]:.2f}" if suitable else "none"
    why = f"of {len(factors)} factors, those at which Table III's plan is feasible and Table II's needs every circuit"
    return [("Garver's generator limits, year 3", window, why)]
