"""The notebook's parameters, and the model and the recipe that they define."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from tep.errors import InputError
from tep.models.planning import Planning
from tep.operators.das.stages import STRATEGIES, Trial, four_stage
from tep.studies.common import Parameters, parameter
from tep.studies.das import problems, variants
from tep.studies.das.problems import GARVER, NAMES, YEARS

_MAX_NEW = {"garver6": 5, "ieee24": 3, "ieee118": 3}
_STEP_MVAR = {"garver6": 20.0, "ieee24": 100.0}


@dataclass(frozen=True)
class Settings(Parameters):
    """The released parameters come first, in their order. The notebook explains each one."""

    seed: int = parameter(1, low=0, high=10**9)
    trials: int = parameter(50, quick=2, low=1, high=10_000)
    side_trials: int = parameter(5, quick=1, low=1, high=10_000)
    iterations: int = parameter(30, quick=4, low=1, high=10_000, defines_problem=True)
    patience: int = parameter(60, quick=1, low=0, high=100_000)
    ieee118: bool = parameter(True, quick=False)
    strategies: tuple[str, ...] = parameter(STRATEGIES, choices=STRATEGIES, defines_problem=True)
    outage_model: Literal["ac", "linear"] = parameter("ac", defines_problem=True)
    islanding: Literal["paper", "serve", "skip"] = parameter("paper", defines_problem=True)
    growth: float | None = parameter(None, low=0, high=1, defines_problem=True)
    generation: Literal["fitted", "load", "reserve", "held"] = parameter("fitted", defines_problem=True)
    source_mvar: float = parameter(problems.SOURCE_MVAR, low=0, high=10_000, defines_problem=True)
    l_index_limit: float = parameter(problems.L_INDEX_LIMIT, low=0.01, high=1, defines_problem=True)
    varied: tuple[str, ...] = parameter(NAMES[:2], quick=NAMES[:1], choices=NAMES[:3])
    other_growth: tuple[float, ...] = parameter((0.1, 0.3), quick=(0.1,), low=0, high=1)
    other_source_mvar: tuple[float, ...] = parameter((0.0, 300.0), quick=(), low=0, high=10_000)

    load_factors: tuple[float, ...] = parameter(problems.LOAD_FACTORS, low=0.01, high=10, defines_problem=True)
    discount_factors: tuple[float, ...] = parameter(problems.DISCOUNT, low=0.001, high=10, defines_problem=True)
    voltage_band: float = parameter(0.05, low=0.001, high=0.5, defines_problem=True)
    outage_band: float = parameter(0.1, low=0, high=0.5, defines_problem=True)
    rating_factor: float = parameter(1.0, low=0.01, high=100, defines_problem=True)
    ieee118_rating: float = parameter(problems.IEEE118_RATING, low=0.01, high=100, defines_problem=True)
    price_factor: float = parameter(1.0, low=0.001, high=1000, defines_problem=True)
    max_new: dict[str, int] = parameter(_MAX_NEW, low=1, high=20, defines_problem=True)  # noqa: RUF009

    colony_size: int = parameter(20, low=1, high=10_000, defines_problem=True)
    neighbours: int = parameter(2, low=0, high=1000, defines_problem=True)
    scout_limit: int = parameter(6, low=1, high=10_000, defines_problem=True)
    attraction: float = parameter(1.5, low=0, high=100, defines_problem=True)
    dc_colony_size: int = parameter(5, low=1, high=10_000, defines_problem=True)
    dc_iterations: int = parameter(15, low=1, high=10_000, defines_problem=True)
    corridor_band: tuple[float, ...] = parameter((0.9, 1.3), low=0, high=100, defines_problem=True)
    cost_limit: float = parameter(2.0, low=0.01, high=1000, defines_problem=True)

    redispatch: float | None = parameter(None, low=0, high=1, defines_problem=True)
    balancing: Literal["shared", "reference"] = parameter("shared", defines_problem=True)
    source_price: float = parameter(0.025, low=0.0001, high=1000, defines_problem=True)
    source_step_mvar: dict[str, float] = parameter(_STEP_MVAR, low=5, high=1000, defines_problem=True)  # noqa: RUF009
    secure_trials: int = parameter(10, quick=1, low=1, high=10_000)
    all_side_studies: bool = parameter(True, quick=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("load_factors", "discount_factors"):
            if len(factors := getattr(self, name)) != YEARS:
                raise InputError(f"{name}: expected one for each of the paper's {YEARS} years, not {factors}.")
        if self.growth is not None and self.load_factors != problems.LOAD_FACTORS:
            raise InputError("growth: it takes the place of load_factors, so change only one of the two.")
        band = self.corridor_band
        if len(band) != 2 or band[0] > band[1]:
            raise InputError(f"corridor_band: expected a lower and an upper share, such as [0.9, 1.3], not {band}.")

    @property
    def names(self) -> tuple[str, ...]:
        """The problems that this run searches."""
        return NAMES if self.ieee118 else NAMES[:3]

    @property
    def loads(self) -> tuple[float, ...]:
        """The load of each year, as a multiple of the case's."""
        return self.load_factors if self.growth is None else problems.compounded(self.growth)

    def seeds(self, count: int) -> range:
        return range(self.seed, self.seed + count)

    def islanding_of(self, name: str) -> Literal["serve", "skip"]:
        return problems.planning(name).islanding if self.islanding == "paper" else self.islanding

    def model(self, name: str) -> Planning:
        """What the notebook's cell states, unless its reader edits it."""
        case = problems.case(name, self.source_mvar, self.ieee118_rating)
        case = case.with_buses(vmin_pu=1 - self.voltage_band, vmax_pu=1 + self.voltage_band)
        case = case.with_corridors(
            rating_mva=self.rating_factor * case.corridors.rating_mva,
            cost=self.price_factor * case.corridors.cost,
            max_new=self.max_new[case.name],
        )
        return replace(
            problems.planning(name),
            case=case,
            growth=self.loads,
            discount=self.discount_factors,
            scale_generation=problems.generator_growth(case, self.loads, self.generation),
            outage_band=self.outage_band,
            l_index_limit=self.l_index_limit,
            islanding=self.islanding_of(name),
            redispatch=None if name == "garver" else self.redispatch,
            balancing="shared" if name == "garver" else self.balancing,
        )

    def recipe(self) -> partial[Trial]:
        """What the notebook's cell assembles, unless its reader edits it."""
        return partial(
            four_stage,
            size=self.colony_size,
            neighbours=self.neighbours,
            limit=self.scout_limit,
            iterations=self.iterations,
            attraction=self.attraction,
            dc_size=self.dc_colony_size,
            dc_iterations=self.dc_iterations,
            strategies=self.strategies,
            band=(self.corridor_band[0], self.corridor_band[1]),
            cost_limit=self.cost_limit,
            outage_model=self.outage_model,
        )

    def problem(self, key: str) -> Planning:
        """The problem of a stored plan, by its key."""
        variant = variants.Variant.parse(key, self.generation)
        return variant.of(self.model(variant.name))

    def other_assumptions(self, name: str) -> list[variants.Change]:
        """The changes that a side study makes to a problem, one at a time."""
        changes = [variants.growth(rate, self.generation) for rate in self.other_growth]
        if problems.SOURCE_BUSES[problems.SYSTEMS[name]]:
            changes += [variants.sources(mvar) for mvar in self.other_source_mvar]
        changes.append(variants.LIMITS_HELD)
        if name in GARVER:
            changes += [variants.LIMITS_GROW, variants.ISLANDS]
        return changes
