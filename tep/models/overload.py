"""Shayeghi and Mahdavi's measure on any network: the years until steady growth first overloads a circuit.

    T = the first year t = 0, 1, 2, ... in which some |f_ij| exceeds its rating                equation 1
    S f + (1 + rate)^t (g − d) = 0                  the balance of each bus                    equation 2
    f_ij = γ_ij (n⁰_ij + n_ij) (θ_i − θ_j)          the DC flow of each corridor               equation 3

Under N-1 (equation 6) this holds in the base case and with any one circuit out. The generation g is never redispatched.
The flows are linear in the growth, so T follows from the growth that reaches a rating, without a power flow per year.
"""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.physics.growth_limits import AT_RATING, BASE_CASE, NO_FLOW_MW, growth_limits
from tep.engine.physics.topology import energised, islands
from tep.errors import InputError, few
from tep.network.case import Case
from tep.network.plan import parse_plan
from tep.network.projects import in_service
from tep.planner.arguments import make_planning

if TYPE_CHECKING:
    from pandas import DataFrame

Dispatch = Literal["scheduled", "proportional"]

_LOSSES = 0.1  # of an island's load: a schedule from an AC power flow may be off by this much in a lossless one
_UNLIMITED_MW = 1e9  # stands for an infinite limit in sums
_LEAST_RATE = 1e-6


@dataclass(frozen=True, eq=False)
class Overload:
    """The first overload. `years` counts from the case's loads, so 0 is today; it is None if none ever comes.

    `circuit` is the corridor that overloads, and `outage` the one that has lost a circuit, or None in the base case.
    `table` has the same for every circuit that ever overloads, soonest first, with its `loading` today in that state
    and the `growth` of the load that brings it to its rating. `dispatch` and `notes` say what was assumed.
    """

    years: int | None
    circuit: str | None
    outage: str | None
    dispatch: Dispatch
    rate: float
    notes: tuple[str, ...]
    table: "DataFrame" = field(repr=False)

    def __str__(self) -> str:
        when = f"overloads in year {self.years}" if self.years else "is overloaded today"
        where = f"after the loss of a circuit of {self.outage}" if self.outage else "in the base case"
        first = f"{self.circuit} {when}, {where}" if self.circuit else "no circuit ever overloads"
        how = "as scheduled" if self.dispatch == "scheduled" else "in proportion to their limits"
        sentence = f"At {100 * self.rate:g} % growth a year, with the generators run {how}, {first}."
        return "\n".join([sentence, *self.notes])


def years_to_overload(
    case: Any,
    plan: str = "",
    *,
    rate: float = 0.07,
    n_minus_1: bool = False,
    dispatch: Dispatch | None = None,
    candidates: Any = None,
    max_new: int | None = None,
) -> Overload:
    """The first year in which a DC flow passes its rating, once the plan is built (Shayeghi and Mahdavi, equation 1).

    Load and generation grow by `rate` a year, and nothing is redispatched. The generators run as `scheduled`, with each
    island's reference bus supplying the difference, or `proportional` to their limits. By default it is the schedule,
    unless there is none or it would put a reference bus far outside its limits. Under `n_minus_1` any one circuit may
    be out, within the same ratings; an outage that splits the network is left out, and named in the notes.

    `dispatch` names one of those two ways to run the generators. `plan` is as in `check`, and `case`, `candidates` and
    `max_new` are as in `load_case`.

    >>> tep.years_to_overload("garver6-dc", "2-6x4 3-5x2 4-6x3", rate=0.03).years
    6
    """
    from pandas import DataFrame

    case = make_planning(case, bool(plan), False, n_minus_1=n_minus_1, candidates=candidates, max_new=max_new).case
    rate = checked_rate(rate)
    circuits = in_service(case.corridors, parse_plan(case, plan))
    dispatch_used, injection_mw = injections(case, circuits, dispatch)
    limits = growth_limits(case, circuits, injection_mw, n_minus_1)

    labels = np.array(case.corridors.labels, dtype=object)
    rows = np.argsort(limits.growth, kind="stable")[: np.isfinite(limits.growth).sum()]
    years = first_year(limits.growth[rows], rate)
    outages = ["" if lost == BASE_CASE else labels[lost] for lost in limits.outage[rows]]
    table = DataFrame({"circuit": labels[rows], "years": years, "outage": outages})
    table = table.assign(loading=limits.loading[rows], growth=limits.growth[rows])

    notes = _notes(case, circuits, rate, years[0] if len(rows) else -1)
    if dispatch is None and dispatch_used != "scheduled":
        notes.insert(0, "The case has no schedule that meets its load, so the generators share it by their limits.")
    if limits.islanding.any():
        notes.append(f"Outages that cut off load or generation are left out: {few(labels[limits.islanding])}.")
    if not len(rows):
        return Overload(None, None, None, dispatch_used, rate, tuple(notes), table)
    return Overload(int(years[0]), labels[rows[0]], outages[0] or None, dispatch_used, rate, tuple(notes), table)


