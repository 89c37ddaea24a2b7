"""The same optimal power flow in Ipopt, through CasADi: the fallback.

The model is built once, with circuit counts and islands as parameters. Derivatives are CasADi's own.
"""

import threading
from typing import Any

import numpy as np

from tep.arrays import Ints
from tep.engine.physics.solver.formulation import SHED, Formulation
from tep.engine.physics.solver.kernel import Answers
from tep.engine.physics.topology import energised, islands
from tep.network.case import Case

ONE_AT_A_TIME = threading.Lock()  # neither CasADi's symbols nor Ipopt's linear solver may be used by two threads


class Ipopt:
    def __init__(self, case: Case, form: Formulation) -> None:
        import casadi

        self._case, self._form = case, form
        buses, corridors = len(form.load), len(form.rating)
        theta, v, live = (casadi.SX.sym(name, buses) for name in ("theta", "v", "live"))
        u, circuits = casadi.SX.sym("u", len(form.at)), casadi.SX.sym("circuits", corridors)

        own, other = form.bus.tolist(), form.bus.reshape(-1, 2)[:, ::-1].ravel().tolist()
        angle, here, there, c = theta[own, 0] - theta[other, 0], v[own, 0], v[other, 0], form.flow.T
        if form.linear:
            p, q = (c[i] + c[i + 1] * angle + c[i + 2] * here + c[i + 3] * there for i in (0, 4))
        else:
            cos, sin = casadi.cos(angle), casadi.sin(angle)
            p = c[0] * here**2 + here * there * (c[2] * cos + c[3] * sin)
            q = -c[1] * here**2 + here * there * (c[2] * sin - c[3] * cos)

        def into_buses(rows: Ints, values: Any) -> Any:
            incidence = casadi.Sparsity.triplet(buses, len(rows), rows.tolist(), list(range(len(rows))))
            return casadi.mtimes(casadi.DM(incidence, 1.0), values)

        count = circuits[np.repeat(np.arange(corridors), 2).tolist(), 0]
        square = 2 * v - 1 if form.linear else v**2
        scaled = casadi.SX(u)
        for bank in form.banks.tolist():
            scaled[bank] *= circuits[int(form.owner[bank])] * square[int(form.at[bank])]
        balances = [
            into_buses(form.bus, count * flow)
            + live * (form.demand[:, i] + form.shunt[:, i] * square)
            - into_buses(form.at, form.direction[:, i] * scaled)
            for i, flow in enumerate((p, q))
        ]
        self._balances = buses if not form.direction[:, 1].any() else 2 * buses  # the DC model has no Q
        self._limited = np.flatnonzero(np.isfinite(form.angle).any(axis=1))
        loading = casadi.fmin(count, 1) * (p**2 + q**2) / np.repeat(form.rating, 2).clip(max=1e150) ** 2
        for arc in np.flatnonzero(np.repeat(form.current, 2)).tolist():
            loading[arc] /= here[arc] ** 2
        unknowns = casadi.vertcat(theta, v, u)
        problem = {
            "x": unknowns,
            "p": casadi.vertcat(circuits, live),
            "f": casadi.dot(form.cost[:, 0] * u + form.cost[:, 1], u),
            "g": casadi.vertcat(
                casadi.vertcat(*balances)[: self._balances], loading, angle[(2 * self._limited).tolist(), 0]
            ),
        }
        options: Any = {"print_level": 0, "sb": "yes", "max_iter": 1000, "bound_relax_factor": 0.0}
        options["option_file_name"] = ""  # or Ipopt would obey an ipopt.opt in the working folder
        quiet = {"print_time": False, "show_eval_warnings": False}
        self._solver = casadi.nlpsol("opf", "ipopt", problem, {**quiet, "ipopt": options})
        self._flows = casadi.Function("flows", [unknowns], [p, q])

    def solve(self, circuits: Ints, answers: Answers, job: int) -> Ints:
        """Solve one network into a row of `answers`.

        If Ipopt finds that no voltages meet the limits, returns the corridors beyond theirs where it came closest.
        """
        form, buses = self._form, len(self._form.load)
        live, label = energised(self._case, circuits), islands(self._case, circuits)
        circuits = circuits * live[form.bus[::2]]
        for reference in np.flatnonzero(form.reference):
            label[label == label[reference]] = reference
        free = np.where(live & (label != np.arange(buses)), np.inf, 0)
        bounds = np.r_[np.c_[-free, free], form.voltage, form.bounds * live[form.at, None]]
        angles = np.where(circuits[self._limited, None] > 0, form.angle[self._limited], [-np.inf, np.inf])
        balanced = np.where(np.tile(live, 2)[: self._balances], 0, np.inf)
        limits = np.r_[np.c_[-balanced, balanced], np.tile([-np.inf, 1], (len(form.bus), 1)), angles]
        start = np.r_[
            form.start[:, 0] - form.start[label, 0],
            form.start[:, 1],
            form.bounds.mean(axis=1) * (form.kind < SHED),
        ]
        sides = {"lbx": bounds[:, 0], "ubx": bounds[:, 1], "lbg": limits[:, 0], "ubg": limits[:, 1]}
        found, outcome = self._solver(x0=start, p=np.r_[circuits, live], **sides), self._solver.stats()
        x, rows, prices = (np.array(found[name]).ravel() for name in ("x", "g", "lam_g"))
        price = np.r_[prices[: self._balances], np.zeros(2 * buses - self._balances)].reshape(2, buses)
        p, q = (np.array(flow).ravel() for flow in self._flows(x))
        answers.converged[job] = outcome["success"]
        answers.live[job], answers.theta[job], answers.x[job] = live, x[:buses], x[buses:]
        answers.squared_loading[job] = rows[self._balances :][: len(form.bus)]
        answers.benefit[job] = -(price[0, form.bus] * p + price[1, form.bus] * q).reshape(-1, 2).sum(axis=1)
        at, steps = form.at[form.banks], form.direction[form.banks, 1]
        answers.benefit[job, form.owner[form.banks]] = np.maximum(price[1, at] * steps * x[buses + at] ** 2, 0)
        beyond = (np.abs(rows - rows.clip(*limits.T)) > 1e-6)[self._balances :]
        owners = np.r_[np.arange(len(form.bus)) // 2, self._limited]
        return np.unique(owners[beyond & (outcome["return_status"] == "Infeasible_Problem_Detected")])
