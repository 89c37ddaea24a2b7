"""The AC lower bound: tight on the standard problems, and never above a plan that works."""

import itertools
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import tep
from tep.engine.bounds import small_matrices
from tep.engine.bounds.areas import _ranges
from tep.engine.bounds.bound import bound_ac
from tep.engine.bounds.choices import Budget, MasterProblem
from tep.engine.bounds.circuits import Circuits
from tep.engine.bounds.cuts import cut
from tep.engine.bounds.disjunctive import solve_dc
from tep.engine.bounds.parts import cheapest, split
from tep.engine.bounds.relaxation import Relaxation
from tep.engine.bounds.state import State
from tep.engine.bounds.transport import transport
from tep.engine.bounds.tree import Tree
from tep.engine.physics.dispatch import dispatch
from tep.engine.physics.point import admittances
from tep.engine.physics.solver.opf import Solver
from tep.engine.physics.topology import outages, without
from tep.errors import InputError, SolverError
from tep.models.planning import Planning
from tep.network.builtin import builtin_case
from tep.network.case import Buses, Case, Corridors, Generators
from tep.network.plan import parse_stages


@pytest.mark.parametrize(
    ("name", "sources", "plan", "optimum"),
    [
        ("garver6", {}, "2-6x2 3-5x2 4-6x2", 160),
        ("garver6", {2: 1000, 4: 1000, 5: 1000}, "2-6 3-5 4-6x2", 110),
        ("ieee24", {}, "6-10 7-8 14-16", 86),
    ],
)
def test_the_static_gaps_close(name, sources, plan, optimum):
    planning = Planning(builtin_case(name).with_reactive_sources(sources))
    new = parse_stages(planning.case, plan)
    assert dispatch(planning.case, planning.case.corridors.existing + new[0]).feasible
    certificate = bound_ac(planning, incumbent=new)
    assert (certificate.status, certificate.lower_bound, certificate.gap) == ("optimal", optimum, 0)


def test_a_bound_without_a_plan_claims_no_optimum():
    certificate = bound_ac(Planning(builtin_case("garver6")))
    assert (certificate.status, certificate.lower_bound) == ("limit", 160)
    assert certificate.new is certificate.investment is certificate.gap is None


def test_an_incumbent_below_the_bound_is_not_certified():
    planning = Planning(builtin_case("garver6"), growth=(1.6,), scale_generation=False)
    with pytest.raises(SolverError, match="was taken as feasible"):
        bound_ac(planning, incumbent=parse_stages(planning.case, "2-6x5 3-5x5 4-6x5"))


def test_less_effort_gives_a_weaker_bound():
    planning = Planning(builtin_case("garver6"), n_minus_1=True)
    least, more = (bound_ac(planning, effort=effort).lower_bound for effort in (1e-6, 0.5))
    assert least < more <= 180


def test_load_beyond_all_generation_is_proved_infeasible():
    certificate = bound_ac(Planning(builtin_case("garver6"), growth=(1.6,), scale_generation=False))
    assert (certificate.status, certificate.lower_bound) == ("infeasible", math.inf)


def random_corridors(random):
    def sometimes(chance, values, otherwise):
        return np.where(random.random(6) < chance, values, otherwise)

    pairs = random.permuted(list(itertools.combinations([7, 3, 9, 4], 2)), axis=1)
    pairs[5] = pairs[random.integers(3, 6)]
    return Corridors.of(
        from_bus=pairs[:, 0],
        to_bus=pairs[:, 1],
        r_pu=random.uniform(0, 0.05, 6),
        x_pu=random.uniform(0.1, 0.4, 6) * sometimes(0.07, -0.3, 1),
        b_pu=sometimes(0.5, random.uniform(0, 0.2, 6), 0),
        g_pu=sometimes(0.2, 0.01, 0),
        tap=sometimes(0.3, random.uniform(0.95, 1.05, 6), 1),
        shift_deg=sometimes(0.2, random.uniform(-8, 8, 6), 0),
        rating_mva=sometimes(0.2, np.inf, random.uniform(25, 70, 6)),
        angle_min_deg=sometimes(0.3, -9, -np.inf),
        angle_max_deg=sometimes(0.3, 12, np.inf),
        cost=random.integers(1, 30, 6),
        existing=sometimes(0.35, 1, 0),
        max_new=random.permutation([0, 1, 1, 1, 2, 2]),
    )


