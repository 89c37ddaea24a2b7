"""Plans as rows of whole numbers."""

from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.errors import InputError
from tep.models.planning import Planning
from tep.network.plan import format_plan
from tep.network.projects import in_service


class Genes:
    """A plan has one gene per stage and option (a corridor that takes new circuits): how many to add then."""

    def __init__(self, planning: Planning) -> None:
        corridors = planning.case.corridors
        self._planning = planning
        self._stages = planning.stages
        self._decimals = planning.cost_decimals
        self._corridors = corridors
        self.options = np.flatnonzero(corridors.max_new > 0)
        self.limits = corridors.max_new[self.options]  # over all stages together
        self.upper = np.tile(self.limits, self._stages)
        self._unsigned = self.upper.astype(np.uint64)
        self.unit_cost = np.outer(planning.discount, corridors.cost[self.options]).ravel()
        self.highest_cost = float(self.unit_cost.max(initial=0)) or 1.0  # of one circuit
        for values in (self.options, self.limits, self.upper, self.unit_cost):
            values.flags.writeable = False

    def of(self, new: Ints) -> Ints:
        """The genes of new circuits by stage and corridor."""
        return np.atleast_2d(new)[:, self.options].ravel()

    def text(self, genes: Any) -> str:
        """Of one plan, as a user gave it."""
        rows = self.checked(genes)
        if len(rows) != 1:
            raise InputError(f"genes: expected one plan, not {len(rows)}.")
        return format_plan(self._planning.case, self.new_circuits(rows[0]))

    def built(self, plans: Ints) -> Ints:
        """The new circuits that stand, by stage and option. Additions past a corridor's limit are dropped."""
        added = plans.reshape(*plans.shape[:-1], self._stages, len(self.options))
        return np.minimum(added.cumsum(axis=-2) if self._stages > 1 else added, self.limits)

    def circuits(self, plans: Ints) -> Ints:
        """The circuits in service, by stage and corridor."""
        return in_service(self._corridors, self.standing(plans))

    def standing(self, plans: Ints) -> Ints:
        """The new circuits that stand, by stage and corridor."""
        return self._by_corridor(self.built(plans))

    def new_circuits(self, plans: Ints) -> Ints:
        """Genes as new circuits by stage and corridor."""
        return self._by_corridor(self._added(plans))

    def cost(self, plans: Ints) -> Floats:
        """The present value of each plan's circuits."""
        return (self._added(plans).reshape(np.shape(plans)) * self.unit_cost).sum(axis=-1).round(self._decimals)

    def checked(self, plans: Any) -> Ints:
        """Rows of genes from whatever a user gave: one plan or many, as numbers or as text."""
        width = len(self.upper)
        ready = type(plans) is np.ndarray and plans.dtype == np.int64 and plans.shape[1:] == (width,)
        if ready and not np.count_nonzero(plans.view(np.uint64) > self._unsigned):  # a negative gene reads as huge
            return np.asarray(plans)
        wanted = f"plans: expected rows of {width} whole numbers, or plan texts"
        try:
            given = [plans] if isinstance(plans, str) else plans if hasattr(plans, "shape") else list(plans)
            rows = np.asarray(given)
        except TypeError:
            raise InputError(f"{wanted}, not {type(plans).__name__}.") from None
        except ValueError:
            raise InputError(f"{wanted}, but the rows differ in length.") from None
        if rows.ndim == 1 and (len(rows) or width) and all(isinstance(plan, str) for plan in given):
            texts = [self.of(self._planning.parse(plan)) for plan in given]
            return np.array(texts, dtype=np.int64).reshape(len(texts), width)
        if rows.dtype.kind not in "iufb":
            raise InputError(f"{wanted}, but some genes are not numbers.")
        if rows.ndim not in (1, 2) or rows.shape[-1] != width:
            raise InputError(f"{wanted}, not an array of shape {rows.shape}.")
        rows = np.atleast_2d(rows)
        legal = (rows >= 0) & (rows <= self.upper)
        if rows.dtype.kind == "f":
            legal &= rows == np.rint(rows)
        if not legal.all():
            row, gene = np.argwhere(~legal)[0]
            label = self._planning.case.corridors.labels[self.options[gene % len(self.options)]]
            raise InputError(
                f"plans: gene {gene} of plan {row} (corridor {label}) is {rows[row, gene]}, and must be a whole "
                f"number from 0 to {self.upper[gene]}."
            )
        return rows.astype(np.int64, copy=False)

    def _by_corridor(self, by_option: Ints) -> Ints:
        if len(self.options) == len(self._corridors.existing):
            return by_option
        counts = np.zeros((*by_option.shape[:-1], len(self._corridors.existing)), dtype=np.int64)
        counts[..., self.options] = by_option
        return counts

    def _added(self, plans: Ints) -> Ints:
        built = self.built(np.asarray(plans)).astype(np.int64, copy=False)
        if self._stages > 1:
            built[..., 1:, :] = built[..., 1:, :] - built[..., :-1, :]
        return built
