"""A view as HTML and SVG. The browser draws these in milliseconds; Matplotlib needs a quarter of a second."""

from html import escape

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from tep.arrays import Floats
from tep.engine.evaluation.diagnosis import contingency_name
from tep.engine.evaluation.year import failing_contingencies
from tep.engine.physics.naming import bus_text, standing_text
from tep.engine.physics.point import loading
from tep.errors import few
from tep.models.contingencies import BASE_CASE
from tep.planner.commands.printing import cost_unit, currency, redispatch_text
from tep.planner.commands.results import CheckResult
from tep.planner.explorer.model import Model, View
from tep.planner.report.words import contingency_text
from tep.studies.common import COLOURS
from tep.studies.common.banks import banks_on
from tep.studies.common.drawing import transformers
from tep.studies.common.routes import SQUARE, Circuit, Map

_SIDE, _MARGIN = 480, 20  # of the network's picture, in pixels
_SHADES = [to_hex(colormaps["viridis_r"](percent / 100)) for percent in range(101)]
_ALARM = "#D7191C"
_BANK = 0.9  # half the length of a bank's symbol, in radii of a bus
_DISPATCHES = {"secure": " at the cheapest secure dispatch", "closest": " at the dispatch that came closest to secure"}


class Display:
    def __init__(self, model: Model) -> None:
        self.model = model
        side = (_SIDE - 2 * _MARGIN) / float(np.clip(55 / np.sqrt(len(model.case.buses)), 2, 13))
        self._map = Map(model.case, side, side)
        # Routes may bend past the outermost buses, so the frame is that of the network with everything built.
        paths = [bundle[0].path for bundle in self._map.bundles(model.case.corridors.max_new)]
        bank_buses = self._map.points[model.case.ends[0][model.case.corridors.banks]]
        paths += [bank_buses + side * (1 + 2 * _BANK) for side in (-1, 1)]
        every = np.vstack([self._map.points, *paths]) * (1, -1)
        self._corner, size = every.min(axis=0), np.ptp(every, axis=0)
        self._radius = (_SIDE - 2 * _MARGIN) / max(size.max(), side)
        self._height = size[1] * self._radius + 2 * _MARGIN

    def _pixels(self, points: Floats) -> Floats:
        return (_MARGIN + (points * (1, -1) - self._corner) * self._radius).round(1)

    def html(self, view: View) -> str:
        return (
            '<div style="display:flex;flex-wrap:wrap;gap:16px;line-height:1.45;background:white;color:#222;'
            f'padding:8px"><div style="flex:0 1 {_SIDE}px">{self._network(view)}</div>'
            f'<div style="flex:1 1 280px;max-width:420px">{self._front(view)}{self._figures(view)}'
            "</div></div>"
        )

    def _network(self, view: View) -> str:
        case, point, radius = view.case, view.point, self._radius
        percent = 100 * np.nan_to_num(loading(case, point))
        every = [circuit for bundle in self._map.bundles(view.new) for circuit in bundle]
        circuits = [circuit for circuit in every if not circuit.replaced]
        replaced, banks = self._replaced(view, every), self._banks(view, every)
        lost = next((circuit for circuit in circuits if circuit.corridor == view.outage), None)
        parts, is_transformer = [*replaced, *banks], transformers(case)
        rings: dict[int, Floats] = {}
        for circuit in circuits:
            row = circuit.corridor
            rated = circuit is not lost and np.isfinite(case.corridors.rating_mva[row])
            colour = _SHADES[min(round(percent[row]), 100)] if rated else "#BBB"
            if rated and round(percent[row], 1) > 100:
                colour = _ALARM
            hint = f"{percent[row]:.0f} % of {case.corridors.rating_mva[row]:g} MVA" if rated else "no loading"
            parts.append(
                f'<path d="{self._route(circuit.path)}" fill="none" stroke="{colour}" '
                f'stroke-width="{max(radius / 3.6, 1.2):.1f}" '
                f'stroke-dasharray="{"7 3" if circuit.stage else "none"}">'
                f"<title>{escape(_circuit(view, row))}: {hint}</title></path>"
            )
            if is_transformer[row]:
                rings.setdefault(row, circuit.path)
        for middle, direction in map(self._map.middle, rings.values()):
            for x, y in self._pixels(middle + np.outer((-0.3, 0.3), direction)):
                parts.append(f'<circle cx="{x}" cy="{y}" r="{0.52 * radius:.1f}" fill="#FFFA" stroke="#333"/>')
        generates = np.isin(case.buses.bus, case.generators.bus[case.generators.pmax_mw > 0])
        troubled = {violation.where for violation in view.violations}
        for row, (bus, (x, y)) in enumerate(zip(case.buses.bus, self._pixels(self._map.points), strict=True)):
            alarm, half = f"bus {bus}" in troubled, radius * (SQUARE if generates[row] else 1)
            size = radius * min(1.05, 2.7 / len(str(bus)))
            name = escape(bus_text(case, row))
            parts.append(
                f"<g><title>{name}: {point.vm_pu[row]:.3f} pu, load {case.buses.pd_mw[row]:.1f} MW</title>"
                f'<rect x="{x - half:.1f}" y="{y - half:.1f}" width="{2 * half:.1f}" '
                f'height="{2 * half:.1f}" rx="{0 if generates[row] else radius:.1f}" stroke="#333" '
                f'fill="{_ALARM if alarm else "#CFE6F5" if generates[row] else "white"}"/>'
                f"{_text(x, y, str(bus), size, 'white' if alarm else '#222') if radius > 4 else ''}</g>"
            )
        for name, (x, y) in zip(case.buses.name, self._pixels(self._map.points), strict=True):
            if name and not name.isdecimal() and radius > 6:  # in a larger network, pointing at a bus names it
                side, anchor = (-1, "end") if x > _SIDE - 110 else (1, "start")
                label = _text(x + side * 1.3 * radius, y, name[:26], 10)
                parts.append(
                    f'<g text-anchor="{anchor}" stroke="white" stroke-width="2" paint-order="stroke">{label}</g>'
                )
        if lost is not None:
            x, y = self._pixels(self._map.middle(lost.path)[0]) - 8
            parts.append(f'<path d="M{x:.1f} {y:.1f}l16 16m0 -16l-16 16" stroke="{_ALARM}" stroke-width="4"/>')
        shades = ",".join(_SHADES[::10])
        ramp = f"display:inline-block;width:90px;height:9px;background:linear-gradient(90deg,{shades})"
        keys = {
            "Dotted: replaced circuit. ": bool(replaced),
            "Plates or coil: shunt bank. ": bool(banks),
            "Red circuit: overload. ": view.dispatch == "closest",
        }
        return _svg(_SIDE, self._height, parts) + (
            f'<br><small>Loading: 0 <span style="{ramp}"></span> 100 %. Dashed: new circuit. '
            "Square: generation. Rings: transformer. Red bus: violation. Cross: circuit out. "
            f"{''.join(key for key, applies in keys.items() if applies)}"
            "Point at a bus or circuit for its values.</small>"
        )

    def _route(self, path: Floats) -> str:
        return "M" + "L".join(f"{x} {y}" for x, y in self._pixels(path).tolist())

    def _replaced(self, view: View, circuits: list[Circuit]) -> list[str]:
        return [
            f'<path class="tep-replaced" d="{self._route(circuit.path)}" fill="none" stroke="#777" stroke-width="1.5" '
            f'stroke-dasharray="1.5 3"><title>{escape(_circuit(view, circuit.corridor))}: replaced</title></path>'
            for circuit in circuits
            if circuit.replaced
        ]

    def _banks(self, view: View, circuits: list[Circuit]) -> list[str]:
        parts = []
        for bank in banks_on(self._map, view.new, [circuit.path for circuit in circuits], _BANK):
            hint = f"{bank.kind} at {bus_text(view.case, bank.bus)}: {bank.mvar.sum():g} Mvar"
            parts.append(
                f'<path class="tep-bank" d="{"".join(map(self._route, bank.strokes))}" fill="none" stroke="#333" '
                f'stroke-width="1.5" pointer-events="all"><title>{escape(hint)}</title></path>'
            )
        return parts

    def _front(self, view: View) -> str:
        model, here = self.model, np.array([[view.investment, view.objective]])
        if not len(model.front_points):
            return ""
        every = np.r_[model.front_points, here if view.point.feasible else here[:0]]
        low, span = every.min(axis=0), np.maximum(np.ptp(every, axis=0), 1e-2)

        def placed(points: Floats) -> Floats:
            return (72, 150) + (points - low) / span * (325, -138)

        parts = ['<path d="M62 4V160H410" fill="none" stroke="#333"/>']
        for axis in (0, 1):
            for tick in MaxNLocator(5).tick_values(low[axis], low[axis] + span[axis]):
                if -0.03 <= (tick - low[axis]) / span[axis] <= 1.03:
                    x, y = placed(np.array([tick, tick]))
                    parts.append(_text(41 if axis else x, y if axis else 170, f"{tick:.5g}"))
        parts.append(_text(236, 187, f"investment ({cost_unit(model.case)})"))
        parts.append(f'<g transform="rotate(-90)">{_text(-82, 9, f"{model.objective} ({model.unit})")}</g>')
        dot = '<circle cx="{:.1f}" cy="{:.1f}" r="{}" fill="{}"/>'
        parts += [dot.format(x, y, 2.2, COLOURS["blue"]) for x, y in placed(model.front_points)]
        if view.point.feasible:
            parts.append(dot.format(*placed(here)[0], 6, COLOURS["vermilion"]))
        return _svg(420, 198, parts)

    def _figures(self, view: View) -> str:
        verdict, *lines = map(escape, report(self.model, view))
        colour = "#00704F" if view.check and view.check.feasible else _ALARM
        head = f'<b class="tep-verdict" style="color:{colour};font-size:1.15em">{verdict}</b>'
        command = f'The command that gives this verdict:<br><code class="tep-command">{escape(view.command)}</code>'
        return "".join(f'<div style="margin-top:4px">{line}</div>' for line in [head, *lines, command])


