"""pandapower's JSON as a net, taking only tables and plain values.

pandapower's own reader imports the modules and builds the objects that a file names. A case file is data, so
this one does neither.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from tep.context import quiet
from tep.errors import InputError
from tep.planner.formats.export import empty_net
from tep.planner.formats.files import refusing

VERSIONS = ("tep_format_version", "tep_additions_version")  # of a net that we built, and of one that we added to
# The first release looks only for the first of these. So that it refuses a bank in a net that we added to, such a net
# has both, and this flag to say that we did not build it.
OWNERS_NET = "tep_owners_net"
_SETTINGS: tuple[str, ...] = ("name", "f_hz", "sn_mva", "version", "format_version")
_SETTINGS += ("tep_cost_unit", "tep_f_hz_known", OWNERS_NET, *VERSIONS)
_ADDED_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table", "tep_candidates", "ne_line")
_FRAME = {"_module": "pandas.core.frame", "_class": "DataFrame"}
_TYPES = {"bool", "boolean", "Int64", "float32", "float64", "int32", "int64", "uint32", "uint64"}


class Misfit(Exception):
    """The case holds something that cannot be put into the net that it was read from."""


@quiet()
def read_net(text: str, where: object) -> Any:
    from pandapower.convert_format import convert_format

    with refusing(where, "this is not a readable pandapower net"):
        try:
            stored = _content(json.loads(text))
        except json.JSONDecodeError as error:
            raise InputError(f"{where}, line {error.lineno}: this is not valid JSON ({error.msg}).") from None
        if not isinstance(stored, dict) or not _is_table(stored.get("bus")):
            raise InputError(f"{where}: this JSON is not a net written by pandapower.to_json.")
        net = empty_net()
        net["format_version"] = stored.get("version", net["format_version"])
        for name, value in stored.items():
            if name in _SETTINGS:
                if isinstance(plain := _content(value, nested=False), str | int | float):
                    net[name] = plain
            elif name == "user_pf_options" and isinstance(value, dict):
                net[name] = {option: _plain(setting) for option, setting in value.items()}
            elif name == "controller" and _is_table(value):
                net["tep_controllers"] = len(_content(value)["data"])
            elif (name in net or name in _ADDED_TABLES) and _is_table(value) and not name.startswith(("res_", "_")):
                net[name] = _frame(value)
        changers = _tap_changers(net)
        convert_format(net, drop_invalid_geodata=True)
        for (kind, column), types in changers.items():
            net[kind][column] = types
        if _is_table(stored.get("bus_geodata")):  # before pandapower 3
            net["bus_geodata"] = _frame(stored["bus_geodata"])
    return net


def _tap_changers(net: Any) -> dict[tuple[str, str], list[str]]:
    """The type of each tap changer of a file from before pandapower 3.

    Its converter drops the flag that marks an ideal phase shifter, and guesses from the size of the steps.
    """
    types = {}
    for kind in ("trafo", "trafo3w"):
        for tap in ("tap", "tap2"):
            if f"{tap}_pos" in net[kind] and f"{tap}_changer_type" not in net[kind]:
                flags = net[kind].get(f"{tap}_phase_shifter", [False] * len(net[kind]))
                types[kind, f"{tap}_changer_type"] = ["Ideal" if flag == 1 else "Ratio" for flag in flags]
    return types


class StoredNet:
    """The JSON of a net, open to changes cell by cell. All else stays as it was written, its version too."""

    def __init__(self, text: str) -> None:
        self._outer = json.loads(text)
        self.entries: dict[str, Any] = _content(self._outer)
        self._opened: dict[str, dict[int, dict[str, Any]]] = {}

    def rows(self, kind: str) -> dict[int, dict[str, Any]]:
        """A table as its rows by index, to be changed in place."""
        if kind not in self._opened:
            frame = _frame(self.entries[kind] | {"dtype": {}}) if _is_table(self.entries.get(kind)) else None
            self._opened[kind] = {} if frame is None else frame.to_dict("index")
        return self._opened[kind]

    def columns(self, kind: str) -> list[str]:
        return list(_frame(self.entries[kind] | {"dtype": {}})) if _is_table(self.entries.get(kind)) else []

    def append(self, kind: str, row: Mapping[str, Any], taken: Iterable[int] = ()) -> int:
        index = max([-1, *self.rows(kind), *taken]) + 1
        self.rows(kind)[index] = dict(row)
        return index

    def replace(self, kind: str, columns: list[str], rows: Iterable[dict[str, Any]]) -> None:
        content = json.dumps({"columns": columns, "index": [], "data": []})
        self.entries[kind], self._opened[kind] = _FRAME | {"_object": content}, dict(enumerate(rows))

    def clear_results(self) -> None:
        self.entries.update(converged=False, OPF_converged=False)
        for kind, value in self.entries.items():
            if kind.startswith("res_") and kind != "res_ne_line" and _is_table(value) and _content(value).get("data"):
                self._opened[kind] = {}

    def text(self) -> str:
        entries = self.entries | {
            kind: self._table(kind) for kind in self._opened if self._opened[kind] or kind in self.entries
        }
        return json.dumps(self._outer | {"_object": entries} if "_object" in self._outer else entries, indent=2)

    def _table(self, kind: str) -> dict[str, Any]:
        rows = self._opened[kind]
        stored: dict[str, Any] = self.entries.get(kind) or _FRAME
        columns = list(dict.fromkeys([*self.columns(kind), *(name for row in rows.values() for name in row)]))
        types = dict(stored.get("dtype", {}))
        cells = {name: [_cell(row.get(name), types.get(name, "")) for row in rows.values()] for name in columns}
        for name, values in cells.items():
            found = {type(value) for value in values}
            if name not in types or (float in found and "int" in types[name]):
                numbers = found <= {int, float, type(None)}
                types[name] = (
                    "bool" if found == {bool} else "int64" if found == {int} else "float64" if numbers else "object"
                )
        content = {"columns": columns, "index": list(rows), "data": list(zip(*cells.values(), strict=True))}
        return stored | {"_object": json.dumps(content), "orient": "split", "dtype": types}


def _cell(value: Any, dtype: str) -> Any:
    """As pandas writes it: what is not finite is null. A column of NumPy's flags or whole numbers has no gaps."""
    value = value.item() if hasattr(value, "item") else value
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return False if dtype == "bool" else 0 if dtype.startswith(("int", "uint")) else None
    return value


def _plain(value: Any) -> Any:
    """A setting, which may be wrapped as one of NumPy's numbers."""
    value = _content(value, nested=False)
    return {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _content(value: Any, nested: bool = True) -> Any:
    """What a `{"_module", "_class", "_object"}` wrapper holds, which may itself be JSON text."""
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
    return json.loads(value) if nested and isinstance(value, str) else value


def _frame(stored: dict[str, Any]) -> Any:
    import pandas as pd

    content = _content(stored)
    if stored.get("orient", "split") == "split":
        frame = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        frame = pd.DataFrame(content, dtype=object)
    if not stored.get("is_multiindex"):
        frame.index = frame.index.astype("int64")
    for column, kind in stored.get("dtype", {}).items():
        if column in frame and kind in _TYPES:
            frame[column] = frame[column].astype(kind)
    return frame
