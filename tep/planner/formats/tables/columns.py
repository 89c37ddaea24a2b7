"""The usual names of sheets and columns, and what a title means.

A field lists its kinds of unit and its names, the surest first. `name=unit` implies a unit, which one in the title
replaces. Names are written as `squeezed` leaves them.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

from tep.planner.formats.tables.table import BRACKETS
from tep.planner.formats.tables.units import Unit, is_unit, read_unit, squeezed

SHEETS = {
    "buses": "buses bus busses busbars nodes node substations stations",
    "generators": "generators generator gen gens generation units generatingunits plants powerplants machines",
    "corridors": "corridors lines line branches branch circuits aclines transmissionlines overheadlines",
    "cables": "cables cable",
    "tie lines": "tielines",
    "transformers": "transformers transformer trafos trafo",
    "loads": "loads load demand demands",
    "case": "case settings parameters system",
    "layout": "layout coordinates",
    "aliases": "aliases",
}
CANDIDATE_SHEETS = re.compile("candidat|new(lines|circuits|branches)|projects|options|reinforcements|nebranch")
SKIPPED = {"description", "comment", "comments", "note", "notes", "remarks", "id", "dcratingmw", "dcpmaxmw"}

# Titles that count the equal circuits of a row, unless a surer title does.
COUNTS = (
    "units numberofunits noofunits parallelunits unitsinparallel numberoftransformers nooftransformers quantity qty"
    " count"
)

_BUS = "bus busi node busbar substation station"
_STATUS = ("flag", "inservice status brstatus active")
_SERIES, _SHUNT = "pu ohm henry /km", "pu siemens farad /km"
_LOADS = {
    "pd_mw": ("power pu", "pd pload pl load demand peakload peakdemand activeload activepower pset=MW p"),
    "qd_mvar": ("power pu", "qd qload ql mvarload=MVAr loadmvar=MVAr reactiveload reactivedemand reactivepower qset q"),
    "power_factor": ("pu", "powerfactor cosphi cosφ pf"),
}
_PLACE = {
    "x": ("angle length", "longitude lon lng long xcoord easting"),
    "y": ("angle length", "latitude lat ycoord northing"),
}
_CIRCUITS = {
    "from_bus": ("text", "from fbus fb fr start sending origin hv primary source busi nodei busa nodea i f"),
    "to_bus": ("text", "to tbus tb end receiving destination lv secondary target busj nodej busb nodeb j t"),
    **{f"end_{n}": ("text", f"bus{n} node{n} substation{n} station{n} terminal{n} end{n}") for n in range(3)},
    "name": ("text", "name project projectname nename label fromto corridor route line branch uid projectid id"),
    "r_pu": (_SERIES, "r resistance resistancer brr rij r1 vkr=%own ukr=%own ur=%own"),
    "x_pu": (_SERIES, "x reactance reactancex brx xij x1 xl inductance=?mH"),
    "z_pu": ("pu", "vk=%own uk=%own usc=%own shortcircuitvoltage=%own"
             " shortcircuitimpedance=%own z=%own impedance=%own"),
    "b_pu": (_SHUNT, "b susceptance susceptanceb charging chargingsusceptance shuntsusceptance brb bij b1 bc bsh"
             " c=?nF c1=?nF capacitance=?nF halfb=/2 halfcharging=/2"),
    "g_pu": ("pu siemens /km", "g conductance shuntconductance"),
    "rating_mva": (
        "power current pu",
        "rating ratea=MVA rate ratinga snom=MVA sn=MVA smax=MVA capacity limit fmax=?MW pmax=?MW pfmax=?MW fijmax=?MW"
        " flowlimit maxflow thermallimit thermalrating contrating continuousrating normalrating ratedpower"
        " summerrating winterrating imax=?A maxi=?A inom=?A ampacity=?A current=?A"
        " ratedcurrent=?A maxcurrent=?A currentrating=?A currentlimit=?A maximumcurrent=?A"
        " maximumcurrentimax=?A",
    ),
    "rating_b_mva": ("power current pu", "rateb=MVA ratingb emergency emergencyrating emergencylimit lte lterating"
                     " longtermrating longtermemergencyrating"),
    "rating_c_mva": ("power current pu", "ratec=MVA ratingc ste sterating shorttermrating shorttermemergencyrating"),
    "cost": ("money /km /MW /Mvar /yr", "cost costs investment investmentcost invcost constructioncost capex"
             " capitalcost buildcost unitcost projectcost price cij"),
    "max_new": ("", "nmax nijmax maxcircuits maxnewcircuits maximumcircuits maxnumberofcircuits maxlines maxnewlines"
                " maxadditions maxbuild maxnumber maxn maxno"),
    "existing": ("", "n0 nij0 existingcircuits existinglines circuits numberofcircuits noofcircuits parallel"
                 f" parallelcircuits numberoflines nooflines {COUNTS}"),
    "bundled": ("", "numparallel"),  # PyPSA's: it divides the impedance of a standard type, and nothing else
    "tap": ("pu", "tapratio ratio trratio turnsratio"),
    "shift_deg": ("angle", "shift phaseshift angle"),
    "vector_group": ("text", ""),
    "angle_min_deg": ("angle", "anglemin angmin vangmin minangle"),
    "angle_max_deg": ("angle", "anglemax angmax vangmax maxangle"),
    "length_km": ("length", "length len distance routelength km=km miles=mi l"),
    "kv": ("voltage", "kv voltage voltagelevel vnom vn un basekv"),
    "hv_kv": ("voltage", "vnhv hvvoltage primaryvoltage"),
    "lv_kv": ("voltage", "vnlv lvvoltage secondaryvoltage"),
    "base_mva": ("power", "mvabase sbase basepower base"),
    "f_hz": ("frequency", "frequency freq"),
    "std_type": ("text", "standardtype type conductor conductortype"),
    "transformer": ("flag", "istransformer"),
    "outage_rating_mva": ("power", ""),
    "rating_is_current": ("flag", ""),
    "outage_group": ("text", ""),
    # What the next ones mean depends on the other columns: see `project_titles`.
    "mvar": ("power", ""),
    "replaces": ("text", "replacing replacementof replacementfor replacescircuit replacesline replacedcircuit"
                 " replacedline circuitreplaced upgradeof"),
    "project": ("text", "partofproject projectpackage projectbundle"),
    "group": ("text", "exclusivegroup exclusiongroup mutuallyexclusivegroup alternativegroup alternativesgroup"),
    "requires": ("text", "dependson prerequisite prerequisites predecessor predecessors requiresproject"),
    "earliest": ("", "earliestyear earlieststage notbefore availablefrom earliestinservice earliestinserviceyear"
                 " earliestcommissioning earliestcommissioningyear"),
    "latest": ("", "latestyear lateststage inserviceby buildby builtby mustbebuiltby notlaterthan deadline"
               " latestinservice latestinserviceyear latestcommissioning latestcommissioningyear"),
    "in_service": _STATUS,
}  # fmt: skip
FIELDS: dict[str, dict[str, tuple[str, str]]] = {
    "buses": {
        "bus": ("text", f"{_BUS} number no nr id index idx"),
        "name": ("text", "name busname nodename substationname stationname label"),
        "base_kv": ("voltage", "kv kvbase basevoltage voltagelevel vnom vn un vbase voltage"),
        **_LOADS,
        "shunt_mw": ("power", "gs mwshuntg"),
        "shunt_mvar": ("power", "bs mvarshuntb"),
        "vmin_pu": ("pu voltage", "vmin umin minvm minvoltage minimumvoltage voltagemin vmagpumin"),
        "vmax_pu": ("pu voltage", "vmax umax maxvm maxvoltage maximumvoltage voltagemax vmagpumax"),
        "fixed_mw": ("power", ""),
        "fixed_mvar": ("power", ""),
        "emergency_vmin_pu": ("pu", ""),
        "emergency_vmax_pu": ("pu", ""),
        "reference": ("flag", "slack ref swing"),
        "area": ("text", "areaname zone region"),
        "bus_type": ("text", "type control"),
        **_PLACE,
        "in_service": _STATUS,
    },
    "generators": {
        "bus": ("text", f"{_BUS} connectionbus location"),
        "name": ("text", "name generator unit plant gen uid label id"),
        "pmin_mw": ("power pu", "pmin minp pgmin gmin minoutput minimumoutput mingeneration min"),
        "pmax_mw": ("power pu", "pmax maxp pgmax gmax pnom=MW capacity installedcapacity maxoutput maximumoutput"
                    " maxgeneration max"),
        "qmin_mvar": ("power pu", "qmin minq qgmin"),
        "qmax_mvar": ("power pu", "qmax maxq qgmax"),
        "p_mw": ("power pu", "pg pgen pset=MW mwinj=MW dispatch output p"),
        "vm_pu": ("pu voltage", "vm vg vset vsetpoint voltagesetpoint"),
        "cost_c2": ("", "c2"),
        "cost_c1": ("money /MWh", "c1 marginalcost variablecost energycost generationcost operatingcost cost price"),
        "cost_c0": ("", "c0 noloadcost"),
        "cost_curve": ("text", ""),
        "grows": ("text", ""),
        "co2_t_per_mwh": ("mass /MWh", "co2 co2emissions emissionfactor emissions"),
        "in_service": _STATUS,
    },
    "loads": {"bus": ("text", _BUS), "name": ("text", "name id"), **_LOADS, "in_service": _STATUS},
    "corridors": _CIRCUITS,
    "candidates": {name: field for name, field in _CIRCUITS.items() if name != "existing"},
    "banks": {
        "bus": ("text", f"{_BUS} connectionbus location"),
        "mvar": ("power", "size stepsize step banksize bank capacitor capacitorbank shunt rating capacity q qn"
                 " reactivepower mvar=MVAr kvar=kVAr"),
        "max_new": ("", "maxsteps maxnewsteps maximumsteps maxnumberofsteps maxbanks"),
    },
    "layout": {"bus": ("text", _BUS), **_PLACE},
    "aliases": {"bus": ("", ""), "name": ("text", ""), "fused_into": ("", "")},
    "case": {
        "format_version": ("", ""),
        "name": ("text", "casename network"),
        "cost_unit": ("text", "currency"),
        "notes": ("text", ""),
        "base_mva": _CIRCUITS["base_mva"],
        "f_hz": _CIRCUITS["f_hz"],
    },
}  # fmt: skip
# Words that may stand before or after a name without changing it. A bus's name yields to its number.
_BEFORE = ("", "bus", "node", "line", "branch", "series", "total", "nominal", "rated", "gen", "generator", "unit")
_AFTER = ("", "fixed")
_AFTER_BUS = (
    "", "bus", "node", "end", "endbus", "id", "no", "nr", "number", "num", "idx", "busid", "nodeid", "busno",
    "busnumber", "substation", "station", "name", "busname", "nodename", "fullname",
)  # fmt: skip
_OWN_UNITS = {"pu": "pu", "mw": "MW", "mvar": "MVAr", "mva": "MVA", "kv": "kV", "km": "km", "deg": "deg", "hz": "Hz"}


@dataclass(frozen=True)
class Meaning:
    field: str
    unit: Unit | None  # None if the title states one that the field cannot have
    rank: int  # 0 for the field's own name
    likely: Unit | None = None  # what the name suggests, where no unit is stated

    def __bool__(self) -> bool:
        return self.unit is not None

    @property
    def canonical(self) -> bool:
        return self.rank == 0


@lru_cache
def _names(kind: str) -> dict[str, tuple[str, int, str]]:
    """The field, rank and implied unit of every name in a table of this kind."""
    found: list[tuple[int, str, str, str]] = []
    for field, (_, names) in FIELDS[kind].items():
        found.append((0, squeezed(field), field, _OWN_UNITS.get(field.rpartition("_")[2], "")))
        endings = _AFTER_BUS if re.match(r"(from_|to_)?bus$|end_", field) else _AFTER
        for (place, entry), before, after in product(enumerate(names.split(), 1), _BEFORE, endings):
            name, _, unit = entry.partition("=")
            rank = place + 100 * bool(before) + 100 * bool(after) + 1000 * after.endswith("name")
            if not before or len(name) > 1 or FIELDS[kind][field][0] != "text":
                found.append((rank, before + name + after, field, unit))
    return {name: (field, rank, unit) for rank, name, field, unit in sorted(found, reverse=True)}


@lru_cache(4096)
def meaning(title: str, kind: str) -> Meaning | None:
    """`X (Ω/km)`, `x_ohm_per_km` and `Reactance in ohm/km` are one title."""
    names, title = _names(kind), unicodedata.normalize("NFKC", title[:200])
    key, brackets = squeezed(BRACKETS.sub("", title)), BRACKETS.findall(title)
    whole = squeezed(title).replace("/", "")
    if whole in names and not names[whole][1]:  # the field's own name, in any punctuation
        key, brackets = whole, []
    splits = [(key[:cut], key[cut:]) for cut in range(len(key), 0, -1)]
    splits += [(key[cut:], key[:cut]) for cut in range(1, 5) if key[:cut] in ("%", "mw", "mva", "mvar")]
    unknown = None
    for name, rest in splits if key not in ("bus", "bs", "gs") else splits[:1]:  # which are not B in µS or in S
        if name in names:
            field, rank, implied = names[name]
            units = FIELDS[kind][field][0]
            if units in ("text", "flag", ""):
                if rest in ("", "%") and not any(map(is_unit, brackets)):
                    return Meaning(field, Unit(), rank)
                continue
            for pieces in ([rest, *brackets], [rest.removeprefix("/"), *brackets]):  # `Cost/km`, but `Length/km`
                if found := _with_unit(Meaning(field, None, rank), units, implied, pieces):
                    return found
            unknown = unknown if rest else Meaning(field, None, rank)
    return unknown


def _with_unit(found: Meaning, units: str, implied: str, pieces: list[str]) -> Meaning | None:
    stated = read_unit(*pieces, money="money" in units)
    usual = read_unit(implied.lstrip("?")) or Unit()
    if stated is None or not fits(stated, units):
        return None
    unit = replace(stated, base_mva=stated.base_mva or usual.base_mva, divisor=stated.divisor * usual.divisor)
    if not unit.kind and not implied.startswith("?"):
        unit = replace(unit, kind=usual.kind, scale=usual.scale)
    if not fits(unit, units):
        return None
    if found.field == "cost_c1" and unit.scale != 1 and not unit.per:  # the cost of building the unit
        return None
    plain = not pieces[0] and all(read_unit(piece) == usual != Unit() for piece in pieces[1:])
    return replace(found, unit=unit, rank=found.rank or int(not plain), likely=usual)


def units_of(field: str, kind: str) -> str:
    """A table of circuits may also have the fields of banks."""
    return (FIELDS[kind].get(field) or FIELDS["banks"][field])[0]


def fits(unit: Unit, units: str) -> bool:
    allowed = units.split()
    based = not unit.base_mva or ("pu" in allowed and unit.kind in ("pu", ""))
    return unit.kind in ("", *allowed) and all(f"/{per}" in allowed for per in unit.per) and based


def sheet_role(name: str) -> str:
    """What a sheet or file of this name holds, if the name says. `2 Existing line data` holds the corridors."""
    key = re.sub(r"^\d*(existing|table)?|(data|list|table)$", "", squeezed(name))
    return next((role for role, names in SHEETS.items() if key in names.split()), "")