def report(model: Model, view: View) -> list[str]:
    """The verdict on the plan at this load, and then the figures of the state that is drawn, as plain sentences."""
    case = view.case
    verdict, *reasons = _verdict(view)
    unit = case.cost_unit or f"({cost_unit(case)})"
    load = f"Load {case.buses.pd_mw.sum():,.1f} MW."
    plan = f"Investment {view.investment:,.10g} {unit}; new circuits: {view.new[case.corridors.mvar == 0].sum()}"
    if mvar := view.new @ abs(case.corridors.mvar):
        plan += f"; new banks: {mvar:g} Mvar"
    return [verdict, load, f"{plan}.", *reasons, *_rules(model, view), *_drawn_state(model, view)]


def _rules(model: Model, view: View) -> list[str]:
    """Those of the projects that the plan breaks, and the one on redispatch."""
    check = view.check
    if check is None:
        return []
    lead = f"In {model.year}, it" if model.year else "It"
    lines = [f"{lead} breaks the rule that {broken.where}." for broken in check.broken_rules]
    if check.planning.limits_redispatch:
        result = CheckResult("", check.feasible, check.investment, check.shed_mw, check.verified, check)
        lines.append(f"Redispatch after a contingency: {redispatch_text(result)}.")
    return lines


def _verdict(view: View) -> list[str]:
    check = view.check
    if check is None:
        return ["No verdict: no solver converged"]
    planning = check.planning
    if check.feasible:
        return ["Feasible and N-1 secure" if planning.n_minus_1 else "Feasible; N-1 is not examined"]
    failing = failing_contingencies(check)
    if not failing:
        return ["Not feasible: the plan breaks a rule"]
    lost = [contingency_name(check, failure.worst).text for failure in failing]
    if planning.limits_redispatch and not check.findings.unserved:
        states = [contingency_text(text) for text in lost]
        where = f"At the dispatch that came closest, these states fail: {few(states, 4)} (worst first)."
        return ["No secure dispatch was found; the base case is feasible", where]
    worst = failing[0]
    if worst.worst.contingency == BASE_CASE:
        if all(violation.kind == "shed_mw" for violation in check.findings.unserved[worst.worst]):
            return [f"Not feasible: the base case sheds {worst.shed_mw:,.1f} MW"]
        return ["Not feasible: the base case has no operating point"]
    return ["Not N-1 secure; the base case is feasible", f"It fails on the loss of {few(lost, 4)} (worst first)."]


