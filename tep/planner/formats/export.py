"""A case as a pandapower net with the same admittance matrix, limits and costs."""

import json
from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.context import quiet
from tep.errors import InputError
from tep.network.case import Case, Corridors, Generators, Table
from tep.planner.formats.banks import bank_settings
from tep.planner.formats.files import shown
from tep.planner.formats.remaining import expanded, for_elements

# Of the package's own tables, and of what it adds to other formats. Version 2 has the columns of `Table.CRITERIA`,
# and version 3 has shunt banks and the rules of projects.
FORMAT_VERSION = 3
PROJECTS_VERSION = 3
EMERGENCY_VOLTAGES = {"emergency_vmin_pu": "min_vm_nminus1_pu", "emergency_vmax_pu": "max_vm_nminus1_pu"}
EMERGENCY_LOADING = "max_loading_percent_nminus1"  # like those two, a column of pandapower's contingency analysis
BANK_STEP, BANK_STEPS = "tep_step_mvar", "tep_steps"  # columns of a shunt that stands for an adjustable bank
# Where lightsim2grid is installed, `runpp` takes its solver, which refuses a weight on any generator but the slack.
BALANCING_OPTIONS = {"lightsim2grid": False}
UNRATED = 99999.0  # pandapower's stand-in for an absent rating, in kA on a line and MVA on a transformer
UNLIMITED = 1e9  # and for an absent limit on a unit
LIMIT_COLUMNS = {
    "pmin_mw": "min_p_mw",
    "pmax_mw": "max_p_mw",
    "qmin_mvar": "min_q_mvar",
    "qmax_mvar": "max_q_mvar",
}
_UNKNOWN_KV = 230.0  # pandapower needs a base voltage; per-unit results do not depend on it
NAME_WIDTH = 1000  # characters; a corridor has the names of all its circuits


class Dispatch(Protocol):
    """What an export takes of an operating point."""

    @property
    def energised(self) -> Bools: ...
    @property
    def vm_pu(self) -> Floats: ...
    @property
    def va_deg(self) -> Floats: ...
    @property
    def p_mw(self) -> Floats: ...
    @property
    def q_mvar(self) -> Floats: ...
    @property
    def bank_mvar(self) -> Floats | None: ...


def to_pandapower(case: Case, circuits: Ints | None = None) -> Any:
    """The network with this many circuits in service in each corridor, by default the existing ones.

    Each circuit is one line or transformer, whose `corridor` column holds its row in the case. A
    transformer's `hv_bus` is the corridor's from bus, whichever side has the higher voltage. A bank is
    one shunt, with all its steps on.
    """
    return equivalent_net(replace(case, corridors=expanded(case.corridors, checked_circuits(case, circuits))))


@quiet()
def equivalent_net(case: Case, bank_mvar: Floats | None = None, weights: Floats | None = None) -> Any:
    """The existing network, with the banks at this setting per bus, and these slack weights on the generators."""
    import pandapower as pp

    circuits = case.corridors.existing * (case.corridors.mvar == 0)
    buses, net = case.buses, empty_net()
    net.name, net.sn_mva = case.name, float(case.base_mva)
    if case.f_hz > 0:
        net.f_hz, net["tep_f_hz_known"] = float(case.f_hz), True
    kv = np.where(buses.base_kv > 0, buses.base_kv, _UNKNOWN_KV)
    pp.create_buses(net, len(buses), kv, index=buses.bus, min_vm_pu=buses.vmin_pu, max_vm_pu=buses.vmax_pu)
    net.bus["name"], net.bus["zone"] = _names(buses.name), _names(buses.area)
    for name, values in stated_criteria(buses).items():
        net.bus[EMERGENCY_VOLTAGES.get(name, name)] = values
    if (placed := np.isfinite(buses.x + buses.y)).any():
        points = np.c_[buses.x, buses.y][placed].tolist()
        net.bus.loc[buses.bus[placed], "geo"] = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in points]
    if len(loads := buses.rows((buses.pd_mw != 0) | (buses.qd_mvar != 0))):
        pp.create_loads(net, loads.bus, loads.pd_mw, loads.qd_mvar, controllable=False)
    _add_shunts(net, buses.bus, buses.shunt_mw + 1j * buses.shunt_mvar, -1)
    add_circuits(net, case, np.repeat(np.arange(len(circuits)), circuits), kv)
    _add_banks(net, case, bank_settings(case, bank_mvar))
    if len(case.generators):
        _add_generators(net, case, weights)
    if weights is not None:
        net.user_pf_options = dict(BALANCING_OPTIONS)
    net["tep_candidates"] = candidates_table(for_elements(case.corridors))
    net["tep_format_version"], net["tep_cost_unit"] = format_version(case), case.cost_unit
    net["tep_notes"] = " ".join(case.notes)
    return net


def stated_criteria(table: Table) -> dict[str, Any]:
    """The columns of `CRITERIA` in which some row differs from the default. An export holds only these."""
    stated = {}
    for name, default in table.CRITERIA.items():
        values = getattr(table, name)
        if (~np.isnan(values) if default is np.nan else values != default).any():
            stated[name] = values
    return stated


