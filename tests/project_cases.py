"""Small seeded problems with projects, and their enumeration by a plain reading of the rules."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

import tep
from tep.network.case import Buses, Case, Corridors, Generators

KINDS = ("replaces", "project", "group", "requires", "schedule", "max_spend", "banks", "all")
RING = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1)]
CHORDS = [(1, 3), (1, 4), (2, 4), (2, 5), (3, 5)]


def small_problem(seed, kind, model, stages):
    """The existing network, a dict per candidate, and the rules."""
    draw = np.random.default_rng([seed, KINDS.index(kind)])
    load = np.r_[0, draw.integers(25, 60, 4)].astype(float)
    has_banks = kind in ("banks", "all") and model == "ac"
    buses = Buses.of(bus=np.arange(1, 6), pd_mw=load, qd_mvar=load * (0.5 if has_banks else 0.1), reference=load == 0)
    units = Generators.of(bus=[1, 3], pmax_mw=[400, 25], qmin_mvar=[-200, -5], qmax_mvar=[300, 5], cost_c1=[10, 30])
    start, end = np.array(RING).T
    x_pu = draw.uniform(0.08, 0.2, 5).round(2)
    lines = Corridors.of(from_bus=start, to_bus=end, r_pu=x_pu / 10, x_pu=x_pu, rating_mva=draw.choice([45, 60], 5))
    case = Case("ring", buses, units, lines.changed(name=[f"L{row}" for row in range(5)]))

    def candidate(ends, rating, **columns):
        x = round(draw.uniform(0.08, 0.25), 2)
        electrical = {"from_bus": ends[0], "to_bus": ends[1], "r_pu": x / 10, "x_pu": x, "rating_mva": rating}
        return electrical | {"cost": int(draw.integers(5, 40)), "max_new": 1} | columns

    rows = [candidate(ends, 110) for ends in [*CHORDS[:2], RING[0], RING[4], CHORDS[draw.integers(2, 5)], RING[1]]]
    if kind in ("replaces", "all"):
        rows[2] |= {"replaces": "2-1", "rating_mva": 170, "cost": 6}
        rows[3] |= {"replaces": "L4", "rating_mva": 170, "cost": 7}
        rows[5] = candidate(RING[0], 90, replaces="L0", cost=3)
    if has_banks:
        for row, bus in ((4, 4), (1, 3)):
            rows[row] = {"from_bus": bus, "to_bus": bus, "x_pu": 1, "mvar": 20, "cost": 2, "max_new": 2}
    a, b, c, d = draw.permutation(6)[:4]
    if kind in ("project", "all"):
        for row in (a, b) if kind == "all" else (a, b, c):
            rows[row]["project"] = "P"
    if kind == "group":
        for row in (a, b, c, d):
            rows[row]["group"] = "G"
    if kind == "requires":
        rows[a]["requires"], rows[b]["requires"] = f"C{b}", f"C{c}"
    if kind in ("schedule", "all"):
        rows[c]["earliest"], rows[d]["latest"] = 2, int(draw.integers(1, stages + 1))
    rules = {"model": model, "growth": (0.8, 1.15)[-stages:], "discount": (1, 0.6)[:stages]}
    if kind == "max_spend":
        rules["max_spend"] = tuple(draw.integers(15, 45, stages).tolist())
    return case, [row | {"name": f"C{number}"} for number, row in enumerate(rows)], rules


def table(rows):
    defaults = Corridors.DEFAULTS | Corridors.PROJECTS | {"existing": 0}
    return Corridors.of(**{name: [(defaults | row)[name] for row in rows] for name in [*rows[0], *defaults]})


def with_candidates(case, rows):
    return replace(case, corridors=case.corridors.joined(table(rows)))


def obeys(rows, new, max_spend=None):
    """`new` is by stage and candidate."""
    for stage, standing in enumerate(np.cumsum(new, axis=0), 1):
        built = [row for row, count in zip(rows, standing, strict=True) if count]
        names = [row["name"] for row in built]
        replaced = [replaced_row(row) for row in built if row.get("replaces")]
        if len(set(replaced)) < len(replaced) or sum("group" in row for row in built) > 1:
            return False
        if any(row.get("earliest", 0) > stage or row.get("requires", row["name"]) not in names for row in built):
            return False
        for row in rows:
            is_due = row.get("latest", np.inf) <= stage or ("project" in row and any("project" in one for one in built))
            if is_due and row not in built:
                return False
    return max_spend is None or all(new @ [row["cost"] for row in rows] <= max_spend)


def replaced_row(row):
    return {"2-1": 0, "L0": 0, "L4": 4}[row["replaces"]]


def enumerated(case, rows, rules):
    """The cost of each feasible plan. Each network is typed out as existing circuits, without any rule."""

    @cache
    def is_feasible(stage, standing):
        existing = case.corridors.existing.copy()
        built = [row | {"existing": count, "max_new": 0} for row, count in zip(rows, standing, strict=True)]
        existing[[replaced_row(row) for row in built if row["existing"] and row.get("replaces")]] = 0
        plain = table(built).changed(**Corridors.RULES)
        network = replace(case, corridors=case.corridors.changed(existing=existing).joined(plain))
        return tep.check(network, model=rules["model"], growth=rules["growth"][stage], verify=False).feasible

    stages = len(rules["growth"])
    counts = [itertools.product(range(row["max_new"] + 1), repeat=stages) for row in rows]
    options = [[one for one in some if sum(one) <= row["max_new"]] for some, row in zip(counts, rows, strict=True)]
    costs = {}
    for columns in itertools.product(*options):
        new = np.array(columns).T
        standing = map(tuple, new.cumsum(axis=0).tolist())
        if obeys(rows, new, rules.get("max_spend")) and all(itertools.starmap(is_feasible, enumerate(standing))):
            costs[tuple(new.ravel().tolist())] = float(new @ [row["cost"] for row in rows] @ rules["discount"])
    return costs
