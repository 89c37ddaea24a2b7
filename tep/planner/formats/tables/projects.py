"""The columns of a table of circuits that tie its rows into projects."""

import numpy as np

from tep.network.case import Corridors
from tep.network.projects import NAME_JOINT
from tep.planner.formats.tables.project_titles import is_blank
from tep.planner.formats.tables.quantities import Quantities
from tep.planner.formats.tables.sheets import text_of

# These two words also head columns that merely describe a row.
_EXPLAINED = {
    "project": "project (rows with the same text are built together or not at all)",
    "group": "group (of the rows with the same text, at most one is built)",
}


def settle_rules(table: Quantities, explain: bool = True) -> None:
    """Make the cells of the rules plain text, and say how their titles were understood."""
    for field in Corridors.RULES.keys() & table.texts.keys():
        table.texts[field] = ["" if is_blank(cell) else text_of(cell) for cell in table.texts[field]]
    if "requires" in table:
        names = [filter(None, map(str.strip, text.split(";"))) for text in table.texts["requires"]]
        table.texts["requires"] = [NAME_JOINT.join(some) for some in names]
    for field, words in _EXPLAINED.items():
        if explain and any(table.text(field)):
            table.understood[table.titles[field]] = words
    if "project" in table and "name" not in table:
        table.texts["name"] = table.texts["project"]
        table.titles["name"] = table.titles["project"]
    _refuse_partial_projects(table)


def _refuse_partial_projects(table: Quantities) -> None:
    if table.kind != "candidates" or "project" not in table:
        return
    idle = table.value("in_service") == 0
    project = np.array(table.text("project"), object)
    partial = idle & np.isin(project, list(set(project[~idle]) - {""}))
    table.refuse(partial, "the row is out of service, but its project is built as a whole")