def checked_rate(rate: Any) -> float:
    if not isinstance(rate, Real) or not _LEAST_RATE <= float(rate) < 1:
        raise InputError(f"rate: expected the yearly growth as a fraction, such as 0.07 for 7 %, not {rate!r}.")
    return float(rate)


def first_year(growth: Floats, rate: float) -> Ints:
    """The first whole year in which the load is more than these finite multiples of today's."""
    just_below_today = 1 - rate / 4  # any smaller multiple gives year 0 too
    return (np.log(np.maximum(growth * AT_RATING, just_below_today)) // math.log1p(rate)).astype(np.int64) + 1


def injections(case: Case, circuits: Ints, dispatch: Dispatch | None = None) -> tuple[Dispatch, Floats]:
    """The dispatch used, and today's g − d in MW at each bus. They balance in each island; a dead one has none."""
    from tep.engine.physics.dc import reference_buses

    if dispatch not in (None, "scheduled", "proportional"):
        raise InputError(f"dispatch: expected scheduled or proportional, not {dispatch!r}.")
    island = islands(case, circuits)
    live = energised(case, circuits)
    reference = reference_buses(case, circuits)

    def by_bus(generators_mw: Floats) -> Any:
        return np.bincount(case.generator_rows, generators_mw.clip(-_UNLIMITED_MW, _UNLIMITED_MW), len(live)) * live

    def by_island(buses_mw: Floats) -> Any:
        return np.bincount(island, buses_mw, len(live))[island]

    load = (case.buses.pd_mw + case.buses.shunt_mw) * live
    output = by_bus(case.generators.p_mw)
    capacity = by_bus(case.generators.pmax_mw.clip(0))
    if dispatch is None:
        balancing = output + by_island(load - output)
        margin = _LOSSES * by_island(abs(load))
        within_limits = (by_bus(case.generators.pmin_mw) - margin <= balancing) & (balancing <= capacity + margin)
        has_schedule = output.any() or not capacity[~reference].any()
        dispatch = "scheduled" if has_schedule and within_limits[reference].all() else "proportional"
    if dispatch == "proportional":
        output = by_island(load) * capacity / np.maximum(by_island(capacity), NO_FLOW_MW)
    return dispatch, output - load + reference * by_island(load - output)


def _notes(case: Case, circuits: Ints, rate: float, years: int) -> list[str]:
    """What the count of years leaves out."""
    notes = []
    buses = case.buses
    live = energised(case, circuits)
    unsupplied = ~live & (buses.pd_mw > 0)
    if unsupplied.any():
        lost_mw = buses.pd_mw[unsupplied].sum()
        notes.append(f"{lost_mw:g} MW of load has no supply and is left out: bus {few(buses.bus[unsupplied])}.")
    if buses.fixed_mw.any() or "no" in case.generators.grows:
        notes.append("Every injection grows here, also the loads and generators that the case marks as fixed.")
    if any(case.corridors.outage_group):
        notes.append("Under N-1 each circuit fails alone here, whatever its outage_group.")
    lines = circuits * (case.corridors.mvar == 0)
    if unrated := (lines * np.isinf(case.corridors.rating_mva)).sum():
        notes.append(f"Circuits without a rating never overload: {unrated} of {lines.sum()}.")
    island = islands(case, circuits)
    load = np.bincount(island, (buses.pd_mw + buses.shunt_mw) * live, len(buses))
    capacity = np.bincount(island[case.generator_rows], case.generators.pmax_mw.clip(0, 1e30), len(buses))
    if (loaded := load > 0).any():
        year = first_year((capacity[loaded] / load[loaded]).min(), rate)
        if year <= years:
            notes.append(f"The load passes the generators' limits in year {year}; they are taken to grow with it.")
    return notes