def _drawn_state(model: Model, view: View) -> list[str]:
    case, point = view.case, view.point
    state = "the base case" if view.outage is None else f"one circuit of {_circuit(view, view.outage)} out"
    if model.redispatch is not None:
        state += _DISPATCHES.get(view.dispatch, " with free redispatch")
    if point.status == "failed":
        return [f"Drawn: {state}; no solver converged."]
    outcome = "all load is served" if point.feasible else f"{point.shed_mw.sum():,.1f} MW is shed"
    if point.status != "optimal":
        outcome = "there is no operating point, even with shedding"
    lines = [f"Drawn: {state}; {outcome}."]
    if point.status == "optimal" and point.energised.any():
        cost = case.generators.cost_per_hour(point.p_mw)[point.energised[case.generator_rows]].sum()
        objective = f"{'CO₂' if model.emits else 'Losses'} {view.objective:,.1f} {model.unit}"
        lines.append(f"{objective}; generation cost {cost:,.0f} {currency(case)} an hour." if cost else f"{objective}.")
        voltages = point.vm_pu[point.energised]
        lines.append(f"Voltages {voltages.min():.3f} to {voltages.max():.3f} pu.")
    if view.violations:
        found = [one.where if one.kind == "insecure" else one.what for one in view.violations]
        lines.append(f"Violations: {few(found, 4)}.")
    if view.causes:
        lines.append(f"Causes: {few(list(dict.fromkeys(cause.limit for cause in view.causes)), 4)}.")
    return lines


def _circuit(view: View, row: int) -> str:
    return standing_text(view.case, row, view.circuits[row])


def _svg(width: float, height: float, parts: list[str]) -> str:
    box = f'viewBox="0 0 {width} {height:.0f}" style="width:100%;max-width:{width}px"'
    return f'<svg {box} text-anchor="middle">{"".join(parts)}</svg>'


def _text(x: float, y: float, text: str, size: float = 11, colour: str = "#222") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" dy=".35em"'
    return f'<text {place} font-size="{size:.1f}" fill="{colour}">{escape(text)}</text>'
