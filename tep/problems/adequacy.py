"""Shayeghi and Mahdavi's problem: within a budget, put off the first overload for as many years as possible.

Load and a fixed dispatch grow at one rate, so DC flows grow at that rate too. One power flow per outage
therefore gives the year of the first overload.
"""

import random
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from tep.arrays import Floats, Ints
from tep.errors import InputError
from tep.network.case import Case

MOST_YEARS = 200  # a plan that lasts longer counts as lasting this long


class Grid(NamedTuple):
    """What the compiled power flow needs of a case."""

    start: Ints  # per corridor, the lower of its two bus rows
    end: Ints
    susceptance: Floats
    rating_mw: Floats
    injection_mw: Floats  # per bus
    n_minus_1: bool


@dataclass(eq=False)
class Adequacy:
    """A plan is the number of new circuits per corridor. The dispatch is the case's scheduled one.

    The power flow is dense, so this is meant for networks of a few buses.
    """

    case: Case
    prices: Floats  # of 0, 1, 2, ... new circuits (columns) in each corridor (rows)
    budget: float
    n_minus_1: bool = True
    growth: float = 1.07  # a year
    lead_years: int = 0  # from the case's loads to the year of the expansion

    def __post_init__(self) -> None:
        if self.case.corridors.shift_deg.any():
            raise InputError(f"{self.case.name}: flows through a phase shifter do not grow with the load.")
        self.upper = self.case.corridors.max_new

    @cached_property
    def grid(self) -> Grid:
        case, corridors = self.case, self.case.corridors
        made = np.bincount(case.generator_rows, case.generators.p_mw, len(case.buses))
        start, end = np.sort(case.ends, axis=0)
        injection = made - case.buses.pd_mw - case.buses.shunt_mw
        susceptance = 1 / (corridors.x_pu * corridors.tap)
        return Grid(start, end, susceptance, corridors.rating_mva.copy(), injection, self.n_minus_1)

    @cached_property
    def limits(self) -> Floats:
        """Per year from the expansion, the highest loading at the case's loads that lasts that year."""
        factors = np.cumprod([1.0, *[self.growth] * (self.lead_years + MOST_YEARS - 1)])
        return (1 + 1e-9) / factors[self.lead_years :]  # a flow at its rating is not an overload

    def cost(self, plans: Ints) -> Floats:
        return self.prices[np.arange(len(self.prices)), plans].sum(axis=-1).round(9)

    def loading(self, plans: Ints) -> Floats:
        """The heaviest flow in any state over its rating; infinite if an island is out of balance."""
        return _loadings(self.grid, np.atleast_2d(plans) + self.case.corridors.existing)

    def years(self, plans: Ints) -> Ints:
        """Equation 1: the first whole year with an overload. Zero is the year of the expansion."""
        return MOST_YEARS - self.limits[::-1].searchsorted(self.loading(plans))

    def exact_years(self, plans: Ints) -> Floats:
        """When the heaviest flow reaches its rating, with fractions of a year."""
        return -np.log(self.loading(plans)) / np.log(self.growth) - self.lead_years

    def score(self, plans: Ints) -> Floats:
        """Minus the years, plus under one for the cost: the paper asks for most adequacy at least cost."""
        cost = self.cost(plans)
        return cost / (cost + self.budget + 1) - self.years(plans) * (cost <= self.budget)

    def repair(self, plan: list[int]) -> None:
        """Equation 5: take out new circuits at random until the plan is within the budget."""
        prices = self._price_lists
        cost = 0.0
        for row, count in zip(prices, plan, strict=True):
            cost += row[count]
        while cost > self.budget + 1e-10:
            place = random.choice([place for place, count in enumerate(plan) if count])
            plan[place] -= 1
            cost -= prices[place][plan[place] + 1] - prices[place][plan[place]]

    @cached_property
    def _price_lists(self) -> list[list[float]]:
        return self.prices.tolist()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cached on disk where some folder is writable, under a name that changes with this file's kernels."""
    function.__qualname__ += f"_{zlib.crc32(Path(__file__).read_bytes()):x}"
    try:
        return njit(cache=True, error_model="numpy")(function)
    except RuntimeError:
        return njit(error_model="numpy")(function)


@compiled
def worst_loading(grid: Grid, circuits: Ints, enough: float, work: Floats) -> float:
    """Over the intact network and its outages, but no further than the first loading above `enough`.

    `work` is scratch space of (buses + 2, buses).
    """
    worst = _loading(grid, circuits, work)
    for lost in range(len(circuits) if grid.n_minus_1 else 0):
        if worst > enough:
            break
        if circuits[lost]:
            circuits[lost] -= 1
            worst = max(worst, _loading(grid, circuits, work))
            circuits[lost] += 1
    return worst


@compiled
def _loadings(grid: Grid, networks: Ints) -> Floats:
    buses = len(grid.injection_mw)
    work, found = np.empty((buses + 2, buses)), np.empty(len(networks))
    for row in range(len(networks)):
        found[row] = worst_loading(grid, networks[row], np.inf, work)
    return found


@compiled
def _loading(grid: Grid, circuits: Ints, work: Floats) -> float:
    """A DC power flow by star-mesh elimination of one bus after another.

    Susceptances are only ever added, so the last bus of each island is left with exactly none.
    """
    n = len(grid.injection_mw)
    b, power, angle = work, n, n + 1  # the upper triangle of b holds the mesh, and its diagonal the stars
    for i in range(n):
        work[power, i] = grid.injection_mw[i]
        for j in range(i, n):
            b[i, j] = 0.0
    for k in range(len(circuits)):
        b[grid.start[k], grid.end[k]] += circuits[k] * grid.susceptance[k]
    for i in range(n):
        for j in range(i + 1, n):
            b[i, i] += b[i, j]
        if b[i, i] == 0:
            if abs(work[power, i]) > 1e-6:
                return np.inf
            continue
        for j in range(i + 1, n):
            share = b[i, j] / b[i, i]
            work[power, j] += share * work[power, i]
            for m in range(j + 1, n):
                b[j, m] += share * b[i, m]
    for i in range(n - 1, -1, -1):
        total = work[power, i]
        for j in range(i + 1, n):
            total += b[i, j] * work[angle, j]
        work[angle, i] = total / b[i, i] if b[i, i] else 0.0
    worst = 0.0
    for k in range(len(circuits)):
        if circuits[k]:
            flow = (work[angle, grid.start[k]] - work[angle, grid.end[k]]) * grid.susceptance[k]
            worst = max(worst, abs(flow) / grid.rating_mw[k])
    return worst
