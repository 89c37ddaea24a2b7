"""A network as three immutable tables: buses, generators and corridors.

Every table is a record of read-only columns. Impedances are per circuit, in per unit on the case's base power.
Elements that are out of service are not in the tables, and an absent limit is infinite.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.errors import InputError

# How a generator follows growth. "yes": with its cost curve. "limits": its limits grow and its cost curve stays.
# "no": not at all. Empty: "yes" for a machine, also a condenser, and "no" for a capacitor or reactor.
GROWS = ("", "yes", "limits", "no")
NEVER_FAILS = "none"  # the `outage_group` of a switch or an equivalent, which N-1 leaves in service


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. Build one with `of`, which fills in defaults and broadcasts scalars."""

    DEFAULTS: ClassVar[Mapping[str, Any]] = {}
    DESCRIPTIVE: ClassVar[Mapping[str, Any]] = {}  # the defaults of the columns that enter no calculation
    OPTIONAL: ClassVar[Mapping[str, Any]] = {}  # and of those that only some studies ask for
    CRITERIA: ClassVar[Mapping[str, Any]] = {}  # and of those on growth, contingencies and projects
    TYPES: ClassVar[Mapping[str, type]] = {}

    @classmethod
    def of(cls, **columns: Any) -> Self:
        given = {**cls.DEFAULTS, **cls.DESCRIPTIVE, **cls.OPTIONAL, **cls.CRITERIA, **columns}
        rows = len(given[fields(cls)[0].name])
        made: dict[str, Any] = {}
        for name, values in given.items():
            made[name] = np.empty(rows, dtype=cls.TYPES.get(name, np.float64))
            made[name][:] = values
            made[name].flags.writeable = False
        return cls(**made)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def columns(self) -> dict[str, Any]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def changed(self, **columns: Any) -> Self:
        return self.of(**{**self.columns(), **columns})

    def rows(self, which: Any) -> Self:
        return self.of(**{name: values[which] for name, values in self.columns().items()})

    def joined(self, other: Self) -> Self:
        return self.of(**{name: np.r_[values, getattr(other, name)] for name, values in self.columns().items()})


