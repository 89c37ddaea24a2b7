"""The base case and all contingencies as one nonlinear program on Ipopt. It shares no physics with the package.

The network must stay in one piece. Under a share of 0, a bus that is not the slack may leave its voltage only at a
reactive limit: the products of the two are held below `_COMPLEMENTARY`.
"""

import time

import casadi
import numpy as np

from tep.models.states import contingencies_of

_COMPLEMENTARY = 1e-6


class Coupled:
    """`aim` is `cost`, or `load`: the largest multiple of the load that has a secure dispatch."""

    def __init__(self, planning, circuits, aim="cost", stage=0, condition=0):
        self.unknowns, self.rows, self.start = [], [], []
        self.ac = planning.model == "ac"
        base = planning.case_in(stage, -1, condition)
        units, mva = base.generators, base.base_mva
        self.load = self.variables(1, *((1, 1) if aim == "cost" else (0.1, 5)), 1)
        p0, v0, _, banks0 = self.state(base, circuits)
        slack = np.lexsort((-units.pmax_mw, ~base.buses.reference[base.generator_rows]))[0]
        for outage in contingencies_of(planning, circuits)[1:].tolist():
            case = planning.case_in(stage, outage, condition)
            p, v, q, banks = self.state(case, planning.contingency_table.networks(circuits, np.array([outage]))[0])
            size = np.where(case.generators.pmax_mw > case.generators.pmin_mw, case.generators.pmax_mw, 0) / mva
            weight = size * (units.bus == units.bus[slack]) if planning.balancing == "reference" else size
            moving = np.flatnonzero(size).tolist()
            band = planning.redispatch * size[moving]
            change = p[moving] - p0[moving]
            share = weight[moving] / weight.sum()
            imbalance = self.variables(1, -np.inf, np.inf, 0)
            self.hold(change - share * imbalance, -band, band)
            if planning.redispatch and not self.ac:
                self.hold(casadi.sum1(change) - imbalance, 0, 0)
            if self.ac and not planning.redispatch:
                self.hold(banks - banks0, 0, 0)
                self.hold_voltages(case, v - v0, q, base.generator_rows[slack])
        mw = p0 * mva
        self.cost = casadi.sum1((units.cost_c2 * mw + units.cost_c1) * mw + units.cost_c0)
        self.objective = self.cost / mva / 10 if aim == "cost" else -100 * self.load

    def variables(self, count, low, high, start):
        made = casadi.SX.sym("x", count)
        self.unknowns.append((made, np.broadcast_to(low, count), np.broadcast_to(high, count)))
        self.start.append(np.clip(np.broadcast_to(start, count), low, high))
        return made

    def hold(self, values, low, high):
        self.rows.append((values, np.broadcast_to(low, values.shape[0]), np.broadcast_to(high, values.shape[0])))

    def hold_voltages(self, case, rise, q, slack_bus):
        for bus in np.unique(case.generator_rows).tolist():
            own = np.flatnonzero(case.generator_rows == bus).tolist()
            low, high = (
                limit[own].sum() / case.base_mva for limit in (case.generators.qmin_mvar, case.generators.qmax_mvar)
            )
            if high > low and bus == slack_bus:
                self.hold(rise[bus], 0, 0)
            elif high > low:
                made = casadi.sum1(q[own])
                self.hold(casadi.vertcat(rise[bus] * (made - low), -rise[bus] * (high - made)), -np.inf, _COMPLEMENTARY)

    def state(self, case, circuits):
        buses, units, mva = case.buses, case.generators, case.base_mva
        size = len(buses)
        reach = np.where(np.arange(size) == 0, 0, np.inf)
        angle = self.variables(size, -reach, reach, 0)
        v = self.variables(size, buses.vmin_pu, buses.vmax_pu, 1.02) if self.ac else casadi.DM.ones(size)
        p = self.variables(len(units), units.pmin_mw / mva, units.pmax_mw / mva, units.pmax_mw / mva / 2)
        q = self.variables(
            len(units) * self.ac, *(np.array([units.qmin_mvar, units.qmax_mvar]) / mva if self.ac else (0, 0)), 0
        )
        is_bank = case.corridors.mvar != 0
        built = (case.corridors.mvar * circuits)[is_bank] / mva
        banks = self.variables(len(built), np.minimum(built, 0), np.maximum(built, 0), 0)

        def by_bus(rows, values):
            cells = casadi.Sparsity.triplet(size, len(rows), list(map(int, rows)), list(range(len(rows))))
            return casadi.mtimes(casadi.DM(cells, 1), values)

        used = (circuits > 0) & ~is_bank
        lines, count = case.corridors.rows(used), circuits[used]
        start, end = (rows[used].tolist() for rows in case.ends)
        self.hold(angle[start] - angle[end], np.radians(lines.angle_min_deg), np.radians(lines.angle_max_deg))
        across = angle[start] - angle[end] - np.radians(lines.shift_deg)
        real = by_bus(case.generator_rows, p) - (self.load * buses.pd_mw + buses.shunt_mw * v**2) / mva
        if not self.ac:
            flow = across / (lines.x_pu * lines.tap)
            self.hold(flow, -lines.rating_mva / mva, lines.rating_mva / mva)
            self.hold(real - by_bus(start, count * flow) + by_bus(end, count * flow), 0, 0)
            return p, v, q, banks
        susceptance = by_bus(case.ends[0][is_bank], banks) + buses.shunt_mvar / mva
        reactive = by_bus(case.generator_rows, q) - self.load * buses.qd_mvar / mva + susceptance * v**2
        y = 1 / (lines.r_pu + 1j * lines.x_pu)
        inner = v[start] / lines.tap
        for at, near, far, turn in ((start, inner, v[end], across), (end, v[end], inner, -across)):
            cos, sin = casadi.cos(turn), casadi.sin(turn)
            sent = (y.real + lines.g_pu / 2) * near**2 - near * far * (y.real * cos + y.imag * sin)
            sent_q = -(y.imag + lines.b_pu / 2) * near**2 - near * far * (y.real * sin - y.imag * cos)
            real -= by_bus(at, count * sent)
            reactive -= by_bus(at, count * sent_q)
            divisor = 1 + lines.rating_is_current * (v[at] ** 2 - 1)
            self.hold((sent**2 + sent_q**2) / divisor, -np.inf, (lines.rating_mva / mva) ** 2)
        self.hold(casadi.vertcat(real, reactive), 0, 0)
        return p, v, q, banks

    def solve(self):
        """The cost and the share of the load, or None. `seconds` are Ipopt's CPU time, without building the model."""
        x, x_low, x_high = zip(*self.unknowns, strict=True)
        g, low, high = zip(*self.rows, strict=True)
        low, high = np.concatenate(low), np.concatenate(high)
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        x = casadi.vertcat(*x)
        program = {"x": x, "f": self.objective, "g": casadi.vertcat(*g)[limited.tolist()]}
        options = {"print_level": 0, "sb": "yes", "tol": 1e-7, "max_iter": 1000, "mu_strategy": "adaptive"}
        solver = casadi.nlpsol("coupled", "ipopt", program, {"print_time": False, "ipopt": options})
        bounds = {
            "lbx": np.concatenate(x_low),
            "ubx": np.concatenate(x_high),
            "lbg": low[limited],
            "ubg": high[limited],
        }
        begun = time.process_time()
        found = solver(x0=np.concatenate(self.start), **bounds)
        self.seconds = time.process_time() - begun
        if not solver.stats()["success"]:
            return None
        return tuple(map(float, casadi.Function("answer", [x], [self.cost, self.load])(found["x"])))
