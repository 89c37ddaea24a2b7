"""What the notebook keeps where widgets do not run: a picture of the opening view, and the front."""

import base64
import textwrap

import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from tep.engine.physics.point import loading
from tep.engine.physics.solver.opf import Solver
from tep.engine.physics.verify import verify_all
from tep.network.plan import format_plan
from tep.network.projects import in_service
from tep.planner.commands.printing import cost_unit
from tep.planner.explorer import live
from tep.planner.explorer.model import Model, View
from tep.planner.explorer.panel import Panel
from tep.planner.report.sections import notes
from tep.studies.common import COLOURS, Report, draw_network, subplots
from tep.style import data_digest, png

_TITLE_LETTERS = 46  # so many fit on a line above the front
_DESCRIPTION = "The opening view of the explorer: the loading of the network beside the Pareto front"
# A saved notebook keeps a reference to the widgets, but not the widgets. This shows either them or the picture.
_ONE_OF_THE_TWO = """<style class="tep-still">
.jp-OutputArea:has(.tep-still):has(.tep-verdict) .jp-RenderedImage { display: none }
.jp-OutputArea:has(.tep-still):not(:has(.tep-verdict)) .jp-OutputArea-child:has(.jupyter-widgets) { display: none }
</style>"""


def show(panel: Panel) -> None:
    """The widgets where they run, and otherwise a picture, which is an output of its own and so is always saved."""
    figure = _picture(panel.model, panel.view)
    widgets = {kind: data for kind, data in panel.widget._repr_mimebundle_().items() if kind != "text/plain"}
    picture = {
        "image/png": base64.b64encode(png(figure, 130)).decode(),
        "text/plain": f"<Figure explorer, data {data_digest(figure)}>",
    }
    display(widgets, raw=True)
    display(picture, raw=True, metadata={"image/png": {"width": 900, "alt": _DESCRIPTION}})
    display({"text/html": _ONE_OF_THE_TWO}, raw=True)


def show_front(model: Model, report: Report) -> None:
    case, plans = model.case, model.front_plans
    if not len(plans):
        why = "found no plan that serves all load" if model.opfs else "was not run"
        more = "" if model.complete else " A larger `front_opfs` may help, if there are candidates."
        report.text(f"The search for a front {why}, so its slider is off.{more}")
        return notes(case, report)
    batch = Solver(case, "emissions").solve(in_service(case.corridors, plans))
    confirmed = np.array([not found for found in verify_all(case, list(map(batch.point, range(len(plans)))))])
    end = "ran to its end" if model.complete else "stopped at its limit, so more expensive plans may be missing"
    report.text(
        f"The search solved {model.opfs:,} networks and {end}. Plans on its front of investment against "
        f"{model.objective}: {model.found}. The slider stops at {len(plans)} of them, and a power flow in "
        f"pandapower confirms {confirmed.sum()} of those."
    )
    table = {
        "front plan": np.arange(1, len(plans) + 1),
        _investment(model): model.front_points[:, 0],
        f"{model.objective} ({model.unit})": model.front_points[:, 1],
        "confirmed": confirmed,
        "plan": [format_plan(case, plan) or "nothing built" for plan in plans],
    }
    report.table("front", pd.DataFrame(table), rows=8)
    notes(case, report)


def _picture(model: Model, view: View) -> Figure:
    figure, (left, right) = subplots(1, 2, size=(9, 5), width_ratios=(1.35, 1))
    draw_network(view.case, view.new, left, loading(view.case, view.point).round(3))
    right.plot(*model.front_points.round(2).T, ".", color=COLOURS["blue"], ms=4, label="Pareto front")
    if view.point.feasible:
        right.plot(
            view.investment,
            round(view.objective, 1),
            "o",
            color=COLOURS["vermilion"],
            ms=8,
            label="this plan",
        )
    right.set_xlabel(_investment(model), parse_math=False)
    right.set_ylabel(f"{model.objective} ({model.unit})")
    lines = [textwrap.fill(line, _TITLE_LETTERS) for line in live.report(model, view)[:3]]
    right.set_title("\n".join(lines), parse_math=False, fontsize=9)
    right.legend()
    figure.supxlabel("A still picture. Run the notebook in JupyterLab for the controls.", fontsize=9, style="italic")
    return figure


def _investment(model: Model) -> str:
    return f"investment ({cost_unit(model.case)})"