def has_projects(corridors: Corridors) -> bool:
    """Whether any row is a bank or has a rule."""
    return bool(stated_criteria(corridors).keys() & Corridors.PROJECTS.keys())


def format_version(case: Case) -> int:
    """The lowest version whose readers understand the case. Those of version 1 grow the limits of every generator."""
    if has_projects(case.corridors):
        return PROJECTS_VERSION
    needs_criteria = stated_criteria(case.buses) or stated_criteria(case.corridors) or "no" in case.generators.grows
    return 2 if needs_criteria else 1


def checked_circuits(case: Case, circuits: Any) -> Ints:
    if circuits is None:
        return case.corridors.existing
    counts = np.asarray(circuits)
    if counts.shape != (len(case.corridors),) or counts.dtype.kind not in "iuf" or (counts < 0).any():
        raise InputError(f"circuits: expected a count for each of the {len(case.corridors)} corridors.")
    if not np.isfinite(counts).all() or (counts % 1).any():
        raise InputError("circuits: the counts must be whole numbers.")
    return counts.astype(np.int64)


def candidates_table(corridors: Corridors) -> Any:
    """What may still be built."""
    import pandas as pd

    offered = corridors.rows(corridors.max_new > 0)
    unstated = [name for name in offered.CRITERIA if name not in stated_criteria(offered)]
    return pd.DataFrame(offered.columns()).drop(columns=["existing", "origin", *unstated])


def islands(case: Case, circuits: Ints) -> Ints:
    """For each bus, the number of its connected part. The independent check must not share the solver's routine."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    start, end = (rows[circuits > 0] for rows in case.ends)
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(len(case.buses),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)


def slack_units(case: Case, circuits: Ints) -> Ints:
    """One unit in each island that has any: the largest at its reference bus, or else the largest of all."""
    rows = case.generator_rows
    order = np.lexsort((-case.generators.pmax_mw, ~case.buses.reference[rows]))
    return order[np.unique(islands(case, circuits)[rows[order]], return_index=True)[1]]


def slack_weights(case: Case, balancing: Any) -> Floats:
    """The generators' weights in making up an imbalance. In an island that has none, the slack makes it all up."""
    weights = np.asarray(balancing)
    if weights.shape != (len(case.generators),) or weights.dtype.kind not in "biuf":
        raise InputError(f"balancing: expected a weight for each of the {len(case.generators)} generators.")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("balancing: the weights must be finite and not negative.")
    weights = weights.astype(float)
    island = islands(case, case.corridors.existing)[case.generator_rows]
    slack = slack_units(case, case.corridors.existing)
    weights[slack[np.bincount(island, weights)[island[slack]] == 0]] = 1
    return weights


def voltage_set_points(units: Generators) -> Floats:
    """For each unit, the scheduled voltage of the first unit at its bus, since a bus can hold only one."""
    _, first, inverse = np.unique(units.bus, return_index=True, return_inverse=True)
    return units.vm_pu[first][inverse]


def with_emergency_ratings(case: Case) -> Case:
    """In a file, an emergency rating of 0 is one that is not given."""
    given = {name: getattr(case.corridors, name) for name in (*Corridors.OPTIONAL, "outage_rating_mva")}
    return case.with_corridors(**{name: np.where(values > 0, values, np.nan) for name, values in given.items()})


def check_version(where: object, version: Any) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        text = shown(version).removesuffix(".0")
        raise InputError(f"{where}: format version '{text}' is not known to this release of tep.")


def empty_net() -> Any:
    """Making one takes several times as long as copying one."""
    return deepcopy(_template())


@cache
def _template() -> Any:
    import pandapower as pp

    return pp.create_empty_network(add_stdtypes=False)


def _names(names: Any) -> Any:
    return np.where(names == "", None, names)


