"""Imports run one way, so that each layer can be read without the next. docs/guide.md draws the layers."""

import ast
import subprocess
import sys
from pathlib import Path

import networkx as nx

import tep

PACKAGE = Path(tep.__file__).parent
CORE = ("network", "models", "operators")
# From the bottom up. A module belongs to the longest name here that begins its own.
LAYERS = [
    {"arrays", "context", "declaring", "errors", "resources", "style"},
    {"network"},
    {"planner.formats", "engine.tasks"},
    {"engine.physics"},
    {"models"},
    {"planner.arguments", "planner.doubts"},
    {"engine.evaluation"},
    {"models.problem", "models.adequacy", "models.overload"},
    {"engine.evaluation.subproblem", "engine.evaluation.serial"},
    {"operators"},
    {"engine.search", "engine.bounds"},
    {"planner.commands"},
    {"studies.common"},
    {"planner.report", "planner.explorer"},
    {"studies"},
    {"studies.runner"},
    {"", "api", "cli", "_released"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix("__init__").rstrip("."): path
    for path in PACKAGE.rglob("*.py")
}


def imports():
    """Which module imports which, inside functions and for type checking too."""
    graph = nx.DiGraph()
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: a relative import"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            for top, _, name in (name.partition(".") for name in names):
                if top == "tep":
                    graph.add_edge(module, name if name in MODULES else name.rpartition(".")[0])
    return graph


def level(module):
    return LEVEL[max((name for name in LEVEL if not name or f"{module}.".startswith(f"{name}.")), key=len)]


def loaded_by(code):
    listing = subprocess.run([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], capture_output=True)
    assert listing.returncode == 0, listing.stderr
    return set(listing.stdout.decode().split())


def test_no_module_imports_a_layer_above_its_own():
    edges = imports().edges
    assert len(edges) > 500 and set(LEVEL) - {"_released"} <= set(MODULES)
    assert [(module, target) for module, target in edges if level(target) > level(module)] == []


def test_no_files_import_each_other_in_a_circle():
    graph = imports()
    assert [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1] == []


def test_the_core_stays_small():
    lines = sum(len(path.read_text("utf-8").splitlines()) for part in CORE for path in (PACKAGE / part).rglob("*.py"))
    assert 2000 < lines <= 4200


def test_a_built_in_case_loads_no_file_reader_and_no_slow_library():
    loaded = loaded_by("import tep.cli; tep.Problem('garver6')")
    assert {"pandas", "matplotlib", "pandapower", "casadi", "highspy"} & loaded == set()
    readers = ("matpower", "pandapower", "psse", "tables", "read_tables", "conditions")
    assert {f"tep.planner.formats.{name}" for name in readers} & loaded == set()
