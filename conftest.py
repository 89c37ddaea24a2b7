"""Settings for every test and for nbval, which also runs outside tests/."""

import os

os.environ["TEP_CHECKPOINTS"] = "off"  # a check computes afresh
os.environ.pop("TEP_REPORT", None)  # and writes no results


def pytest_collection_modifyitems(items):
    """nbval compares nothing for a cell that was never run, so it would pass a cleared notebook."""
    for item in items:
        if hasattr(item, "cell") and item.cell.execution_count is None:
            item.cell.execution_count = 0
