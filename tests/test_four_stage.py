"""The bee colony, the screens and the four-stage method, against enumeration and plain loops."""

import itertools
import random
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from deap import algorithms, base, creator, tools

from tep import operators
from tep.engine.evaluation.analysis import analyse
from tep.engine.evaluation.subproblem import Subproblem
from tep.engine.physics.solver.opf import Solver
from tep.errors import BudgetSpent, InputError
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.network.builtin import builtin_case
from tep.network.plan import parse_stages
from tep.operators.base import Individual, seeded
from tep.operators.das.stages import Guide, Planner, best, sequential
from tep.operators.das.strategies import (
    Screened,
    Screens,
    c3_is_reached,
    c4_is_examined,
    security_analysis,
    source_sizes,
    with_source_sizes,
)
from tep.studies.das.banks import as_candidate_banks
from tep.studies.das.problems import dynamic_plan, planning

short = partial(operators.four_stage, iterations=5)
GARVER, INTACT_GARVER = planning("garver-n1"), planning("garver")
SECURE = parse_stages(GARVER.case, dynamic_plan("garver-n1").plan)
SHORT_LIVED = INTACT_GARVER.parse("1-5 2-3 2-6x2 3-5x2 4-6x2")  # it serves two years and fails the third


def only(case, most, *labels):
    return case.with_corridors(max_new=most * np.isin(case.corridors.labels, labels))


def one_gene(**rules):
    """Two circuits from bus 6 stand, and Garver's system needs one more between buses 3 and 5."""
    case = builtin_case("garver6-dc")
    case = case.with_corridors(existing=case.corridors.existing + parse_stages(case, "4-6x3")[0])
    return Problem(only(case, 1, "3-5"), model="dc", workers=1, **rules)


class Bowl:
    upper = np.full(8, 5)
    bottom = np.array([0, 3, 0, 5, 1, 0, 2, 0])

    def score(self, plans):
        assert (plans >= 0).all() and (plans <= self.upper).all()
        return 1.0 + np.abs(plans - self.bottom).sum(axis=1)


def scored(problem, new, **screens):
    view = Screened(Subproblem(problem), Screens(**screens))
    return view, view.score(view.problem.genes(new)[None])[0]


def test_the_colony_finds_the_bottom_of_a_bowl_and_leaves_random_alone():
    state = random.getstate()
    assert all(Bowl.bottom.tolist() in operators.mabc(Bowl(), seed, limit=99) for seed in range(3))
    assert random.getstate() == state
    assert operators.mabc(Bowl(), 3, iterations=5) == operators.mabc(Bowl(), 3, iterations=5)


def test_onlookers_choose_in_proportion_to_nectar():
    pool = [Individual([0]), Individual([1])]
    pool[0].fitness.values, pool[1].fitness.values = (0,), (3,)
    with seeded(1):
        assert np.mean(operators.sel_nectar(pool, 4000)) == pytest.approx(0.25 / 1.25, abs=0.02)


def test_a_flight_without_neighbours_stays_on_the_line_through_the_best_plan():
    with seeded(1):
        flights = [
            operators.move_bee(
                [4, 0, 2, 0, 0, 0, 0, 0], sources=[], best=[2, 2, 2] + [0] * 5, problem=Bowl(), neighbours=0
            )
            for _ in range(100)
        ]
    assert {tuple(plan[:3]) for (plan,) in flights} == {(4, 0, 2), (3, 1, 2), (2, 2, 2), (1, 3, 2)}


def test_repairs_keep_a_corridors_limit_and_build_in_the_fixed_ones():
    problem = Problem(only(builtin_case("garver6"), 3, "2-6", "3-5"), growth=[1, 1, 1])
    assert operators.repair_limits([2, -1, 2, 0, 1, 9], problem=problem) == ([2, 0, 1, 0, 0, 3],)
    assert operators.repair_fixed([0, 0, 1, 0, 0, 0], problem=problem, fixed=[0, 1]) == ([0, 0, 1, 0, 0, 1],)


