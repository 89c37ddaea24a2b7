"""The controls. Every change solves the network again and redraws it."""

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np

from tep.arrays import Ints
from tep.errors import InputError
from tep.models.contingencies import BASE_CASE
from tep.network.case import Case
from tep.network.plan import format_plan, parse_plan
from tep.network.projects import in_service
from tep.planner.explorer.live import Display
from tep.planner.explorer.model import Model


class Panel:
    """`widget` is what to display, and `view` is the state that it shows."""

    def __init__(self, model: Model) -> None:
        self.model, self._display, self._busy = model, Display(model), False
        corridors, size = model.case.corridors, len(model.front_plans)
        options = [(_offer(model.case, row), row) for row in np.flatnonzero(corridors.max_new).tolist()]
        wide, narrow = {"width": "400px"}, {"width": "90px"}
        self.front = widgets.IntSlider(1, 1, max(size, 1), description="Front plan", disabled=size < 2, layout=wide)
        self.load = widgets.IntSlider(100, 20, 200, description="Load (%)", layout=wide)
        self.corridor = widgets.Dropdown(options=options, description="Corridor")
        self.add = widgets.Button(description="Add", layout=narrow)
        self.remove = widgets.Button(description="Remove", layout=narrow)
        self.outage = widgets.Dropdown(options=[("none", BASE_CASE)], description="Outage")
        self.plan = widgets.Text(
            description="Plan",
            placeholder="nothing built",
            continuous_update=False,
            layout={"width": "796px"},
        )
        self.message, self.picture = widgets.HTML(), widgets.HTML()
        rows = [self.front, self.load], [self.corridor, self.add, self.remove, self.outage], [self.plan]
        boxes = [widgets.HBox(row, layout={"flex_flow": "row wrap"}) for row in rows]
        self.widget = widgets.VBox([*boxes, self.message, self.picture])

        self.front.observe(self._handler(lambda: model.front_plans[self.front.value - 1]), "value")
        self.plan.observe(self._handler(lambda: parse_plan(model.case, self.plan.value)), "value")
        self.add.on_click(self._handler(lambda: self._stepped(1)))
        self.remove.on_click(self._handler(lambda: self._stepped(-1)))
        for control in (self.load, self.outage, self.corridor):
            control.observe(self._handler(lambda: self.view.new), "value")
        self._handler(lambda: model.start)(None)

    def _handler(self, chosen: Callable[[], Ints]) -> Callable[[Any], None]:
        def handle(_: Any) -> None:
            if self._busy:  # the change is one that `_show` made
                return
            self._busy = True
            try:
                self._show(chosen())
                self.message.value = ""
            except InputError as error:
                self.message.value = f'<b style="color:#D7191C">{escape(str(error))}</b>'
            finally:
                self._busy = False

        return handle

    def _stepped(self, step: int) -> Ints:
        """Clipped, because a second click can arrive before the button is disabled."""
        new = self.view.new.copy()
        new[self.corridor.value] += step
        return new.clip(0, self.model.case.corridors.max_new)

    def _show(self, new: Ints) -> None:
        corridors, row = self.model.case.corridors, self.corridor.value
        built = np.flatnonzero(in_service(corridors, new) * (corridors.mvar == 0)).tolist()
        outage = self.outage.value if self.outage.value in built else BASE_CASE
        self.view = self.model.view(new, self.load.value / 100, None if outage == BASE_CASE else outage)
        self.picture.value = self._display.html(self.view)
        self.plan.value = format_plan(self.model.case, new)
        for place in np.flatnonzero((self.model.front_plans == new).all(axis=1)):
            self.front.value = place + 1
        options = (("none", BASE_CASE), *((corridors.labels[row], row) for row in built))
        if options != tuple(self.outage.options):
            with self.outage.hold_sync():
                self.outage.options = options
                self.outage.value = outage
        self.add.disabled = row is None or bool(new[row] == corridors.max_new[row])
        self.remove.disabled = row is None or not new[row]


def _offer(case: Case, row: int) -> str:
    corridors = case.corridors
    text = f"{corridors.labels[row]} at {corridors.cost[row]:g} {case.cost_unit}".strip()
    if corridors.mvar[row]:
        text += f", {corridors.mvar[row]:g} Mvar a step"
    if corridors.replaces[row]:
        text += f", replaces {corridors.replaces[row]}"
    return text
