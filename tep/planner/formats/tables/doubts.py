"""Values that are legal but probably not meant, compared with nearby circuits and with physics."""

from collections.abc import Sequence

import numpy as np

from tep.arrays import Bools, Floats
from tep.network.case import Case, Corridors
from tep.planner.formats.assemble import Rows
from tep.planner.formats.tables.sheets import listed
from tep.planner.formats.tables.unitless import median

# A slip of unit is a factor of 100 or more in a reactance (percent, or ohms from 110 kV up), of 5 in a rating
# (amperes at 110 kV) and of 1000 in a cost or a load. Short lines are common, so small reactances get more room.
_ABOVE, _BELOW, _RATING, _APART = 10, 30, 5, 50
_ABSURD_ANGLE = np.pi / 2  # reactance times rating, in per unit: no circuit could be loaded so far
_PLACEHOLDER_MVA = 9000  # 9900 and 9999 stand for no limit
_COMMON_BASE = 100.0


def existing_circuits(case: Case) -> Corridors:
    """Without the shunt banks, whose reactance is a placeholder."""
    return case.corridors.rows((case.corridors.existing > 0) & (case.corridors.mvar == 0))


def note_rows(rows: Rows, odd: Bools, doubt: str, notes: list[str]) -> None:
    """One note for all the odd rows, which names the first."""
    if odd.any():
        more = f" {odd.sum() - 1} more rows are like it." * bool(odd.sum() > 1)
        notes.append(rows.said(int(np.argmax(odd)), doubt) + more)


def doubt_lone_value(rows: Rows, field: str, notes: list[str]) -> None:
    """One value that is far from all the others."""
    values = abs(rows[field].astype(float))
    ranked = np.sort(values[(values > 0) & (values < np.inf)])
    if len(ranked) >= 4:
        lone = (values == ranked[-1]) & (ranked[-1] > _APART * ranked[-2])
        lone |= (values == ranked[0]) & (ranked[1] > _APART * ranked[0]) & (field == "cost")
        note_rows(rows, lone, f"{field} is {{{field}}}, where the median is {median(values):g}; check its unit", notes)


def doubt_circuits(rows: Rows, base_mva: float, notes: list[str], standing: Corridors | None = None) -> None:
    """Compare candidates with the circuits `standing` at their buses, or a network's circuits with each other."""
    x, rating = abs(rows["x_pu"]), np.where(rows["rating_mva"] > 0, rows["rating_mva"], np.inf)
    rated = rating < _PLACEHOLDER_MVA
    angle = x * np.where(rated, rating, 0) / base_mva
    advice = "if it is in ohms or percent, or on another base, put that in the header, as in 'X (ohm)'"
    if standing is None:
        odd = (x > _BELOW * median(x)) & ((angle > _ABSURD_ANGLE) | ~rated)
        note_rows(rows, odd, f"x_pu is {{x_pu}}, where the median is {median(x):.3g}; {advice}", notes)
        doubt_lone_value(Rows(rows.places, {"rating_mva": np.where(rated, rating, 0)}), "rating_mva", notes)
    else:
        low, high = _nearby(rows, standing, abs(standing.x_pu))
        odd = (x > _ABOVE * high) | (x < low / _BELOW)
        around = Rows(rows.places, rows.columns | {"low": low, "high": high})
        note_rows(
            around,
            odd,
            f"x_pu is {{x_pu}}, where its neighbours have {{low}} to {{high}}; {advice}",
            notes,
        )
        low, high = _nearby(rows, standing, standing.rating_mva)
        around = Rows(rows.places, rows.columns | {"low": low, "high": high})
        doubt = "rating_mva is {rating_mva}, where its neighbours have {low} to {high}; if it is in A, kA or per unit"
        far = rated & ((rating > _RATING * high) | ((rating < low / _BELOW) & (low < _PLACEHOLDER_MVA)))
        note_rows(around, far, f"{doubt}, put that in the header, as in 'Rating (A)'", notes)
        odd |= far
    if not odd.any() and (standing is not None or median(angle) > _ABSURD_ANGLE):
        note_rows(
            rows, angle > _ABSURD_ANGLE, f"with x_pu {{x_pu}} no circuit carries {{rating_mva}} MVA; {advice}", notes
        )
    doubt = "b_pu is {b_pu}, so the charging alone is above the rating; if it is in µS or nF, put that in the header"
    note_rows(rows, abs(rows["b_pu"]) * base_mva > 2 * rating, doubt, notes)
    note_rows(rows, (rows["r_pu"] > _BELOW * x) & (x > 0), "r_pu is {r_pu} while x_pu is {x_pu}; check its unit", notes)
    doubt = "tap is {tap}; it is the ratio in per unit of the buses' voltages, so 1 if nominal"
    note_rows(rows, (rows["tap"] > 1.5) | (rows["tap"] < 0.6), doubt, notes)
    for field in Corridors.OPTIONAL:
        doubt = f"{field} is {{{field}}} while the rating is {{rating_mva}}; check its unit"
        share = np.where(rows[field] < _PLACEHOLDER_MVA, rows[field] / rows["rating_mva"], np.nan)
        note_rows(rows, rated & ((share < 0.5) | (share > 3)), doubt, notes)
    doubt_lone_value(rows, "cost", notes)


