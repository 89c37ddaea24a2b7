"""One AC circuit in the variables X = (|Vf|², |Vt|², Re Vf Vt*, Im Vf Vt*), in which flows are linear."""

import numpy as np

from tep.arrays import Complexes, Floats, Ints
from tep.network.case import Case
from tep.physics.point import admittances

HIGHEST_VOLTAGE_PU = 10.0  # stands in for an absent limit


class Circuits:
    """What holds for any circuit in service, whatever the rest of the network does. Rows are corridors."""

    def __init__(self, case: Case) -> None:
        corridors = self.corridors = case.corridors
        self.vmin = np.maximum(case.buses.vmin_pu, 0)[np.array(case.ends)]  # by end and corridor
        self.vmax = np.minimum(case.buses.vmax_pu, HIGHEST_VOLTAGE_PU)[np.array(case.ends)]
        self.rating = corridors.rating_mva / case.base_mva
        self.impedance = np.hypot(corridors.r_pu, corridors.x_pu)
        y_ff, y_ft, y_tf, y_tt = (y.conj() for y in admittances(corridors))
        none = np.zeros(len(corridors))
        # power[end, corridor] · X is the complex power that enters at that end.
        self.power = np.array([[y_ff, none, y_ft, 1j * y_ft], [none, y_tt, y_tf, -1j * y_tf]]).transpose(0, 2, 1)
        self.squared_current = np.array([_squared(y_ff, y_ft), _squared(y_tf, y_tt)])

        # The rating limits the current through the series impedance, and so the angle across it.
        taps = np.array([corridors.tap, none + 1])
        inner_min, charging = self.vmin / taps, np.hypot(corridors.g_pu, corridors.b_pu) / 2
        with np.errstate(divide="ignore"):
            by_rating = (self.rating / inner_min + charging * self.vmax / taps).min(axis=0)
            self.current = np.minimum(by_rating, (self.vmax / taps).sum(axis=0) / self.impedance)
            sine = self.impedance * self.current / (2 * np.sqrt(inner_min.prod(axis=0)))
        self.centre, self.spread = np.radians(corridors.shift_deg), 2 * np.arcsin(np.minimum(sine, 1))
        low, high = (
            np.radians(np.clip(limit, -1e6, 1e6)) for limit in (corridors.angle_min_deg, corridors.angle_max_deg)
        )
        self.limited = np.flatnonzero(high - low <= np.pi)
        self.limits = low[self.limited], high[self.limited]
        narrower = (high - low) / 2 < self.spread
        self.centre[narrower], self.spread[narrower] = (high + low)[narrower] / 2, (high - low)[narrower] / 2

    def first_rows(self) -> list[tuple[Ints, Floats, Floats]]:
        """Inequalities a · X ≤ b to start from, each as (corridors, a, b)."""
        every, rows = np.arange(len(self.rating)), []
        for share in (-0.5, 0, 0.5):
            angle = self.centre + share * np.minimum(self.spread, 1)
            rows.append(self.cone_rows(every, self.corridors.tap, angle))
        for end in (0, 1):
            k = np.flatnonzero(np.isfinite(self.rating) & (self.vmin[end] > 0))
            rows.append(self.rating_rows(k, end, np.ones(len(k), dtype=complex)))
            # |I|² ≤ rating² / |V|², which lies under its chord. This limits invented losses.
            least, most = self.vmin[end, k] ** 2, self.vmax[end, k] ** 2
            chord = self.squared_current[end, k] / self.rating[k, None]
            chord[:, end] += self.rating[k] / (least * most)
            scale = np.minimum(self.impedance[k] * self.rating[k], 1)
            rows.append((k, scale[:, None] * chord, scale * self.rating[k] * (1 / least + 1 / most)))
        k, (low, high) = self.limited, self.limits
        none, middle = np.zeros(len(k)), (low + high) / 2
        rows.append((k, np.c_[none, none, np.sin(low), -np.cos(low)], none))
        rows.append((k, np.c_[none, none, -np.sin(high), np.cos(high)], none))
        nearest = self.vmin[:, k].prod(axis=0) * np.cos((high - low) / 2)
        rows.append((k, np.c_[none, none, -np.cos(middle), -np.sin(middle)], -nearest))
        return rows

    def cone_rows(self, k: Ints, ratio: Floats, angle: Floats) -> tuple[Ints, Floats, Floats]:
        """|Vf − ratio e^(j angle) Vt|² ≥ 0, a tangent of the second-order cone, in units of power."""
        a = np.c_[-1 / ratio, -ratio, 2 * np.cos(angle), 2 * np.sin(angle)]
        return k, a / np.maximum(self.impedance[k, None], 1e-3), np.zeros(len(k))

    def rating_rows(self, k: Ints, end: int, towards: Complexes) -> tuple[Ints, Floats, Floats]:
        """A tangent of the circle |S| ≤ rating."""
        return k, ((towards.conj() / np.abs(towards))[:, None] * self.power[end, k]).real, self.rating[k]

    def violated_rows(self, k: Ints, x: Floats, tolerance: float) -> list[tuple[Ints, Floats, Floats]]:
        """Tangents that cut off the values x of these corridors."""
        norm = np.sqrt(4 * x[:, 2] ** 2 + 4 * x[:, 3] ** 2 + (x[:, 0] - x[:, 1]) ** 2)
        out = (norm - x[:, 0] - x[:, 1]) / np.maximum(self.impedance[k], 1e-3) > tolerance
        lean = np.clip((x[out, 0] - x[out, 1]) / norm[out], -0.99, 0.99)
        ratio, angle = np.sqrt((1 + lean) / (1 - lean)), np.arctan2(x[out, 3], x[out, 2])
        rows = [self.cone_rows(k[out], ratio.round(5), angle.round(5))]
        for end in (0, 1):
            power = (self.power[end, k] * x).sum(axis=1)
            out = np.abs(power) > self.rating[k] + tolerance
            rows.append(self.rating_rows(k[out], end, power[out].round(5)))
        return rows

    def most(self, k: Ints, a: Floats, closed: bool = True) -> Floats:
        """The greatest a · X within the voltage limits and, for a closed circuit, its range of angles."""
        off = np.abs((np.arctan2(a[:, 3], a[:, 2]) - self.centre[k] + np.pi) % (2 * np.pi) - np.pi)
        cross = np.hypot(a[:, 2], a[:, 3]) * (np.cos(np.maximum(off - self.spread[k], 0)) if closed else 1)
        # A homogeneous quadratic in the two magnitudes is greatest on an edge of their box.
        values = []
        for held, free in ((0, 1), (1, 0)):
            low, high = self.vmin[free, k], self.vmax[free, k]
            for u in (self.vmin[held, k], self.vmax[held, k]):
                top = np.clip(cross * u / np.maximum(-2 * a[:, free], 1e-300), low, high)
                values += [a[:, held] * u**2 + a[:, free] * v**2 + cross * u * v for v in (low, top, high)]
        return np.max(values, axis=0)

    def most_earned(self, prices: Complexes) -> Floats:
        """A limit on −Re(λf* Sf + λt* St): the price difference on a full circuit, less its losses."""
        corridors = self.corridors
        taps = np.array([corridors.tap, np.ones(len(corridors))])
        series = -(prices.real * corridors.r_pu + prices.imag * corridors.x_pu)
        shunt = (prices.imag * corridors.b_pu - prices.real * corridors.g_pu) / 2
        squares = [((voltage / taps) ** 2).sum(axis=0) for voltage in (self.vmin, self.vmax)]
        losses = np.maximum(series, 0) * self.current**2 + np.maximum(shunt * squares[0], shunt * squares[1])
        apart = np.abs(prices[0] - prices[1])
        return apart * np.where(apart > 0, self.rating, 0) + losses.min(axis=0)


def _squared(first: Complexes, second: Complexes) -> Floats:
    """The coefficients of |first* Vf + second* Vt|²."""
    cross = first.conj() * second
    return np.c_[np.abs(first) ** 2, np.abs(second) ** 2, 2 * cross.real, -2 * cross.imag]
