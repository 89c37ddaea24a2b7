"""A planning report on the reader's own network."""

from tep.studies.own_network import sections
from tep.studies.own_network.inputs import Settings
from tep.studies.own_network.study import reevaluate, run

__all__ = ["Settings", "reevaluate", "run", "sections"]
