"""The answer of an optimal power flow, whichever model or solver gave it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tep.arrays import Bools, Complexes, Floats, Ints
from tep.network.case import Case, Corridors

Status = Literal["optimal", "infeasible", "failed"]

# Shedding and slack below a kilowatt count as none: well above solver noise, far below anything a planner sees.
TOLERANCE_MW = 1e-3
UNBOUNDED = "the cost has no least value: a generator with no upper limit is cheaper than one with no lower limit"


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """`optimal` may shed load. `infeasible` needed slack that no equipment provides. `failed` holds NaN.

    An `infeasible` point also holds NaN if not even slack gives a solution. `reason` then says why.
    """

    status: Status
    circuits: Ints  # in service, per corridor
    energised: Bools  # per bus; the others have zero voltage and shed all their load
    vm_pu: Floats
    va_deg: Floats
    p_mw: Floats  # per generator
    q_mvar: Floats
    shed_mw: Floats  # per bus; reactive load is shed in the same proportion
    slack_mw: Floats  # per bus, positive where power is missing
    slack_mvar: Floats
    reason: str = ""
    bank_mvar: Floats | None = None  # per bus, what its banks are set to give at 1 pu; None if the case has no banks

    @classmethod
    def blank(cls, case: Case, circuits: Ints, live: Bools, status: Status, reason: str = "") -> "OperatingPoint":
        by_bus, by_unit = np.full((5, len(case.buses)), np.nan), np.full((2, len(case.generators)), np.nan)
        (vm, va, shed, slack_mw, slack_mvar), (p, q) = by_bus, by_unit
        return cls(status, circuits, live, vm, va, p, q, shed, slack_mw, slack_mvar, reason)

    @property
    def feasible(self) -> bool:
        return self.status == "optimal" and bool(self.shed_mw.sum() <= TOLERANCE_MW)


def admittances(corridors: Corridors) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """The two-port of one circuit of each corridor: [If, It] = [[Yff, Yft], [Ytf, Ytt]] [Vf, Vt]."""
    # Real arithmetic, because NumPy's complex products round differently from one processor to another.
    norm = corridors.r_pu**2 + corridors.x_pu**2
    g, b, tap = corridors.r_pu / norm, -corridors.x_pu / norm, corridors.tap
    cos, sin = np.cos(np.radians(corridors.shift_deg)), np.sin(np.radians(corridors.shift_deg))
    own_g, own_b = g + corridors.g_pu / 2, b + corridors.b_pu / 2
    return (
        own_g / tap**2 + 1j * (own_b / tap**2),
        (b * sin - g * cos) / tap - 1j * ((g * sin + b * cos) / tap),
        -(g * cos + b * sin) / tap + 1j * ((g * sin - b * cos) / tap),
        own_g + 1j * own_b,
    )


def ac_flows(case: Case, point: OperatingPoint) -> tuple[Complexes, Complexes]:
    """Complex power in MVA into one circuit of each corridor at its from and to end; zero if there is none."""
    y_ff, y_ft, y_tf, y_tt = admittances(case.corridors)
    voltage = point.vm_pu * np.exp(1j * np.radians(point.va_deg))
    v_f, v_t = (voltage[..., end] for end in case.ends)
    scale = case.base_mva * (point.circuits > 0)
    return scale * v_f * np.conj(y_ff * v_f + y_ft * v_t), scale * v_t * np.conj(y_tf * v_f + y_tt * v_t)


def dc_flows(case: Case, point: OperatingPoint) -> Floats:
    """Real power in MW through one circuit of each corridor: (θf − θt − shift) / (x · tap)."""
    corridors, (start, end) = case.corridors, case.ends
    angle = np.radians(point.va_deg[..., start] - point.va_deg[..., end] - corridors.shift_deg)
    live = (point.circuits > 0) & point.energised[..., start]
    return case.base_mva * live * angle / (corridors.x_pu * corridors.tap)


def loading(case: Case, point: OperatingPoint, model: str = "ac") -> Floats:
    """Per corridor, the flow at the heavier end of a circuit as a share of its rating."""
    flows = ac_flows(case, point) if model == "ac" else (dc_flows(case, point),)
    sizes = np.abs(flows)
    if model == "ac":
        vm_pu = np.array([point.vm_pu[..., end] for end in case.ends])
        sizes /= np.where(case.corridors.rating_is_current & (vm_pu > 0), vm_pu, 1.0)
    return sizes.max(axis=0) / case.corridors.rating_mva
