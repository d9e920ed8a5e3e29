"""The package stays easy to find one's way in."""

import ast
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in ROOT.glob("pipefront/**/*.py")
    if path.stem != "__init__"
}


def imported(path):
    """With imports inside functions, and those made for type checks alone."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_no_files_import_each_other_in_a_ring():
    graph = nx.DiGraph((name, other) for name, path in MODULES.items() for other in imported(path))
    assert [ring for ring in nx.strongly_connected_components(graph) if len(ring) > 1] == []


def test_every_folder_says_what_belongs_in_it():
    for folder in {path.parent for path in MODULES.values()}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder
