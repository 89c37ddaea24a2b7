"""Transmission expansion planning: which circuits to add to a power grid, and when.

The names in `__all__` are the public interface. Everything in the subpackages is internal.
"""

from tep.api import check, load_case, opf, save_case, solve
from tep.errors import InputError, InputWarning, SolverError

__all__ = ["InputError", "InputWarning", "SolverError", "check", "load_case", "opf", "save_case", "solve"]
