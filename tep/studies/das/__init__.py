"""Das, Verma and Bijwe: multi-year, N-1 secure AC planning by a four-stage bee colony."""

from tep.studies.das import figures, no_redispatch_report, sizing, summary, tables
from tep.studies.das.experiments import run
from tep.studies.das.plans import reevaluate
from tep.studies.das.problems import NAMES, case, generator_growth
from tep.studies.das.settings import Settings
from tep.studies.das.verdicts import judge

__all__ = [
    "NAMES",
    "Settings",
    "case",
    "figures",
    "generator_growth",
    "judge",
    "no_redispatch_report",
    "reevaluate",
    "run",
    "sizing",
    "summary",
    "tables",
]