def add_circuits(net: Any, case: Case, rows: Ints, kv: Floats) -> None:
    """One line or transformer for each of these rows of the corridors."""
    import pandapower as pp

    corridors, base = case.corridors, case.base_mva
    kv_from, kv_to = (kv[end] for end in case.ends)
    is_line = (corridors.tap == 1) & (corridors.shift_deg == 0) & (kv_from == kv_to) & ~corridors.transformer

    def extras(which: Ints) -> dict[str, Any]:
        given = [name for name in Corridors.OPTIONAL if np.isfinite(getattr(corridors, name)).any()]
        limits = {name: getattr(corridors, name)[which] for name in ("angle_min_deg", "angle_max_deg", *given)}
        limits |= {
            name: values[which] for name, values in stated_criteria(corridors).items() if name not in Corridors.PROJECTS
        }
        if "outage_rating_mva" in limits:
            limits[EMERGENCY_LOADING] = 100 * limits.pop("outage_rating_mva") / corridors.rating_mva[which]
        return {"max_loading_percent": 100.0, "corridor": which, "name": _names(corridors.name[which]), **limits}

    if len(which := rows[is_line[rows]]):
        line, ohm = corridors.rows(which), kv_from[which] ** 2 / base
        amps = line.rating_mva / (np.sqrt(3) * kv_from[which])
        km = np.where(line.length_km > 0, line.length_km, 1.0)
        pp.create_lines_from_parameters(
            net,
            line.from_bus,
            line.to_bus,
            length_km=km,
            length_known=line.length_km > 0,
            r_ohm_per_km=line.r_pu * ohm / km,
            x_ohm_per_km=line.x_pu * ohm / km,
            c_nf_per_km=line.b_pu / ohm / (2 * np.pi * net.f_hz) * 1e9 / km,
            g_us_per_km=line.g_pu / ohm * 1e6 / km,
            max_i_ka=np.where(np.isfinite(amps), amps, UNRATED),
            **extras(which),
        )
    if len(which := rows[~is_line[rows]]):
        trafo = corridors.rows(which)
        size = np.where(np.isfinite(trafo.rating_mva), trafo.rating_mva, UNRATED)
        index = pp.create_transformers_from_parameters(
            net,
            trafo.from_bus,
            trafo.to_bus,
            sn_mva=size,
            vn_hv_kv=kv_from[which] * trafo.tap,
            vn_lv_kv=kv_to[which],
            vkr_percent=100 * trafo.r_pu * size / base,
            vk_percent=100 * np.copysign(np.hypot(trafo.r_pu, trafo.x_pu), trafo.x_pu) * size / base,
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=trafo.shift_deg,
            **extras(which),
        )
        # A pandapower transformer cannot be capacitive, so its charging is a shunt at each end that names it.
        half = (trafo.g_pu + 1j * trafo.b_pu) * base / 2
        _add_shunts(net, np.r_[trafo.from_bus, trafo.to_bus], np.r_[half / trafo.tap**2, half], np.tile(index, 2))


def _add_shunts(net: Any, bus: Ints, admittance_mva: Any, trafo: Any) -> None:
    import pandapower as pp

    if (used := admittance_mva != 0).any():
        bus, y, trafo = bus[used], admittance_mva[used], np.broadcast_to(trafo, used.shape)[used]
        kv = net.bus.vn_kv.loc[bus].to_numpy()
        pp.create_shunts(net, bus, q_mvar=-y.imag, p_mw=y.real, vn_kv=kv, charging_of_trafo=trafo)


def _add_banks(net: Any, case: Case, setting_mvar: Floats) -> None:
    import pandapower as pp

    if (built := case.corridors.mvar * case.corridors.existing != 0).any():
        banks = case.corridors.rows(built)
        kv = net.bus.vn_kv.loc[banks.from_bus].to_numpy()
        index = pp.create_shunts(net, banks.from_bus, q_mvar=-setting_mvar[built], vn_kv=kv)
        for title, values in {"name": _names(banks.name), BANK_STEP: banks.mvar, BANK_STEPS: banks.existing}.items():
            net.shunt.loc[index, title] = values


def _add_generators(net: Any, case: Case, weights: Floats | None) -> None:
    """Units whose reactive power is fixed cannot hold a voltage, and become static generators unless they balance."""
    import pandapower as pp

    units = case.generators
    slack = np.isin(np.arange(len(units)), slack_units(case, case.corridors.existing))
    balances = slack if weights is None else slack | (weights > 0)
    static = (units.qmin_mvar == units.qmax_mvar) & ~balances
    for kind, which in (("gen", np.flatnonzero(~static)), ("sgen", np.flatnonzero(static))):
        if not len(which):
            continue
        some = units.rows(which)
        shared = {"index": which, "controllable": True, "co2_t_per_mwh": some.co2_t_per_mwh}
        if kind == "gen":
            pp.create_gens(net, some.bus, some.p_mw, voltage_set_points(some), slack=slack[which], **shared)
            if weights is not None:
                net.gen["slack_weight"] = weights[which]
        else:
            pp.create_sgens(net, some.bus, some.p_mw, some.qmin_mvar, **shared)
        net[kind]["name"] = _names(some.name)
        for name, values in stated_criteria(some).items():
            net[kind][name] = values
        for ours, theirs in LIMIT_COLUMNS.items():
            net[kind][theirs] = np.clip(getattr(some, ours), -UNLIMITED, UNLIMITED)
        _add_costs(net, kind, which, some)


def _add_costs(net: Any, kind: Any, index: Ints, units: Generators) -> None:
    import pandapower as pp

    curved = units.cost_curve.astype(bool)
    if (which := ~curved | (units.cost_c2 != 0) | (units.cost_c1 != 0) | (units.cost_c0 != 0)).any():
        c2, c1, c0 = units.cost_c2[which], units.cost_c1[which], units.cost_c0[which]
        pp.create_poly_costs(net, index[which], kind, c1, cp0_eur=c0, cp2_eur_per_mw2=c2, check=False)
    for unit in map(int, np.flatnonzero(curved)):
        mw = [float(point.split(":")[0]) for point in units.cost_curve[unit].split()]
        slopes, intercepts = units.curve(unit)
        pieces = [list(piece) for piece in zip(mw, mw[1:], slopes.tolist(), strict=False)]
        row = pp.create_pwl_cost(net, index[unit], kind, pieces, check=False)
        net.pwl_cost.loc[row, "cp0_eur"] = intercepts[0]  # pandapower's own curves pass through the origin