def doubt_base(rows: Rows, unstated: Bools, case: Case, notes: list[str]) -> None:
    """Per-unit candidates are usually on 100 MVA, and a pandapower net is on 1 MVA unless its owner says otherwise."""
    if case.base_mva == _COMMON_BASE or not unstated.any():
        return
    standing = existing_circuits(case)
    x, factor = abs(rows["x_pu"]), case.base_mva / _COMMON_BASE
    low, high = _nearby(rows, standing, abs(standing.x_pu))
    with np.errstate(all="ignore"):
        off = median((x / np.sqrt(low * high))[unstated])
    angle = (
        median((x * np.where(rows["rating_mva"] < _PLACEHOLDER_MVA, rows["rating_mva"], 0))[unstated]) / case.base_mva
    )
    settle = "add a column base_mva with the base of its per-unit values"
    better = not abs(np.log(off * factor)) >= abs(np.log(off))
    if (
        better
        and (angle > _ABSURD_ANGLE > angle * factor or abs(np.log(off)) > np.log(_BELOW))
        and not 0.2 < factor < 5
    ):
        rows.refuse(unstated, f"the case is on a base of {case.base_mva:g} MVA, but this table fits 100 MVA; {settle}")
    notes.append(
        f"The candidates are taken to be on the case's base of {case.base_mva:g} MVA, not on 100; to be sure, {settle}."
    )


def _nearby(rows: Rows, standing: Corridors, values: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value at either bus of each row, or anywhere if nothing stands there."""
    at: dict[int, list[float]] = {}
    for bus, value in zip(np.r_[standing.from_bus, standing.to_bus].tolist(), np.r_[values, values], strict=True):
        at.setdefault(bus, []).append(float(f"{value:.3g}"))
    spans = {bus: [min(near), max(near)] for bus, near in at.items()}
    every = [value for span in spans.values() for value in span] or [np.nan]
    everywhere = [min(every), max(every)]
    ends = zip(rows["from_bus"], rows["to_bus"], strict=True)
    near = [spans.get(start, []) + spans.get(end, []) or everywhere for start, end in ends]
    return np.array([min(span) for span in near]), np.array([max(span) for span in near])


def fitted_shifts(rows: Rows, case: Case, notes: list[str]) -> Floats:
    """The candidates' phase shifts. A transformer without one takes the vector group that the network dictates.

    Each bus lags the root of its island by a multiple of 30°. A circuit that closes a loop must bridge the lags
    of its ends, or a current of many times its rating would circulate.
    """
    old = existing_circuits(case)
    shift = rows["shift_deg"].copy()
    start_kv, end_kv = (case.buses.base_kv[case.positions(rows[end])] for end in ("from_bus", "to_bus"))
    free = np.isnan(shift) & (rows["transformer"] | (start_kv != end_kv))
    shift = np.nan_to_num(shift)
    # Between equal voltages, a shift of a few tens of degrees is a phase shifter's and no vector group.
    start_kv, end_kv = (case.buses.base_kv[case.positions(end)] for end in (old.from_bus, old.to_bus))
    clock = np.round(old.shift_deg / 30) * 30
    clock *= ((start_kv != end_kv) & (abs(old.shift_deg - clock) < 5)) | (abs(clock) > 60)
    if not clock.any():
        return shift
    lags = _Lags()
    for start, end, lag in zip(old.from_bus, old.to_bus, clock, strict=True):
        lags.join(start, end, lag)
    needed = shift.copy()
    for row in np.argsort(free, kind="stable"):  # lines first, which carry a lag to a new bus
        needed[row] = lags.join(rows["from_bus"][row], rows["to_bus"][row], np.round(shift[row] / 30) * 30)
    wrong = abs((needed - shift + 180) % 360 - 180) > 20
    both = Rows(rows.places, rows.columns | {"needed": needed, "shift_deg": shift})
    doubt = "transformer {from_bus}-{to_bus} is given the shift of {needed}° that the network has between its buses"
    note_rows(both, wrong & free, f"{doubt}; a column shift_deg gives another", notes)
    doubt = "circuit {from_bus}-{to_bus} shifts by {shift_deg}°, but the network has {needed}° between its buses"
    note_rows(
        both,
        wrong & ~free,
        f"{doubt}, so closing it would drive a very large current; check its buses and shift_deg",
        notes,
    )
    return np.where(wrong & free, needed, shift)


class _Lags:
    """Islands as trees, in which each bus knows its lag behind its parent."""

    def __init__(self) -> None:
        self.parents: dict[float, tuple[float, float]] = {}

    def _root(self, bus: float) -> tuple[float, float]:
        root, lag = bus, 0.0
        while root in self.parents:
            root, step = self.parents[root]
            lag += step
        if root != bus:
            self.parents[bus] = root, lag
        return root, lag

    def join(self, start: float, end: float, shift: float) -> float:
        """The lag of `end` behind `start`: what it is already, or else `shift` from now on."""
        (first, before), (second, after) = self._root(start), self._root(end)
        if first == second:
            return (after - before + 180) % 360 - 180
        self.parents[second] = first, before + shift - after
        return shift


def doubt_levels(case: Case) -> Sequence[str]:
    """A table of lines often comes without its transformers."""
    kv, used = case.buses.base_kv, (case.corridors.existing + case.corridors.max_new) > 0
    start, end = (kv[rows][used] for rows in case.ends)
    levels = np.unique(kv[kv > 0])
    apart = np.setdiff1d(levels, np.r_[start[start != end], end[start != end]])
    if len(levels) < 2 or not len(apart):
        return []
    names = listed([f"{level:g}" for level in apart])
    what = (
        f"the voltage levels of {names} kV"
        if len(apart) == len(levels)
        else f"the {names} kV buses to the other voltage levels"
    )
    return [
        f"Nothing joins {what}: no transformer reaches them. Add a table 'transformers', or offer some as candidates."
    ]
