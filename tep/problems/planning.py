"""The statement of a planning problem: a case, its stages and the rules that a plan has to meet."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from tep.arrays import Floats, Ints
from tep.errors import InputError
from tep.network.case import Case


@dataclass(frozen=True, eq=False)
class Planning:
    """Build at least present cost, so that all load is served in every stage and every examined outage.

    Units are redispatched freely after an outage, within the same ratings.
    """

    case: Case
    model: Literal["ac", "dc"] = "ac"
    n_minus_1: bool = False
    growth: tuple[float, ...] = (1.0,)  # the load of each stage, as a multiple of the case's
    discount: tuple[float, ...] = (1.0,)  # the present value of one unit spent in each stage
    scale_generation: bool = True  # whether the units' limits grow with the load
    outage_band: float = 0.10  # after an outage each bus's voltage limits widen to at least 1 ± this
    l_index_limit: float | None = None  # on the intact network at its least-loss dispatch; AC only
    # An outage that splits the network: `serve` wants each island to carry its own load, `skip` exempts it.
    islanding: Literal["serve", "skip"] = "serve"

    def __post_init__(self) -> None:
        for name, allowed in (("model", ("ac", "dc")), ("islanding", ("serve", "skip"))):
            if getattr(self, name) not in allowed:
                raise InputError(f"{name}: expected {' or '.join(allowed)}, not {getattr(self, name)!r}.")
        for name in ("n_minus_1", "scale_generation"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name}: expected True or False, not {getattr(self, name)!r}.")
        for name in ("growth", "discount"):
            values = getattr(self, name)
            if not len(values) or not all(_between(value, 0, math.inf) for value in values):
                raise InputError(f"{name}: expected one positive number per stage, not {values!r}.")
        if len(self.growth) != len(self.discount):
            raise InputError(f"discount: {len(self.discount)} factors for {len(self.growth)} stages of growth.")
        if self.outage_band != 0 and not _between(self.outage_band, 0, 1):
            raise InputError(f"outage_band: expected a fraction from 0 to below 1, not {self.outage_band!r}.")
        if self.l_index_limit is not None:
            if not _between(self.l_index_limit, 0, math.inf):
                raise InputError(f"l_index_limit: expected a positive number, not {self.l_index_limit!r}.")
            if self.model == "dc":
                raise InputError("l_index_limit: the DC model has no voltages to take an L-index of.")

    @property
    def stages(self) -> int:
        return len(self.growth)

    def case_at(self, stage: int, after_outage: bool = False) -> Case:
        """The loads and limits of a stage, counted from 0."""
        factor = self.growth[stage]
        case = self.case.scaled(factor, factor if self.scale_generation else 1.0)
        if not after_outage:
            return case
        return case.with_buses(
            vmin_pu=np.minimum(case.buses.vmin_pu, 1 - self.outage_band),
            vmax_pu=np.maximum(case.buses.vmax_pu, 1 + self.outage_band),
        )

    def stage_costs(self, new: Ints) -> Floats:
        """What each stage spends, from new circuits by stage and corridor."""
        return (new * self.case.corridors.cost).sum(axis=-1)

    def investment(self, new: Ints) -> float:
        """The present value of new circuits by stage and corridor."""
        return round(float((self.stage_costs(new) * self.discount).sum()), 9)


def _between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high