@dataclass(frozen=True, eq=False)
class Buses(Table):
    bus: Ints  # the user's own numbers, not negative
    base_kv: Floats
    pd_mw: Floats
    qd_mvar: Floats
    shunt_mw: Floats  # drawn at 1 pu
    shunt_mvar: Floats  # injected at 1 pu: positive is capacitive
    vmin_pu: Floats
    vmax_pu: Floats
    reference: Bools  # preferred as the angle reference of its island
    name: Any  # text, empty if there is none
    x: Floats  # map coordinates, NaN if there are none; on the globe, x is the longitude
    y: Floats
    area: Any  # text, empty if there is none
    fixed_mw: Floats  # the part of the load that no factor changes; negative for generation that is netted from it
    fixed_mvar: Floats
    emergency_vmin_pu: Floats  # the limits after a contingency, NaN if not given
    emergency_vmax_pu: Floats

    TYPES: ClassVar = {"bus": np.int64, "reference": np.bool_, "name": object, "area": object}
    OPTIONAL: ClassVar = {"area": ""}
    CRITERIA: ClassVar = {"fixed_mw": 0, "fixed_mvar": 0, "emergency_vmin_pu": np.nan, "emergency_vmax_pu": np.nan}
    DESCRIPTIVE: ClassVar = {"name": "", "x": np.nan, "y": np.nan}
    DEFAULTS: ClassVar = {
        "base_kv": 230,
        "pd_mw": 0,
        "qd_mvar": 0,
        "shunt_mw": 0,
        "shunt_mvar": 0,
        "vmin_pu": 0.95,
        "vmax_pu": 1.05,
        "reference": False,
    }

    def scaled_mw(self, pd_mw: Floats, factor: Any) -> Floats:
        """These loads times a factor, except for the fixed part. The buses run along the last axis."""
        return (pd_mw - self.fixed_mw) * factor + self.fixed_mw

    def scaled_mvar(self, qd_mvar: Floats, factor: Any) -> Floats:
        return (qd_mvar - self.fixed_mvar) * factor + self.fixed_mvar


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """Generators. A reactive source is a generator whose real power limits are both zero.

    The hourly cost is c2 P² + c1 P + c0 with P in MW, plus a convex piecewise-linear curve if there is one.
    """

    bus: Ints
    pmin_mw: Floats
    pmax_mw: Floats
    qmin_mvar: Floats
    qmax_mvar: Floats
    p_mw: Floats  # the scheduled dispatch, for power flows and fixed-dispatch studies
    vm_pu: Floats  # the scheduled voltage, for power flows
    cost_c2: Floats
    cost_c1: Floats
    cost_c0: Floats
    cost_curve: Any  # per generator: None, or text "MW:cost MW:cost ..." with MW rising; see `curve`
    co2_t_per_mwh: Floats
    name: Any  # text, empty if there is none
    origin: Any  # where it stood in its file: "gen 3" is row 3 from 1, or index 3 of a pandapower table; or empty
    grows: Any  # one of `GROWS`

    TYPES: ClassVar = {"bus": np.int64, **dict.fromkeys(("cost_curve", "name", "origin", "grows"), object)}
    CRITERIA: ClassVar = {"grows": ""}
    OPTIONAL: ClassVar = {"origin": ""}
    DESCRIPTIVE: ClassVar = {"name": ""}
    DEFAULTS: ClassVar = {
        "pmin_mw": 0,
        "pmax_mw": 0,
        "qmin_mvar": 0,
        "qmax_mvar": 0,
        "p_mw": 0,
        "vm_pu": 1,
        "cost_c2": 0,
        "cost_c1": 0,
        "cost_c0": 0,
        "cost_curve": None,
        "co2_t_per_mwh": 0,
    }

    @property
    def has_costs(self) -> bool:
        """Whether one dispatch can cost more than another."""
        return self.has_curved_costs or bool(self.cost_c1.any())

    @property
    def has_curved_costs(self) -> bool:
        return bool(self.cost_c2.any() or any(self.cost_curve))

    @property
    def condensers(self) -> Bools:
        """Those without real power that can both give and absorb reactive power."""
        return (self.pmin_mw == 0) & (self.pmax_mw == 0) & (self.qmin_mvar < 0) & (self.qmax_mvar > 0)

    def curve(self, unit: int) -> tuple[Floats, Floats]:
        """Slopes and intercepts, one per segment, of the lines whose maximum is a generator's piecewise-linear cost.

        Rounding can make a straight part slightly concave. Such segments are replaced by their chord.
        """
        if not self.cost_curve[unit]:
            return np.zeros(1), np.zeros(1)
        return _lines(self.cost_curve[unit])

    def cost_per_hour(self, p_mw: Floats) -> Floats:
        """The cost of each generator; the generators run along the last axis."""
        cost = (self.cost_c2 * p_mw + self.cost_c1) * p_mw + self.cost_c0
        for unit in self.cost_curve.nonzero()[0]:
            slopes, intercepts = self.curve(int(unit))
            cost[..., unit] += (p_mw[..., unit, None] * slopes + intercepts).max(axis=-1)
        return cost

    def scaled(self, factor: float) -> Self:
        """As if there were `factor` times as many of each generator that grows: the cost C(P) becomes k C(P / k)."""
        for unknown in set(self.grows) - set(GROWS):
            raise InputError(f"grows: expected yes, limits, no or empty text for each generator, not {unknown!r}.")
        machine = (self.pmin_mw != 0) | (self.pmax_mw != 0) | self.condensers
        whole = (self.grows == "yes") | ((self.grows == "") & machine)
        size = np.where(whole | (self.grows == "limits"), factor, 1.0)
        powers = {name: getattr(self, name) * size for name in ("pmin_mw", "pmax_mw", "qmin_mvar", "qmax_mvar", "p_mw")}
        stretch = np.where(whole & (factor > 0), factor, 1.0)
        curves = self.cost_curve.copy()
        for row in np.flatnonzero(curves.astype(bool) & (stretch != 1)):
            curves[row] = curve_text(*curve_points(curves[row]) * factor)
        return self.changed(**powers, cost_c2=self.cost_c2 / stretch, cost_c0=self.cost_c0 * stretch, cost_curve=curves)


def curve_points(text: str) -> Floats:
    """The two rows, MW and cost per hour, of a `cost_curve`."""
    return np.array([point.split(":") for point in text.split()], dtype=float).T


