"""The statement of a planning problem: a case, its stages and the planning criteria that a plan has to meet."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np

from tep.arrays import Floats, Ints
from tep.declaring import (
    FACTORS,
    FILE,
    FUNCTIONS,
    HOURS,
    LIST,
    RATING,
    SPENDING,
    SWITCH,
    SWITCH_OR_FACTORS,
    YEARS,
    number,
    one_of,
    rule,
)
from tep.errors import InputError
from tep.models import staging
from tep.models.contingencies import BASE_CASE, Contingencies
from tep.models.linear_rules import LinearRules
from tep.network.case import Case
from tep.network.conditions import AS_IT_STANDS, YEAR, Conditions, Loads
from tep.network.plan import parse_stages
from tep.network.projects import in_service

_MONEY = re.compile(r"(?:([kMG]?) ?(?:[$€£¥₹]|[A-Z]{3})|(thousand|million|billion))(?:/yr)?")
_SCALES = {"": 1, "k": 1e3, "thousand": 1e3, "M": 1e6, "million": 1e6, "G": 1e9, "billion": 1e9}
# A tuple of these has an item per stage.
_BY_STAGE = ("growth", "discount", "scale_generation", "hours", "watched", "max_spend", "years")


@dataclass(frozen=True, eq=False)
class Planning:
    """A case and its planning rules. `tep.models.problem` has the equations that they enter."""

    case: Case
    model: Literal["ac", "dc"] = rule("ac", one_of("ac", "dc"), "the power flow model")
    n_minus_1: bool = rule(False, SWITCH, "the loss of any one circuit is a contingency", flag="--n-1")
    growth: tuple[float, ...] = rule((1.0,), FACTORS, "the load of each stage, as a multiple of the case's load")
    discount: tuple[float, ...] = rule((1.0,), FACTORS, "the present value of 1 spent in each stage")
    scale_generation: bool | tuple[float, ...] = rule(
        True,
        SWITCH_OR_FACTORS,
        "whether the generators grow with the load, or their own factor in each stage",
        flag="--generation",
        off_flag="--no-scale-generation",
    )
    outage_band: float = rule(
        0.10,
        number("PU", may_be_zero=True, below=1),
        "after a contingency, the voltage limits widen to at least 1 ± this",
    )
    l_index_limit: float | None = rule(None, number("L"), "the highest L-index allowed in the base case")
    islanding: Literal["serve", "skip"] = rule(
        "serve",
        one_of("serve", "skip"),
        "if a contingency splits the network, each island must `serve` its load, or we `skip` that contingency",
    )
    connected: bool = rule(False, SWITCH, "the base case must have no islands")
    l_index_dispatch: Literal["losses", "reactive"] = rule(
        "losses",
        one_of("losses", "reactive"),
        "the L-index is taken at the dispatch of least `losses`, or of least `reactive` support",
    )
    objective: Literal["investment", "total", "emissions"] = rule(
        "investment",
        one_of("investment", "total", "emissions"),
        "what a plan minimises: `investment`, `total` (with the cost of operation), `emissions` (not in `solve`), "
        "or in Python a function of a batch of plans",
    )
    hours: float | tuple[float, ...] = rule(YEAR, HOURS, "the hours of operation that each stage stands for")
    shed_price: float | None = rule(
        None, number("PRICE"), "the price per MWh at which the base case may shed load, under the objective `total`"
    )
    allowed_shed_mw: float = rule(
        0.0, number("MW", may_be_zero=True), "the load that the base case may shed and still be feasible"
    )
    conditions: Conditions = rule(
        AS_IT_STANDS, FILE, "a table of loads and available generation, with a row per named case or per hour"
    )
    unit_outages: bool = rule(False, SWITCH, "the loss of any one generator is a contingency")
    outages: tuple[str, ...] = rule((), LIST, "further contingencies, such as `2-6x2; 3-5 unit:1`, or a file of them")
    emergency_rating: Literal["b", "c"] | float | None = rule(
        None, RATING, "the rating after a contingency: the case's rating `b` or `c`, or a factor on the normal one"
    )
    max_spend: float | tuple[float, ...] | None = rule(
        None, SPENDING, "the most that may be spent, without discount: one number for all stages together, or one each"
    )
    years: tuple[int, ...] | None = rule(None, YEARS, "the year of each stage, for the candidates' earliest and latest")
    constraints: tuple[Callable[..., Any], ...] = rule(
        (), FUNCTIONS, "functions of a batch of plans; a plan breaks a constraint by as much as its value is above 0"
    )
    redispatch: float | None = rule(
        None,
        number("SHARE", may_be_zero=True, at_most=1),
        "the share of its capacity by which a generator may move after a contingency; by default it moves freely",
    )
    balancing: Literal["shared", "reference"] = rule(
        "shared",
        one_of("shared", "reference"),
        "under `redispatch`, who makes up for lost generation and losses: `shared` by capacity, or the `reference` bus",
    )
    # A user's function as the objective. `objective` then says only what the dispatch of a base case minimises.
    own_objective: Callable[..., Any] | None = None
    schedule: bool = True  # whether the candidates' `earliest` and `latest` count
    # Per stage, the only conditions that count, each with the hours that it stands for. None is all of them.
    watched: tuple[tuple[tuple[int, float], ...], ...] | None = None

    def __post_init__(self) -> None:
        for name, declared in CRITERIA.items():
            declared.check(name, getattr(self, name))
        for name in _BY_STAGE:
            values = getattr(self, name)
            if isinstance(values, tuple | list) and len(values) != self.stages:
                kind = "values" if name in ("max_spend", "years") else "factors"
                raise InputError(f"{name}: {len(values)} {kind} for {self.stages} stages of growth.")
        self._refuse_contradictions()
        self._refuse_missing_data()

    @property
    def stages(self) -> int:
        return len(self.growth)

    @property
    def has_costs(self) -> bool:
        return self.case.generators.has_costs

    @property
    def minimises_investment(self) -> bool:
        return self.objective == "investment" and self.own_objective is None

    @cached_property
    def linear_rules(self) -> LinearRules:
        years = self.years or self.conditions.years
        return _linear_rules(self.case.corridors, self.stages, years, self.max_spend, self.schedule)

    @cached_property
    def is_constrained(self) -> bool:
        """Whether a plan can be ruled out although all its states are feasible."""
        return bool(self.constraints or self.linear_rules.rules)

    @property
    def limits_redispatch(self) -> bool:
        """Whether the states of a stage and condition have to start from one base dispatch."""
        return self.redispatch is not None and len(self.contingency_table.possible) > 0

    @property
    def contingency_table(self) -> Contingencies:
        generators: tuple[int, ...] = ()
        if self.unit_outages:
            producing = np.flatnonzero(self.case.generators.pmax_mw > 0)
            # A generator that is yet to be built has all its capacity from the conditions.
            generators = tuple(np.union1d(producing, self.conditions.variable).tolist())
        return _contingency_table(self.case, bool(self.n_minus_1), self.islanding == "skip", generators, self.outages)

    @cached_property
    def varies(self) -> bool:
        """Whether the states of a stage differ in their loads or generators, and not only in their circuits."""
        return self.conditions.given or bool(self.contingency_table.failing_units.any())

    @property
    def tolerated_mw(self) -> float:
        """The load that the base case may shed."""
        return self.allowed_shed_mw if self.shed_price is None else math.inf

    @cached_property
    def stage_hours(self) -> Floats:
        return np.broadcast_to(np.asarray(self.hours, dtype=float), self.stages)

    @cached_property
    def operating_weights(self) -> Floats:
        """Per stage, the present value of an hourly cost of 1, in the unit of the circuits' costs."""
        unit = _MONEY.fullmatch(self.case.cost_unit)
        prefix = (unit[1] or unit[2] or "") if unit else ""
        return self.stage_hours * self.discount / _SCALES[prefix]

    @property
    def has_unit_of_money(self) -> bool:
        return bool(_MONEY.fullmatch(self.case.cost_unit))

    def without_contingencies(self) -> Self:
        """The same problem without contingencies."""
        return replace(self, n_minus_1=False, unit_outages=False, outages=())

    def relaxed(self) -> Self:
        """Without the user's functions, the limit on spending and the schedule, which only a whole plan can meet."""
        return replace(self, constraints=(), own_objective=None, max_spend=None, schedule=False)

    def stage(self, stage: int) -> Self:
        """One stage, counted from 0, as a `relaxed` problem of its own without discount."""
        relaxed = self.relaxed()
        changes: dict[str, Any] = {}
        for name in _BY_STAGE:
            if isinstance(getattr(relaxed, name), tuple):
                changes[name] = getattr(relaxed, name)[stage : stage + 1]
        changes["discount"] = (1.0,)
        return replace(relaxed, conditions=self.conditions.alone(stage), **changes)

    def rows(self, stage: int) -> Ints:
        """The conditions that count in a stage."""
        if self.watched is None:
            return self.conditions.rows(stage)
        return np.array([row for row, _ in self.watched[stage]])

    def shares(self, stage: int) -> Floats:
        """The hours of each of these conditions over 8,760. The stage's `hours` are so many such years."""
        if self.watched is None:
            return self.conditions.hours[self.rows(stage)] / YEAR
        return np.array([hours for _, hours in self.watched[stage]]) / YEAR

    def loads(self, stage: int, rows: Ints, further: Any = 0) -> Loads:
        """Under these conditions, less the generators that these contingencies take: see `Contingencies.further`."""
        factors = self._stage(stage)
        loads = self.conditions.loads(self.case, rows, factors.load, factors.generation)
        return loads.without(self.contingency_table.units(further)) if np.any(further) else loads

    def spread(self, stage: int) -> staging.Spread:
        return staging.spread(self._stage(stage))

    def case_at(self, stage: int, after_contingency: bool = False) -> Case:
        """The loads and limits of a stage, counted from 0. Where they vary, these contain those of every state."""
        factors = self._stage(stage)
        if self.varies:
            failing = self.contingency_table.failing_units & after_contingency
            case = staging.envelope(factors, failing.tobytes())
        else:
            case = staging.grown(self.case, factors.load, factors.generation)
        return staging.after_contingency(case, self.outage_band, self.emergency_rating) if after_contingency else case

    def case_in(self, stage: int, outage: int, condition: int) -> Case:
        """The loads and limits of one state."""
        case = self.case_at(stage, outage != BASE_CASE)
        if not self.varies:
            return case
        return self.loads(stage, np.array([condition]), self.contingency_table.further(outage)).case(case)

    def parse(self, plan: str) -> Ints:
        """New circuits by stage and corridor. Later stages that the text leaves out build nothing."""
        new = parse_stages(self.case, plan)
        if new[self.stages :].any():
            raise InputError(f"plan: it has {len(new)} stages, but growth gives the load of {self.stages}.")
        nothing = np.zeros((self.stages, new.shape[1]), dtype=np.int64)
        return np.concatenate([new, nothing])[: self.stages]

    def circuits(self, new: Ints) -> Ints:
        """Apply a plan: the circuits in service by stage and corridor, from the new ones by stage and corridor."""
        return in_service(self.case.corridors, new.cumsum(axis=-2))

    def stage_costs(self, new: Ints) -> Floats:
        """What each stage spends, from new circuits by stage and corridor."""
        return (new * self.case.corridors.cost).sum(axis=-1)

    def investment(self, new: Ints) -> float:
        """The present value of new circuits by stage and corridor."""
        return round(float((self.stage_costs(new) * self.discount).sum()), self.cost_decimals)

    @property
    def cost_scale(self) -> float:
        """The power of ten in which a typical circuit costs from 10 to 100. Tolerances on money are in this unit."""
        return _cost_scale(self.case)

    @property
    def cost_decimals(self) -> int:
        """Sums of costs are rounded to these decimals, so that the order of adding does not show."""
        return 9 - round(math.log10(self.cost_scale))

    def generation_growth(self, stage: int) -> float:
        if isinstance(self.scale_generation, tuple | list | np.ndarray):
            return self.scale_generation[stage]
        return self.growth[stage] if self.scale_generation else 1.0

    def _stage(self, stage: int) -> staging.Stage:
        return staging.Stage(self.case, self.conditions, stage, self.growth[stage], self.generation_growth(stage))

    def _refuse_contradictions(self) -> None:
        if self.l_index_limit is not None and self.model == "dc":
            raise InputError("l_index_limit: the DC model has no voltages to take an L-index of.")
        if self.shed_price is not None and self.objective != "total":
            raise InputError("shed_price: a price on shed load counts only under the objective total.")
        if self.shed_price is not None and self.allowed_shed_mw:
            raise InputError(
                "allowed_shed_mw: load that has a shed_price is shed without a limit; give one of the two."
            )
        if self.limits_redispatch and self.tolerated_mw:
            raise InputError("redispatch: a secure dispatch serves all load, so give no shed_price or allowed_shed_mw.")
        if self.years and self.conditions.years and tuple(self.years) != self.conditions.years:
            raise InputError(f"years: the conditions are for the years {list(self.conditions.years)}.")

    def _refuse_missing_data(self) -> None:
        case = self.case
        if isinstance(self.emergency_rating, str):
            column = f"rating_{self.emergency_rating}_mva"
            if np.isnan([case.corridors.rating_b_mva, getattr(case.corridors, column)]).all():
                raise InputError(
                    f"emergency_rating: {case.name} has no rate{self.emergency_rating.upper()} or column {column}; "
                    "give one, or a factor such as 1.2."
                )
        if self.objective == "total" and not self.has_costs:
            raise InputError(f"objective: total needs the generators' costs, and {case.name} has none.")
        if self.objective == "emissions" and not case.generators.co2_t_per_mwh.any():
            raise InputError(f"objective: emissions needs the generators' co2_t_per_mwh, and {case.name} has none.")


CRITERIA = {field.name: field.metadata["rule"] for field in fields(Planning) if field.metadata}

_contingency_table = lru_cache(32)(Contingencies)
_linear_rules = lru_cache(8)(LinearRules)


@lru_cache(64)
def _cost_scale(case: Case) -> float:
    prices = case.corridors.cost[(case.corridors.max_new > 0) & (case.corridors.cost > 0)]
    if not len(prices):
        return 1.0
    return 10.0 ** (math.floor(math.log10(np.median(prices)) + 1e-9) - 1)