@pytest.mark.parametrize("make", [one_gene, partial(Problem, "garver6-dc", model="dc", growth=[1, 1.1], workers=1)])
def test_the_operators_work_in_deaps_own_algorithm(make):
    problem = make()
    if not hasattr(creator, "Bee"):
        creator.create("BeeFitness", base.Fitness, weights=(-1.0,))
        creator.create("Bee", list, fitness=creator.BeeFitness)
    with seeded(1):
        pool = [creator.Bee(operators.init_scout(problem=problem)) for _ in range(12)]
        toolbox = operators.toolbox(problem)
        toolbox.register("select", operators.sel_nectar)
        toolbox.register("mate", tools.cxUniform, indpb=0.5)
        for step in (partial(operators.move_bee, sources=pool), operators.mut_reroute, operators.repair_limits):
            toolbox.register("mutate", step, problem=problem)
            algorithms.eaSimple(pool, toolbox, 0.5, 0.9, 4, verbose=False)  # a gene out of bounds would be refused
    assert problem.evaluate(problem.best).feasible.all()


@pytest.mark.parametrize("search", [operators.mabc, operators.four_stage])
@pytest.mark.parametrize(
    ("role", "operator"),
    [
        ("select", tools.selTournament),
        ("select", operators.sel_tabu_tournament),
        ("move", tools.cxUniform),
        ("move", operators.move_particle),
        ("move", operators.move_strip),
        ("mutate", tools.mutUniformInt),
        ("mutate", partial(tools.mutUniformInt, low=0, up=9, indpb=0.1)),
        ("mutate", operators.mut_by_one),
        ("mutate", operators.mut_borrow_gene),
        ("initialise", operators.init_particle),
        ("repair", partial(operators.repair_to_budget, max_cost=300)),
        ("repair", operators.repair_congested),
    ],
)
def test_an_operator_of_deap_or_of_another_paper_fits(search, role, operator):
    plain, swapped = (Problem("garver6-dc", model="dc", workers=1) for _ in range(2))
    search(plain, 1, iterations=3)
    search(swapped, 1, iterations=3, **{role: operator})
    assert (swapped.opfs, swapped.history) != (plain.opfs, plain.history)
    assert swapped.evaluate(swapped.best).feasible.all()


def test_c3_reaches_the_first_failure_and_c4_one_year_of_each_network():
    assert c3_is_reached(np.array([0, 0, 2.5, np.nan, 1])).tolist() == [True, True, True, False, False]
    added = np.array([[[1], [0], [1]], [[0], [0], [0]]])  # the first plan builds in years 1 and 3
    assert c4_is_examined(added, "first").tolist() == [[True, False, True], [True, False, False]]
    assert c4_is_examined(added, "last").tolist() == [[False, True, True], [False, False, True]]


@pytest.mark.parametrize("search", [operators.mabc, operators.four_stage])
@pytest.mark.parametrize("growth", [[1], [1, 1]])
def test_both_searches_solve_a_problem_of_one_corridor(search, growth):
    problem = one_gene(growth=growth)
    search(problem, 1, iterations=2)
    assert problem.decode(problem.best).strip("; ") == "3-5"


def test_the_four_stages_minimise_the_total_cost_if_asked():
    case = only(builtin_case("ieee24-dc"), 1, "6-10", "7-8", "10-12", "14-16", "16-17", "15-24", "11-13")
    problem, every = (Problem(case.scaled(0.9), model="dc", objective="total", workers=1) for _ in range(2))
    table = every.evaluate(list(itertools.product((0, 1), repeat=7))).query("feasible")
    operators.four_stage(problem, 1, iterations=10)
    assert problem.history[-1][1] == table.total.min() < table.total[table.investment.idxmin()]


