"""Shayeghi and Mahdavi: years to overload on Garver's network, by their GA and by branch and bound."""

from tep.studies.shayeghi.experiments import Settings, Study, optima, reevaluate, run
from tep.studies.shayeghi.model import READINGS, Reading
from tep.studies.shayeghi.verdicts import judge, summary

__all__ = ["READINGS", "Reading", "Settings", "Study", "judge", "optima", "reevaluate", "run", "summary"]
