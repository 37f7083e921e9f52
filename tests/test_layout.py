"""Imports point one way: down the list of folders, and in no circle within one."""

import ast
import graphlib

from .common import ROOT

LAYERS = ["_cli", "_components", "_inference", "_estimation", "_sample", "_limit", "_plots"]
LAYERS += ["_threads", "_input", "_kernels", "_base"]


def imports():
    """Return what each module of the package imports from it, wherever in the file."""
    paths = (ROOT / "spectrode_fast").rglob("*.py")
    modules = {path.relative_to(ROOT).with_suffix("").parts[1:]: path for path in paths}
    graph = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    options = (*base, alias.name), base, (*base, "__init__")
                    graph[module].add(next(each for each in options if each in modules))
    return graph


def test_imports_point_down():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()
    for module, imported in graph.items():
        for other in imported:
            if module[0] in LAYERS and other[0] in LAYERS:
                assert LAYERS.index(module[0]) <= LAYERS.index(other[0]), (module, other)
