"""An interactive view of a network: its plan, load, outage and Pareto front."""

from tep.studies.explorer.model import Model, Settings
from tep.studies.explorer.panel import Panel
from tep.studies.explorer.still import show, show_front

__all__ = ["Model", "Panel", "Settings", "show", "show_front"]
