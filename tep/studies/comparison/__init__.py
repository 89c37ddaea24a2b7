"""Beyond the papers: every method on the same problems, each against an optimum or a bound."""

from tep.studies.comparison.study import Settings, reevaluate, run

__all__ = ["Settings", "reevaluate", "run"]