def random_planning(seed):
    random = np.random.default_rng(seed)
    load = random.uniform(-10, 70, 4) * (random.random(4) < 0.7)
    shunts = {name: random.choice([0, 0, 0, size], 4) for name, size in (("shunt_mw", 3), ("shunt_mvar", 15))}
    buses = Buses.of(bus=[7, 3, 9, 4], pd_mw=load, qd_mvar=0.3 * load, **shunts)
    limits = {
        "pmin_mw": random.choice([0, 0, 20], 2),
        "qmin_mvar": -20,
        "qmax_mvar": random.uniform(10, 60, 2),
    }
    units = Generators.of(bus=random.choice(buses.bus, 2), pmax_mw=random.uniform(60, 250, 2), **limits)
    stages = {"growth": (0.7, 1.1), "discount": (1, 0.6)} if seed % 4 == 3 else {}
    case, rule = Case("random", buses, units, random_corridors(random)), "skip" if seed % 3 == 2 else "serve"
    return Planning(case, "ac", seed % 3 > 0, islanding=rule, **stages)


def enumerated_optimum(planning):
    case, allowed = planning.case, []
    networks = np.array(list(np.ndindex(*case.corridors.max_new + 1)))
    for stage in range(planning.stages):
        intact, after = (Solver(planning.case_at(stage, outage), "none", workers=1) for outage in (False, True))
        good = networks[intact.solve(case.corridors.existing + networks).feasible]
        if planning.n_minus_1:
            skip, built = planning.islanding == "skip", case.corridors.existing + good
            good = good[[after.solve(without(n, outages(case, n, skip))).feasible.all() for n in built]]
        allowed.append(good)
    plans = (np.diff(standing, axis=0, prepend=0) for standing in itertools.product(*allowed))
    return min((planning.investment(new) for new in plans if new.min() >= 0), default=math.inf)


@pytest.mark.slow
def test_never_above_the_enumerated_optimum():
    met = 0
    for planning in map(random_planning, range(60)):
        optimum, bound = enumerated_optimum(planning), bound_ac(planning, effort=2).lower_bound
        assert transport(planning, Budget()) - 1e-3 <= bound <= optimum
        met += 0 < bound == optimum < math.inf
    assert met >= 12  # so the bound is not valid merely by being low


