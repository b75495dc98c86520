import ast
import graphlib

from support import ROOT

# Each may import only those before it. An import inside a function is a convenience for callers, and is not counted.
LAYERS = ["version", "errors", "limits", "files", "progress", "report", "equations", "generation", "storage", "config"]
LAYERS += ["problem", "simulation", "analysis", "studies", "figures", "cli", "__main__"]


def imports_of(folder):
    found = {}
    for path in folder.rglob("*.py"):
        statements = ast.parse(path.read_text("utf-8")).body
        name = ".".join(path.relative_to(folder).with_suffix("").parts)
        found[name] = {node.module for node in statements if isinstance(node, ast.ImportFrom)}
    return found


def test_imports_run_one_way():
    modules = imports_of(ROOT / "pde")
    graphlib.TopologicalSorter(modules).prepare()
    for name, imported in modules.items():
        layers = [LAYERS.index(other.split(".")[1]) for other in imported if other.startswith("ecopde.")]
        assert name == "ecopde.__init__" or max(layers, default=0) <= LAYERS.index(name.split(".")[1]), name


def test_the_solvers_know_nothing_of_the_package_above_them():
    sources = {path: path.read_text("utf-8") for path in (ROOT / "solvers").rglob("*.py")}
    assert sources and not [path for path, text in sources.items() if "from ecopde." in text or "import ecopde" in text]
