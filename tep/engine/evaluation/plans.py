"""The batch of plans that a user's constraint or objective is given, and the calling of such a function."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.operation import Figures, OperationCache
from tep.errors import InputError, SolverError, users_line
from tep.models.planning import Planning
from tep.network.case import Corridors
from tep.network.plan import format_plan, row_labelled
from tep.network.projects import NAME_JOINT

HIGHEST_OBJECTIVE = 1e100  # in size. Infeasible plans score above it


class NeedsPowerFlow(BaseException):
    """A function has asked for a figure of operation where none is solved. Its own handlers let this through."""


class Plans:
    """Each attribute is an array with a row per plan, and a row depends on that plan alone.

    The figures of operation, from `losses_mw` on, are those of the base cases at the dispatch of `tep.opf`. Reading
    one solves them, and those OPFs are counted. Over stages and conditions, a limit is that of the worst case, and a
    mean is weighted by hours. The columns of a table are named in `corridors` or `buses`.
    """

    def __init__(self, planning: Planning, standing: Ints, operation: OperationCache | None) -> None:
        """`standing` holds the new circuits that have been built, by plan, stage and corridor."""
        self._planning = planning
        self._standing = standing
        self._operation = operation

    def __len__(self) -> int:
        return len(self._standing)

    def __repr__(self) -> str:
        return f"<Plans: {len(self)} for {self._planning.case.name}>"

    @property
    def corridors(self) -> tuple[str, ...]:
        """The labels of the corridors and banks."""
        return self._planning.case.corridors.labels

    @property
    def buses(self) -> Ints:
        """Their numbers."""
        return self._planning.case.buses.bus

    def built(self, label: str | None = None, stage: int | None = None) -> Ints:
        """The new circuits of a corridor, bank, name or project; without a label, a table with a column per corridor.

        They are counted over all stages, unless one is given, from 1.
        """
        if stage is None:
            counts = self._standing[:, -1]
        elif stage in range(1, self._planning.stages + 1):
            counts = self._new[:, int(stage) - 1]
        else:
            raise InputError(f"built: expected a stage from 1 to {self._planning.stages}, not {stage!r}.")
        if label is None:
            return counts.copy()
        rows = _rows_called(self._planning.case.corridors, label)
        return counts[:, rows[0]].copy() if len(rows) == 1 else counts[:, rows].sum(axis=1)

    @property
    def spending(self) -> Floats:
        """By plan and stage, without discount."""
        return self._planning.stage_costs(self._new).round(self._planning.cost_decimals)

    @property
    def investment(self) -> Floats:
        """The present value."""
        present = self._planning.stage_costs(self._new) * self._planning.discount
        return present.sum(axis=1).round(self._planning.cost_decimals)

    @property
    def losses_mw(self) -> Floats:
        """The mean."""
        return self._mean(self._figures.losses_mw)

    @property
    def emissions(self) -> Floats:
        """The mean, in tonnes of CO2 an hour."""
        return self._mean(self._figures.co2_t_per_hour)

    @property
    def cost_per_hour(self) -> Floats:
        """The mean cost of generation."""
        return self._mean(self._figures.cost_per_hour)

    @property
    def generation(self) -> Floats:
        """The present cost of generation over the `hours` of all stages, in the unit of the investment."""
        return self._present(self._figures.cost_per_hour)

    @property
    def curtailment(self) -> Floats:
        """Likewise, of the load that is shed at the `shed_price`."""
        return self._present(self._figures.shed_mw * (self._planning.shed_price or 0))

    @property
    def flow_mw(self) -> Floats:
        """By plan and corridor, the mean size of the real power that enters one circuit at its from end."""
        return self._mean(self._figures.flow_mw)

    @property
    def loading_percent(self) -> Floats:
        """By plan and corridor, the highest."""
        return self._figures.loading_percent.max(axis=1)

    @property
    def vm_pu(self) -> Floats:
        """By plan and bus, the lowest voltage. A bus that is never energised counts as 1."""
        return np.nan_to_num(np.fmin.reduce(self._figures.lowest_pu, axis=1), nan=1.0)

    @property
    def highest_vm_pu(self) -> Floats:
        """Likewise, the highest."""
        return np.nan_to_num(np.fmax.reduce(self._figures.highest_pu, axis=1), nan=1.0)

    @property
    def l_index(self) -> Floats:
        """The highest."""
        if self._planning.model == "dc":
            raise InputError("l_index: the DC model has no voltages to take an L-index of.")
        return self._solving().l_index(self._standing).max(axis=1)

    @cached_property
    def _new(self) -> Ints:
        return np.diff(self._standing, axis=1, prepend=0) if self._planning.stages > 1 else self._standing

    @cached_property
    def _figures(self) -> Figures:
        return self._solving().figures(self._standing)

    def _solving(self) -> OperationCache:
        if self._operation is None:
            raise NeedsPowerFlow
        return self._operation

    def _mean(self, by_stage: Floats) -> Floats:
        hours = self._planning.stage_hours * self._solving().years
        shares = hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
        return (np.moveaxis(by_stage, 1, -1) * shares).sum(axis=-1).round(6)

    def _present(self, per_hour: Floats) -> Floats:
        return (per_hour * self._planning.operating_weights * self._solving().years).sum(axis=1).round(6)


def name_of_function(function: Callable[..., Any]) -> str:
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def values_of(function: Callable[..., Any], role: str, plans: Plans) -> Floats:
    """What a `constraint` or an `objective` gives, with whatever is wrong named."""
    try:
        given = function(plans)
    except SolverError:
        raise
    except Exception as error:
        cause = str(error).rstrip(".") if isinstance(error, InputError) else f"it raised {error!r}"
        raise InputError(f"{role} {name_of_function(function)}: {cause}{users_line(error)}.") from error
    try:
        values = np.asarray(given)
    except ValueError:  # rows of different lengths
        values = np.array(None)
    if values.shape != (len(plans),) or values.dtype.kind not in "iuf":
        raise InputError(f"{role} {name_of_function(function)}: {_what_is_wrong(given, values, len(plans))}.")
    values = values.astype(float)
    legal = abs(values) < HIGHEST_OBJECTIVE if role == "objective" else values == values
    if not legal.all():
        row = int(legal.argmin())
        plan = format_plan(plans._planning.case, plans._new[row])
        expected = f"a number below {HIGHEST_OBJECTIVE:g} in size" if role == "objective" else "a number"
        raise InputError(
            f"{role} {name_of_function(function)}: it gave {values[row]} for the plan '{plan}', not {expected}."
        )
    return values


def _what_is_wrong(given: Any, values: Any, count: int) -> str:
    if values.dtype.kind == "b":
        return "it gave True and False, which could mean met or broken; return numbers, such as value - limit"
    shown = f"an array of shape {values.shape}" if values.ndim and values.dtype.kind in "iuf" else type(given).__name__
    return f"it gave {shown} for a batch of {count}; return an array with one number per plan"


@lru_cache(4096)
def _rows_called(corridors: Corridors, label: str) -> list[int]:
    if not isinstance(label, str) or not label:
        raise InputError(f"built: expected a label such as '2-6', not {label!r}.")
    if (row := row_labelled(corridors, label)) is not None:
        return [row]
    named = [label in names.split(NAME_JOINT) for names in corridors.name]
    if not len(rows := np.flatnonzero((corridors.project == label) | named)):
        raise InputError(f"built: {label!r} is no corridor, shunt bank, name or project of the case.")
    return list(rows.tolist())