def curve_text(mw: Any, cost: Any) -> str:
    return " ".join(f"{float(x)!r}:{float(y)!r}" for x, y in zip(mw, cost, strict=True))


@lru_cache(4096)
def _lines(text: str) -> tuple[Floats, Floats]:
    mw, cost = curve_points(text)
    corners = np.arange(len(mw))
    while True:
        slopes = np.diff(cost[corners]) / np.diff(mw[corners])
        flat = np.flatnonzero(np.diff(slopes) <= 1e-9 * np.abs(slopes[1:]))
        if not len(flat):
            intercepts = cost[corners[:-1]] - slopes * mw[corners[:-1]]
            return np.repeat(slopes, np.diff(corners)), np.repeat(intercepts, np.diff(corners))
        corners = np.delete(corners, flat + 1)


@dataclass(frozen=True, eq=False)
class Corridors(Table):
    """Groups of identical parallel circuits, each a pi model behind an ideal transformer at the from end.

    Different circuits between the same buses are separate corridors. This is also the table of all that can be built:
    a row with `mvar` counts the steps of a shunt bank. Both its ends are at one bus, so no power flows through it.
    """

    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    b_pu: Floats  # total charging, half at each end
    g_pu: Floats  # total shunt conductance, half at each end
    tap: Floats
    shift_deg: Floats
    rating_mva: Floats
    angle_min_deg: Floats  # on the from angle minus the to angle, while a circuit is in service
    angle_max_deg: Floats
    cost: Floats  # of one new circuit
    existing: Ints
    max_new: Ints
    name: Any  # text, empty if there is none
    length_km: Floats  # NaN if unknown
    transformer: Bools
    rating_b_mva: Floats  # the long-term and short-term emergency ratings, NaN if not given
    rating_c_mva: Floats
    origin: Any  # the PSS/E circuits that it holds, as "from to identifier; ...", or empty
    outage_rating_mva: Floats  # applies after a contingency by default, NaN if not given
    rating_is_current: Bools  # then the ratings are MVA at 1 pu, and the limit at each end is rating × voltage
    outage_group: Any  # under N-1, corridors with the same text trip together; empty for a contingency of its own
    mvar: Floats  # of one step of a bank, at 1 pu: positive for a capacitor, negative for a reactor, 0 for a circuit
    replaces: Any  # the name or label of the existing circuit that goes when a new one of this row comes, or empty
    project: Any  # rows with the same text are built together or not at all
    group: Any  # at most one of the rows and projects with the same text is built
    requires: Any  # the names of rows or projects that must be in service by the same stage, joined by "; "
    earliest: Ints  # the first stage, from 1, or year in which the row may be built; 0 for any
    latest: Ints  # and the one by which it must be

    TYPES: ClassVar = {
        **dict.fromkeys(("from_bus", "to_bus", "existing", "max_new", "earliest", "latest"), np.int64),
        **dict.fromkeys(("name", "origin", "outage_group", "replaces", "project", "group", "requires"), object),
        **dict.fromkeys(("transformer", "rating_is_current"), np.bool_),
    }
    DESCRIPTIVE: ClassVar = {"name": "", "length_km": np.nan, "transformer": False, "origin": ""}
    RULES: ClassVar[Mapping[str, Any]] = {
        "replaces": "",
        "project": "",
        "group": "",
        "requires": "",
        "earliest": 0,
        "latest": 0,
    }
    PROJECTS: ClassVar = {"mvar": 0, **RULES}
    CRITERIA: ClassVar = {"outage_rating_mva": np.nan, "rating_is_current": False, "outage_group": "", **PROJECTS}
    OPTIONAL: ClassVar = {"rating_b_mva": np.nan, "rating_c_mva": np.nan}
    DEFAULTS: ClassVar = {
        "r_pu": 0,
        "b_pu": 0,
        "g_pu": 0,
        "tap": 1,
        "shift_deg": 0,
        "rating_mva": np.inf,
        "angle_min_deg": -np.inf,
        "angle_max_deg": np.inf,
        "cost": 0,
        "existing": 1,
        "max_new": 0,
    }

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """`2-6` or `shunt:5`, then `2-6/2`, `2-6/3` for further types at the same buses, buildable types first."""
        seen: Counter[frozenset[int]] = Counter()
        labels = [""] * len(self)
        for row in np.argsort(self.max_new == 0, kind="stable"):
            start, end = int(self.from_bus[row]), int(self.to_bus[row])
            pair = frozenset((start, end))
            seen[pair] += 1
            place = f"shunt:{start}" if start == end else f"{start}-{end}"
            labels[row] = place + (f"/{seen[pair]}" if seen[pair] > 1 else "")
        return tuple(labels)

    @cached_property
    def banks(self) -> Ints:
        """The rows that are shunt banks."""
        return np.flatnonzero(self.mvar)


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A network with its candidate circuits. `tep.load_case` makes one."""

    name: str
    buses: Buses
    generators: Generators
    corridors: Corridors
    base_mva: float = 100.0
    cost_unit: str = ""  # of `corridors.cost`, such as "M$"; empty where the source does not say
    notes: tuple[str, ...] = ()  # assumptions made while reading, shown in reports
    aliases: tuple[tuple[int, str, int], ...] = ()  # a bus behind a closed switch: number, name, the bus it joined
    source: str = ""  # the JSON of the pandapower net that this was read from, to be handed back with its plan
    f_hz: float = np.nan  # the frequency, where the source states it
    candidate_names: tuple[str, ...] = ()  # those among the corridors' names that belong to no existing circuit

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {len(self.buses)} buses, {len(self.generators)} generators, "
            f"{self.corridors.existing.sum()} circuits, {self.corridors.max_new.sum()} candidates>"
        )

    def positions(self, numbers: Any) -> Ints:
        """The rows of the bus table that hold these bus numbers."""
        order = np.argsort(self.buses.bus)
        return order[np.searchsorted(self.buses.bus, numbers, sorter=order)]

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The bus rows at the from and to end of each corridor."""
        return self.positions(self.corridors.from_bus), self.positions(self.corridors.to_bus)

    @cached_property
    def generator_rows(self) -> Ints:
        """The bus row of each generator."""
        return self.positions(self.generators.bus)

    @cached_property
    def highest_mva(self) -> Floats:
        """What one circuit of each corridor may carry in AC at the highest voltage that its ends may have."""
        vmax_pu = self.buses.vmax_pu[np.array(self.ends)].max(axis=0)
        return self.corridors.rating_mva * np.where(self.corridors.rating_is_current, vmax_pu, 1.0)

    def with_transformers_marked(self) -> Self:
        """Count as a transformer whatever has a tap, a phase shift or two base voltages."""
        corridors, (start, end) = self.corridors, (self.buses.base_kv[rows] for rows in self.ends)
        found = (corridors.tap != 1) | (corridors.shift_deg != 0) | ((start != end) & (start * end > 0))
        return self.with_corridors(transformer=corridors.transformer | found)

    def with_buses(self, **columns: Any) -> Self:
        return replace(self, buses=self.buses.changed(**columns))

    def with_generators(self, **columns: Any) -> Self:
        return replace(self, generators=self.generators.changed(**columns))

    def with_corridors(self, **columns: Any) -> Self:
        return replace(self, corridors=self.corridors.changed(**columns))

    def with_fixed_dispatch(self, p_mw: Any = None) -> Self:
        """Fix every generator at the given dispatch, by default its scheduled one."""
        fixed = self.generators.p_mw if p_mw is None else p_mw
        return self.with_generators(pmin_mw=fixed, pmax_mw=fixed, p_mw=fixed)

    def with_reactive_sources(self, mvar: Mapping[int, float]) -> Self:
        """Add a capacitive source, adjustable from zero to the given size, at each of these buses."""
        sources = Generators.of(bus=list(mvar), qmax_mvar=list(mvar.values()))
        return replace(self, generators=self.generators.joined(sources))

    def scaled(self, load: float, generation: float = 1.0) -> Self:
        """Multiply the loads by one factor and the generators by another. This is what growth means everywhere.

        Fixed loads, shunts, capacitors and reactors stay as they are: see `Buses.fixed_mw` and `GROWS`.
        """
        buses = self.buses
        grown = self.with_buses(
            pd_mw=buses.scaled_mw(buses.pd_mw, load), qd_mvar=buses.scaled_mvar(buses.qd_mvar, load)
        )
        return replace(grown, generators=self.generators.scaled(generation))
