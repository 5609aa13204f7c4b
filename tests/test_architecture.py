import ast
from graphlib import TopologicalSorter
from pathlib import Path

import acfr_cli

ROOT = Path(acfr_cli.__file__).parent
LAYERS = ["cli", "report", "pipeline", "store", "inputs", "stages", "solvers", "grid", "errors", "version"]


def imports():
    """For each module, the package's modules that it imports, late imports included."""
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p for p in ROOT.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("acfr_cli")):
                assert not node.level, f"{module}: use absolute imports"
                source = node.module.removeprefix("acfr_cli").lstrip(".")
                graph[module] |= {f"{source}.{n.name}" if f"{source}.{n.name}" in paths else source for n in node.names}
    return {module: targets for module, targets in graph.items() if not module.startswith("__")}


def test_imports_point_down():
    def layer(module):
        return LAYERS.index(module.split(".")[0])

    assert [(a, b) for a, targets in imports().items() for b in targets if layer(b) < layer(a)] == []


def test_there_are_no_import_cycles():
    assert len(list(TopologicalSorter(imports()).static_order())) == len(imports())
