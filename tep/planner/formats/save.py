"""Writing a case to a file that `load_case` reads back."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from tep.arrays import Floats, Ints
from tep.context import quiet
from tep.errors import InputError, warn
from tep.network.case import Case
from tep.planner.formats.export import Dispatch, checked_circuits, equivalent_net, slack_units, slack_weights
from tep.planner.formats.matpower.write import write_matpower
from tep.planner.formats.pandapower.extend import extended_net
from tep.planner.formats.pandapower.stored import Misfit
from tep.planner.formats.remaining import expanded
from tep.planner.formats.write_tables import write_folder, write_workbook


def save_case(
    case: Case,
    path: str | os.PathLike[str],
    circuits: Ints | None = None,
    dispatch: Dispatch | None = None,
    *,
    balancing: Floats | None = None,
) -> None:
    """Write the network with this many circuits in each corridor, and the candidates that remain.

    The suffix chooses pandapower .json, MATPOWER .m or an .xlsx workbook; a path without one is a folder of
    CSV tables. A file that is already there is replaced only by a complete one. An AC operating point given as
    `dispatch` becomes the set-points, so that a power flow on the file finds that point. Without one, every step of
    a bank is on. `balancing` is each generator's weight in making up an imbalance, which only a .json file holds.
    """
    path = Path(os.path.expanduser(path))
    case = replace(case, corridors=expanded(case.corridors, checked_circuits(case, circuits)))
    weights = None if balancing is None else slack_weights(case, balancing)
    if dispatch is not None:
        rows = case.generator_rows
        vm_pu = np.where(dispatch.energised[rows], dispatch.vm_pu[rows], case.generators.vm_pu)
        case = case.with_generators(p_mw=dispatch.p_mw, vm_pu=vm_pu)
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix == ".json":
        files = {path: _net(case, path, dispatch, weights).encode()}
    elif suffix == ".m":
        files = {path: write_matpower(case, path, dispatch).encode()}
    elif suffix == ".xlsx":
        files = {path: write_workbook(case)}
    elif not suffix:
        files = write_folder(case, path)
    else:
        raise InputError(f"{path}: a case is saved as .json, .m, .xlsx, or as a folder, which has no suffix.")
    _write(files, path)


def _net(case: Case, path: Path, dispatch: Dispatch | None, weights: Floats | None) -> str:
    """The owner's net where there is one and it can hold the case, and otherwise a new one."""
    if weights is not None and (count := len(slack_units(case, case.corridors.existing))) > 1:
        warn(
            f"{path}: the network has {count} islands with generators, and pandapower's distributed_slack solves "
            "only one at a time; put the buses of the others out of service first."
        )
    if case.source:
        try:
            return extended_net(case, dispatch, weights)
        except Misfit as cause:
            message = f"{path}: {cause}, so an equivalent net is written in place of the one that was read."
            warn(message)
    with quiet():
        from pandapower import to_json

        return str(to_json(equivalent_net(case, dispatch.bank_mvar if dispatch else None, weights)))


def _write(files: dict[Path, bytes], where: Path) -> None:
    drafts = {target: target.with_name(f".{target.name}.{os.getpid()}.part") for target in files}
    try:
        for target, draft in drafts.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(files[target])
        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{where}: the case cannot be written there ({error.strerror}).") from None
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()
