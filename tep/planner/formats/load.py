"""Opening a case, whatever form it comes in. A reader is imported only when a file of its format is opened."""

import os
import sys
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from tep.errors import InputError, warn
from tep.network.builtin import NAMES, builtin_case
from tep.network.case import NEVER_FAILS, Case, Corridors


def load_case(source: Any, candidates: Any = None, max_new: int | None = None, encoding: str | None = None) -> Case:
    """Open a network.

    `source` is a built-in name, a `Case`, a pandapower net, or the path of a MATPOWER .m or .mat file, a
    pandapower .json file, a PSS/E .raw or .rawx file, a workbook or a folder of tables. `candidates`, a CSV or
    .xlsx path or a DataFrame, replaces the case's own candidate circuits. `max_new` sets how many circuits of
    each candidate may be built; a case without candidates gets that many copies of each of its circuits. Each
    assumption made is in the case's `notes` and is given as an `InputWarning`. `encoding`, such as cp1251, is that
    of the text files that are not Unicode.

    >>> case = tep.load_case("garver6", max_new=2)
    >>> len(case.buses), len(case.corridors)
    (6, 15)
    """
    if encoding is not None:
        from tep.planner.formats.files import text_encoding

        with text_encoding(encoding):
            return load_case(source, candidates, max_new)

    case = _open(source, own_candidates=candidates is None)
    if candidates is not None:
        from tep.planner.formats.read_tables import with_candidates_table

        if isinstance(candidates, str | os.PathLike):
            candidates = _path(candidates)
        elif not _is_a(candidates, "pandas", "DataFrame"):
            raise InputError(f"candidates: expected a path or a DataFrame, not {type(candidates).__name__}.")
        case = with_candidates_table(case, candidates)
    if max_new is not None:
        offered = case.corridors.max_new > 0
        if offered.any() or candidates is not None:
            case = case.with_corridors(max_new=offered * _checked_count(max_new))
        else:
            case = with_parallel_candidates(case, max_new)
    if max_new is not None or candidates is not None:
        from tep.planner.formats.caveats import ONE_EACH

        case = replace(case, notes=tuple(note for note in case.notes if note != ONE_EACH))
    for note in case.notes:
        if not isinstance(source, Case) or note not in source.notes:
            warn(f"{case.name}: {note}")
    return case


def with_parallel_candidates(case: Case, max_new: int = 2) -> Case:
    """The case with copies of its existing circuits as the only candidates, priced by their reactance. Banks stay."""
    max_new = _checked_count(max_new)
    corridors = case.corridors.rows(case.corridors.existing > 0)
    # Reactance stands in for length. The price is that of the long lines of the built-in 118-bus case.
    cost = np.maximum(150 * abs(corridors.x_pu) * 100 / case.base_mva, 1).round(3)
    note = (
        f"The candidates are up to {max_new} copies of each existing circuit, at an assumed 150 M$ per "
        "unit of reactance on 100 MVA and at least 1 M$ each; give a candidates table for real costs."
    )
    equivalent = (corridors.outage_group == NEVER_FAILS) & np.isinf(corridors.rating_mva)  # no equipment to copy
    circuit = corridors.mvar == 0
    offered = corridors.changed(max_new=max_new * (circuit & ~equivalent), cost=cost * circuit, **Corridors.RULES)
    return replace(case, corridors=offered, cost_unit="M$", notes=(*case.notes, note))


def _checked_count(max_new: int) -> int:
    from tep.planner.formats.assemble import MAX_PARALLEL

    if not isinstance(max_new, Integral) or isinstance(max_new, bool) or not 1 <= max_new <= MAX_PARALLEL:
        raise InputError(f"max_new: expected a whole number from 1 to {MAX_PARALLEL}, not {max_new!r}.")
    return int(max_new)


def _open(source: Any, own_candidates: bool) -> Case:
    if isinstance(source, Case):
        return source
    if isinstance(source, str) and source in NAMES:
        return builtin_case(source)

    from tep.planner.formats import caveats
    from tep.planner.formats.files import shown
    from tep.planner.formats.foreign import refuse_foreign

    if _is_a(source, "pandapower", "pandapowerNet"):
        from tep.planner.formats.pandapower.read import read_pandapower

        case = read_pandapower(source, "the pandapower net", "net", own_candidates)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"case: expected a name, a path or a pandapower net, not {type(source).__name__}.")
    elif not os.fspath(source) or not os.path.exists(path := _path(source)):
        raise InputError(f"'{shown(source, 300)}' is neither a file nor a built-in case ({', '.join(NAMES)}).")
    else:
        try:
            case = _read(path, own_candidates)
        except InputError:
            refuse_foreign(path)
            raise
    return replace(case, notes=(*case.notes, *caveats.load_shedding(case), *caveats.emergency_limits(case)))


def _read(path: Path, own_candidates: bool) -> Case:
    suffix = path.suffix.lower()
    if path.is_dir() or suffix == ".xlsx":
        from tep.planner.formats.read_tables import read_tables

        return read_tables(path)
    if suffix in (".m", ".mat"):
        from tep.planner.formats.matpower.read import read_matpower

        return read_matpower(path, own_candidates)
    if suffix == ".json":
        from tep.planner.formats.files import read_text
        from tep.planner.formats.pandapower.read import read_pandapower

        return read_pandapower(read_text(path), str(path), path.stem, own_candidates)
    if suffix in (".raw", ".rawx"):
        from tep.planner.formats.psse.read import read_psse

        return read_psse(path)
    raise InputError(
        f"{path}: a case is a MATPOWER .m or .mat file, a pandapower .json file, a PSS/E .raw or .rawx file, "
        "an .xlsx workbook, or a folder with buses.csv, generators.csv and corridors.csv."
    )


def _path(text: Any) -> Path:
    return Path(os.path.expanduser(os.fsdecode(text)))


def _is_a(value: Any, module: str, name: str) -> bool:
    """An object of a library that nobody has imported cannot exist, so this need not import it."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