def meshed_planning(seed):
    """Three rings of ten buses in a row, so that no area is the whole network, with candidates near two heavy loads."""
    random, ring = np.random.default_rng(seed), np.arange(30)
    start, end = (
        np.r_[ring, 0, 10, 20, 3, 7, 13, 17],
        np.r_[ring - ring % 10 + (ring + 1) % 10, 5, 15, 25, 12, 18, 22, 28],
    )
    load, heavy = random.uniform(0, 12, 30), random.integers([1, 21], [10, 30])
    load[heavy] = random.uniform(50, 90, 2)
    near = np.isin(start, heavy) | np.isin(end, heavy)
    options = np.argsort(random.random(len(start)) - near - 0.5 * np.isin(start // 10, [0, 2]))[:9]
    corridors = Corridors.of(
        from_bus=start,
        to_bus=end,
        r_pu=random.uniform(0, 0.02, len(start)),
        x_pu=random.uniform(0.03, 0.12, len(start)),
        b_pu=random.uniform(0, 0.1, len(start)),
        rating_mva=np.where(np.isin(np.arange(len(start)), options), random.uniform(35, 70, len(start)), 150),
        cost=random.integers(1, 30, len(start)),
        max_new=np.isin(np.arange(len(start)), options),
    )
    units = Generators.of(bus=[0, 10, 15, 20], pmax_mw=200, qmin_mvar=-80, qmax_mvar=100)
    case = Case("rings", Buses.of(bus=ring, pd_mw=load, qd_mvar=0.2 * load), units, corridors)
    return Planning(case, "ac", seed % 2 == 1)


@pytest.mark.slow
def test_areas_never_prove_more_than_enumeration_finds():
    met = 0
    for planning in map(meshed_planning, range(10)):
        optimum, bound = enumerated_optimum(planning), bound_ac(planning, effort=2).lower_bound
        assert bound <= optimum
        met += 0 < bound == optimum < math.inf
    assert met >= 3


def test_the_bound_is_the_same_on_one_core_and_on_several():
    planning = Planning(builtin_case("ieee24"), n_minus_1=True)
    one, three = (Budget(work=1.5, workers=workers) for workers in (1, 3))
    assert 0 < bound_ac(planning, budget=one).lower_bound == bound_ac(planning, budget=three).lower_bound < 280
    assert one.used == three.used


def random_cuts(seed, apart):
    """Shares that need not rise with the circuits. If `apart`, each cut is mostly about one half of the corridors."""
    random = np.random.default_rng(seed)
    case = builtin_case("garver6").with_corridors(max_new=np.r_[random.integers(1, 3, 9), [0] * 6])
    master = MasterProblem(Planning(case, discount=(0.8,)))
    for number in range(14):
        shares = random.random(len(master.added)) * (random.random(15) < 0.7)[master.corridor]
        shares *= np.where(master.added > 0, 1, 0.1) * np.where(apart & (master.corridor % 2 == number % 2), 0.02, 1)
        master.cover(0, np.ceil(1024 * shares) / 1024)
    plans = [np.array([new]) for new in np.ndindex(*case.corridors.max_new + 1)]
    return master, min((master.planning.investment(new) for new in plans if master.allows(new)), default=math.inf)


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_and_the_parts_against_enumeration(seed):
    master, optimum = random_cuts(seed, apart=seed % 2 == 1)
    cuts, cost = np.array([shares for _, shares in master.cuts]), 0.8 * master.planning.case.corridors.cost
    tree = Tree(master, np.arange(15), cost, math.inf)
    tree.add(cuts[:3])
    while (new := tree.next(Budget(), math.inf)) is not None:
        if master.allows(new):
            tree.ceiling = master.planning.investment(new)
        else:
            tree.add(cuts[tree.cuts :][:2])
    assert tree.ended and tree.ceiling == optimum
    parts = split(master, cuts, 0.15)
    assert (len(parts) > 1) == (seed % 2 == 1)
    assert 0.8 * optimum <= cheapest(master, parts, Budget(), math.inf)[0] <= optimum + 1e-9


def planted(seed):
    """A case made to fit random voltages under a random plan, with every limit close to binding."""
    random = np.random.default_rng(seed)
    case = Case("planted", Buses.of(bus=[7, 3, 9, 4]), Generators.of(bus=[7]), random_corridors(random))
    corridors, (start, end) = case.corridors, case.ends
    new = np.maximum(random.integers(corridors.max_new + 1), corridors.max_new - 1)
    voltage = random.uniform(0.95, 1.05, 4) * np.exp(1j * random.uniform(-0.07, 0.07, 4))
    y_ff, y_ft, y_tf, y_tt = admittances(corridors)
    v = voltage[np.array(case.ends)]
    power, net = (
        100 * v * np.conj([y_ff * v[0] + y_ft * v[1], y_tf * v[0] + y_tt * v[1]]),
        np.zeros(4, complex),
    )
    np.add.at(net, np.array([start, end]), power * (corridors.existing + new))
    case = case.with_buses(pd_mw=-net.real, qd_mvar=-net.imag, vmin_pu=abs(voltage) - 0.01, vmax_pu=abs(voltage) + 0.01)
    rating = np.where(np.isinf(corridors.rating_mva), np.inf, 1.001 * abs(power).max(axis=0))
    return case.with_corridors(rating_mva=rating), new, v


@pytest.mark.parametrize("seed", range(8))
def test_no_cut_rules_out_an_exact_solution(seed):
    case, solution, _ = planted(seed)
    master, cuts, random = MasterProblem(Planning(case)), 0, np.random.default_rng(seed)
    for index, standing in enumerate(np.ndindex(*case.corridors.max_new + 1)):
        state, area = State(case, np.array(standing), 0 * solution), random.random(4) < 0.8
        core = area & state.sure & (random.random(4) < 0.5) & (index % 3 == 0)
        pinned = core[np.array(case.ends)].any(axis=0)
        if shortfall := Relaxation(state, area, Budget(), _ranges(state, core, pinned, Budget())).shortfall():
            assert cut(master, state, replace(shortfall, pinned=pinned))[master.first + solution].sum() >= 1
            cuts += 1
    assert cuts > 10
    state, whole = State(case, solution, 0 * solution), np.ones(4, dtype=bool)
    known = _ranges(state, state.sure, np.ones(6, dtype=bool), Budget())
    assert Relaxation(state, whole, Budget(), known).shortfall() is None


@pytest.mark.parametrize("seed", range(8))
def test_what_is_claimed_of_one_circuit_holds_at_an_exact_solution(seed):
    case, _, v = planted(seed)
    circuits, random, k = Circuits(case), np.random.default_rng(seed), np.arange(6)
    x = np.c_[abs(v.T) ** 2, (v[0] * v[1].conj()).real, (v[0] * v[1].conj()).imag]
    boxes = []
    for row, end in itertools.product(k, (0, 1)):
        middle = circuits.flow_and_voltage(row, end) @ x[row]
        boxes.append(circuits.boxed_rows(row, end, middle - 0.1 * random.random(3), middle + 0.1 * random.random(3)))
    for rows, a, b in (circuits.linear_rows, *boxes):
        assert ((a * x[rows]).sum(axis=1) <= b + 1e-9).all()
    for rows, a, b in (circuits.rating_cones, circuits.product_cones(k)):
        cone = b - (a * x[rows, None]).sum(axis=2)
        assert (np.linalg.norm(cone[:, 1:], axis=1) <= cone[:, 0] + 1e-9).all()
    for _ in range(50):
        a, prices = random.normal(size=(6, 4)), random.normal(size=(2, 6)) + 1j * random.normal(size=(2, 6))
        assert ((a * x).sum(axis=1) <= circuits.most(k, a) + 1e-9).all()
        prices[1] = np.where(random.random(6) < 0.5, prices[0], prices[1])
        earned = -(prices.conj() * (circuits.power * x).sum(axis=2)).real.sum(axis=0)
        assert (earned <= circuits.most_earned(prices) + 1e-9).all()


@pytest.mark.parametrize("size", [1, 6, 16])
def test_the_matrix_routines_agree_with_lapack(size):
    routines = {name: callback.ctypes for name, callback in small_matrices.callbacks().items()}

    def call(name, *values):
        kinds = {str: lambda text: np.uint8([ord(text)]), int: lambda n: np.int32([n]), float: lambda x: np.array([x])}
        arrays = [kinds.get(type(value), lambda array: array)(value) for value in values]
        pointers = [array.ctypes.data_as(kind) for array, kind in zip(arrays, routines[name].argtypes, strict=True)]
        routines[name](*pointers)

    n, info, work = size, np.int32([9]), np.zeros(3 * size * size)
    a, b, c = (np.asfortranarray(part) for part in np.random.default_rng(size).normal(size=(3, n, n)))
    call("dgemm", "T", "N", n, n, n, 2.0, a, n, b, n, 0.5, found := c.copy("F"), n)
    assert np.allclose(found, 2 * a.T @ b + c / 2)
    call("dsyr2k", "U", "N", n, n, 1.0, a, n, b, n, 0.0, found := np.zeros((n, n), order="F"), n)
    assert np.allclose(found, np.triu(a @ b.T + b @ a.T))
    call("dsyrk", "L", "N", n, n, 1.0, a, n, 0.0, found := np.zeros((n, n), order="F"), n)
    call("dpotrf", "L", n, found, n, info)
    assert info == 0 and np.allclose(found, np.linalg.cholesky(a @ a.T))
    call("dpotrf", "L", n, -np.eye(n), n, info)
    assert info == 1
    s, u, vt = np.zeros(n), np.zeros((n, n), order="F"), np.zeros((n, n), order="F")
    call("dgesdd", "S", n, n, a.copy("F"), n, s, u, n, vt, n, work, len(work), 0, info)
    assert np.allclose(u * s @ vt, a) and np.allclose(u.T @ u, np.eye(n)) and np.allclose(vt @ vt.T, np.eye(n))
    for matrix in (a + a.T, np.eye(n), np.zeros((n, n))):
        upper = np.asfortranarray(np.triu(matrix))
        call("dsyevr", "N", "A", "U", n, upper, n, 0.0, 0.0, 0, 0, 0.0, 0, s, work, 1, 0, work, len(work), 0, 1, info)
        assert info == 0 and np.allclose(s, np.linalg.eigvalsh(matrix), atol=1e-9)


@pytest.mark.slow
def test_the_bound_calls_no_blas_and_leaves_the_users_clarabel_alone():
    """In a new process, every routine of SciPy's but ours is made to crash before the private copy reads them."""
    script = """
import ctypes, clarabel, tep
from scipy.linalg import cython_blas, cython_lapack
from tep.engine.bounds import repeatable
from tep.engine.bounds.bound import bound_ac
problem = tep.benchmark("garver")
tables = [module.__pyx_capi__ for module in (cython_blas, cython_lapack)]
crash = repeatable._capsule(ctypes.cast(ctypes.CDLL(None).abort, ctypes.c_void_p), None, None)
cython_blas.__pyx_capi__, cython_lapack.__pyx_capi__ = traps = [dict.fromkeys(table, crash) for table in tables]
assert repeatable.clarabel().DefaultSolver is not clarabel.DefaultSolver and cython_blas.__pyx_capi__ is traps[0]
cython_blas.__pyx_capi__, cython_lapack.__pyx_capi__ = tables
print(bound_ac(problem.planning, incumbent=problem.planning.parse(problem.best_plan)).lower_bound)
"""
    assert subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True).stdout.strip() == b"160.0"


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize(("rating", "capacity"), [(100, 300), (300, 100)])
@pytest.mark.parametrize(("load", "cost"), [(100.0005, 0), (100.1, 10)])
def test_the_bounds_allow_the_kilowatt_that_a_feasible_plan_may_shed(model, rating, capacity, load, cost):
    units = Generators.of(bus=[1, 3], pmax_mw=[capacity, 50], qmin_mvar=-99, qmax_mvar=99)
    lines = Corridors.of(from_bus=[1, 3], to_bus=2, x_pu=1e-3, rating_mva=rating, existing=[1, 0], max_new=1, cost=10)
    case = Case("edge", Buses.of(bus=[1, 2, 3], pd_mw=[0, load, 0]), units, lines, 100.0)
    assert tep.check(case, model=model, verify=False).feasible == (cost == 0)
    result = tep.solve(case, model=model, workers=1, verify=False)
    assert result.investment == result.lower_bound == cost


def test_the_three_bus_problem_of_powermodels():
    """The figures of `case3_tnep.m` in PowerModels.jl (Los Alamos), whose tests expect an investment of 2."""
    buses = Buses.of(bus=[2, 3, 4], pd_mw=[110, 110, 95], qd_mvar=[40, 40, 50], vmin_pu=0.9, vmax_pu=1.1)
    units = Generators.of(bus=[2, 3, 4], pmax_mw=[2000, 2000, 0], qmin_mvar=-1000, qmax_mvar=1000)
    corridors = Corridors.of(
        from_bus=[2, 2, 4, 4],
        to_bus=[3, 4, 3, 3],
        r_pu=[0.042, 0.065, 0.025, 0.025],
        x_pu=[0.9, 0.62, 0.75, 0.75],
        b_pu=[0.3, 0.45, 0.7, 0.7],
        rating_mva=[9000, 9000, 50, np.inf],
        angle_min_deg=-30,
        angle_max_deg=30,
        cost=1,
        existing=[1, 0, 0, 0],
        max_new=[0, 1, 1, 1],
    )
    case = Case("case3_tnep", buses, units, corridors)
    assert solve_dc(Planning(case, "dc")).investment == 2
    assert bound_ac(Planning(case)).lower_bound == 2


def test_each_method_refuses_the_other_model_and_bad_arguments():
    case = builtin_case("garver6")
    with pytest.raises(InputError, match="model"):
        bound_ac(Planning(case, "dc"))
    with pytest.raises(InputError, match="model"):
        solve_dc(Planning(case, "ac"))
    with pytest.raises(InputError, match="effort"):
        bound_ac(Planning(case), effort=-1)
    with pytest.raises(InputError, match="incumbent"):
        bound_ac(Planning(case), incumbent=np.full((1, 15), 9))