@pytest.mark.parametrize(
    "bad",
    [
        {"size": 0},
        {"limit": 1.5},
        {"strategies": "A"},
        {"band": (2, 1)},
        {"cost_limit": 0},
        {"c4_year": 1},
        {"outage_model": "dc"},
        {"dc_size": 0},
    ],
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        operators.four_stage(Problem("garver6", workers=1), 1, **bad)


@pytest.mark.parametrize("search", [operators.mabc, operators.four_stage])
def test_both_searches_reach_the_published_dc_optimum_of_garver(search):
    problem = Problem(Planning(builtin_case("garver6-dc"), "dc"), workers=1)
    for seed in range(3):
        search(problem, seed)
    assert problem.cost(problem.best) == 110


def test_the_four_stages_match_enumeration_on_a_small_secure_problem():
    case = builtin_case("garver6").with_reactive_sources({2: 500, 4: 500, 5: 500})
    small = Planning(only(case, 3, "2-3", "2-6", "3-5", "4-6"), n_minus_1=True)
    table = Problem(small, workers=1).evaluate(list(itertools.product(range(4), repeat=4)))
    planner = Planner(small)
    assert min(short(planner, seed).last.cost for seed in range(1, 6)) == table.investment[table.feasible].min()


@pytest.mark.parametrize("problem", [GARVER, GARVER.stage(0)])
def test_the_four_stages_record_their_improvements_in_the_problem(problem):
    expansion = Problem(problem, workers=1)
    operators.four_stage(expansion, 1, iterations=5)
    assert analyse(problem, expansion.new_circuits(expansion.best), verify=False).feasible
    assert 0 < expansion.history[0][0] < expansion.opfs


def test_the_four_stages_keep_to_a_budget():
    problem = Problem(GARVER, workers=1, budget=300)
    with pytest.raises(BudgetSpent):
        operators.four_stage(problem, 1)
    assert 200 < problem.opfs <= 300


@pytest.mark.parametrize("stop_early", [False, True])
def test_counts_are_those_of_a_plain_loop(stop_early):
    problem, draws = replace(GARVER, l_index_limit=None, connected=False), np.random.default_rng(0)
    news = [SECURE - draws.binomial(SECURE, 0.15) for _ in range(12)]
    solvers = {(s, lost): Solver(problem.case_at(s, lost), "none") for s in range(3) for lost in (False, True)}
    counts, passed = [], []
    for new in news:
        built = new.cumsum(axis=0)
        states = [(s, BASE_CASE) for s in range(3)] + [(s, k) for s in range(3) for k in np.flatnonzero(built[s])]
        holds = [solvers[s, k != BASE_CASE].solve(built[s] - (np.arange(15) == k)).feasible[0] for s, k in states]
        counts.append(holds.index(False) + 1 if stop_early and not all(holds) else len(holds))
        passed.append(all(holds))
    view = Screened(Subproblem(problem), Screens(stop_early=stop_early))
    plans = np.array([view.problem.genes(new) for new in news])
    scores = view.score(plans)
    view.score(plans)
    assert 0 < sum(passed) < len(passed)
    assert [score == problem.investment(new) for score, new in zip(scores, news, strict=True)] == passed
    assert view.count.total == 2 * sum(counts)
    assert view.count.distinct == sum(dict(zip(map(bytes, plans), counts, strict=True)).values())


@pytest.mark.parametrize("screens", [{"corridors": (7, 9)}, {"corridors": (2, 5)}, {"u_lim": 413.73}])
def test_a_screened_plan_is_neither_solved_nor_accepted(screens):
    view, score = scored(GARVER, SECURE, **screens)
    assert (view.count.total, view.problem.opfs, view.accepted) == (0, 0, [])
    assert score > scored(GARVER, SECURE, corridors=(6, 6), u_lim=414)[1] == 413.73


def test_only_allowed_corridors_take_circuits():
    view = Screened(Subproblem(GARVER), Screens(allowed=(3, 8)))
    assert np.flatnonzero(
        np.sum(operators.mabc(view, 1, iterations=2), axis=0).reshape(3, -1).any(axis=0)
    ).tolist() == [3, 8]


def test_a_network_examined_only_in_its_first_year_misleads_the_search_but_not_its_result():
    first, last, always = (scored(INTACT_GARVER, SHORT_LIVED, year=year) for year in ("first", "last", None))
    assert first[1] == 200 < min(last[1], always[1])
    assert [view.count.total for view, _ in (first, last, always)] == [1, 1, 3]
    guide = Guide(starts=(GARVER.parse("1-5 2-3 2-5 2-6x2 3-5x2 4-6x3"),))
    planner = Planner(GARVER, incumbent=SECURE, guides={1: guide})
    step = short(planner, 1, strategies=("start", "C4"), c4_year="first").last
    assert step.believed < step.cost <= 413.73
    assert analyse(GARVER, step.plan, verify=False).feasible


def test_overloads_are_those_of_a_hand_calculation():
    # Bus 4 draws 160 MW over two circuits of 120 MVA, so either alone is overloaded; bus 2's four have room.
    new = parse_stages(GARVER.case, "1-3x3 2-6x4 3-5x4 4-6x2")
    overloaded = security_analysis(Subproblem(GARVER.stage(0)), new).overloaded
    assert [GARVER.case.corridors.labels[row] for row in np.flatnonzero(overloaded)] == ["4-6"]


def test_sized_sources_carry_their_plan_and_the_optimum_and_none_do_not():
    new = INTACT_GARVER.parse("1-5 2-3x2 2-6 3-5x2 4-6x2; 2-6; 2-6 3-5")
    sizes, _ = source_sizes(INTACT_GARVER, new)
    assert Problem(with_source_sizes(INTACT_GARVER, sizes)).evaluate(dynamic_plan("garver").plan).feasible.all()
    assert sizes.max() < 200
    assert analyse(with_source_sizes(INTACT_GARVER, sizes), new, verify=False).feasible
    assert not analyse(with_source_sizes(INTACT_GARVER, 0 * sizes), new, verify=False).feasible


@pytest.mark.parametrize("name", ["garver", "garver-n1"])
def test_dynamic_planning_is_never_more_expensive_than_the_sequential_plan_it_starts_from(name):
    problem = planning(name)
    first = sequential(problem, lambda year: [short(Planner(year), 1)])
    step = short(Planner(first.with_sources_held(problem), incumbent=first.plan), 2).last
    assert step.cost == problem.investment(step.plan) <= problem.investment(first.plan)
    assert step.given or step.cost < problem.investment(first.plan)
    assert analyse(first.with_sources_held(problem), step.plan, verify=False).feasible


def test_the_l_index_limit_changes_the_plan():
    loose, tight = (replace(INTACT_GARVER, l_index_limit=limit).stage(0) for limit in (0.4, 0.15))
    cheap, dear = (best([operators.four_stage(Planner(one), seed) for seed in (1, 2)]).last for one in (loose, tight))
    assert cheap.cost < dear.cost
    assert analyse(tight, dear.plan, verify=False).feasible
    assert [violation.kind for violation in analyse(tight, cheap.plan, verify=False).violations] == ["l_index"]


def test_trials_do_not_depend_on_the_memory_that_they_share():
    planner = Planner(GARVER)
    short(planner, 1)
    shared, alone = short(planner, 2), short(Planner(GARVER), 2)
    assert (shared.opfs, shared.last[1:]) == (alone.opfs, alone.last[1:])


HELD = replace(GARVER, redispatch=0, l_index_limit=None)
CHEAPEST = GARVER.parse("1-5 2-5 2-6x3 3-5x2 4-6x3; 3-5; 2-6")  # that we know with free redispatch
ROBUST = GARVER.parse("1-2 2-6x3 3-4 3-5x4 4-6x2; 2-3x3 4-6; 1-2 2-6")


@pytest.mark.parametrize("stop_early", [False, True])
def test_a_search_for_a_secure_dispatch_comes_last_and_counts_as_the_problem_counts_it(stop_early):
    """The last plan fails a contingency of year 3, so no dispatch is sought for years 1 and 2 either."""
    free = replace(HELD, redispatch=None)
    short_of_one = GARVER.parse("1-5 2-5 2-6x3 3-5x2 4-6x3; 3-5")
    plans = (ROBUST, CHEAPEST, short_of_one)
    scores = []
    for new, searches in zip(plans, (3, 1 if stop_early else 3, 0), strict=True):
        view, score = scored(HELD, new, stop_early=stop_early)
        assert view.count.total == scored(free, new, stop_early=stop_early)[0].count.total + 200 * searches
        scores.append(score)
    assert HELD.investment(ROBUST) == scores[0] < scores[1] < scores[2]


def test_the_security_analysis_seeks_no_secure_dispatch():
    problems = Subproblem(HELD), Subproblem(replace(HELD, redispatch=None))
    held, free = (security_analysis(problem, CHEAPEST) for problem in problems)
    assert (held.failed, held.opfs, problems[0].opfs) == ((), free.opfs, problems[1].opfs)


def test_the_sources_keep_their_sizes_without_redispatch():
    assert source_sizes(HELD, ROBUST)[0].min() == 1000 > source_sizes(GARVER, ROBUST)[0].max()


@pytest.mark.slow
@pytest.mark.parametrize("problem", [HELD.stage(0), HELD], ids=["one year", "three years"])
def test_the_four_stages_return_a_plan_with_a_secure_dispatch(problem):
    held, free = Problem(problem, workers=1), Problem(problem, redispatch=None, workers=1)
    for one in (held, free):
        operators.four_stage(one, 1, iterations=10)
    assert analyse(problem, held.new_circuits(held.best), verify=False).feasible
    assert not analyse(problem, free.new_circuits(free.best), verify=False).feasible


def test_a_bank_is_no_corridor_of_the_band():
    problem = as_candidate_banks(GARVER.stage(0), 100, 0.01)
    new = problem.parse("1-2 2-6x3 3-4 3-5x4 4-6x2 shunt:2 shunt:4 shunt:5")
    assert scored(problem, new, corridors=(5, 5))[1] == 332 < scored(problem, new, corridors=(8, 8))[1]
