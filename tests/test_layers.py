"""Imports point down the layers only, and the lower layers know nothing of pandas."""

import ast
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "skng"
#: From the top down. Parts of one layer may import each other.
LAYERS = [
    {"__init__"},
    {"comparison", "backtesting"},
    {"forecasting", "transformations"},
    {"plotting", "diagnostics"},
    {"theory", "simulation"},
    {"_saving"},
    {"_data"},
    {"_models"},
    {"_engine"},
    {"_distributions"},
    {"families"},
    {"_numerics"},
    {"exceptions"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
FRAME_LIBRARIES = {"pandas", "sktime", "skpro"}


#: Within `_models`, from the top down. Kinds of one layer may not import each other. A kind that
#: isn't listed is in the second.
MODEL_LAYERS = [
    {"kinds", "__init__"},
    {"periodic", "global_regression", "to_date"},  # they build on the structural average
    {"arma", "structural", "climatology", "ensemble"},
    {"wrappers"},
    {"shared"},
]


def imported_names(source, package):
    """Yield the full name of everything imported, at any depth of nesting."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def breaches(path, source):
    """Return the imports that a module, given by its path within the package, may not make."""
    depth = DEPTH[path.parts[0].removesuffix(".py")]

    def is_allowed(name):
        library, part, *_ = [*name.split("."), "__init__"]
        if library == "skng":
            return DEPTH.get(part, 0) >= depth
        return depth < DEPTH["_models"] or library not in FRAME_LIBRARIES

    names = imported_names(source, ".".join(["skng", *path.parent.parts]))
    return [name for name in names if not is_allowed(name)]


def test_imports_point_down():
    paths = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]
    assert {path.parts[0].removesuffix(".py") for path in paths} == set(DEPTH)
    found = {str(path): breaches(path, (PACKAGE / path).read_text("utf-8")) for path in paths}
    assert {path: names for path, names in found.items() if names} == {}


def imports_under(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        module = path.relative_to(PACKAGE)
        for name in imported_names(
            path.read_text("utf-8"), ".".join(["skng", *module.parent.parts])
        ):
            yield module, name


def test_each_kind_of_model_keeps_to_its_folder():
    depth = defaultdict(lambda: 1)
    depth.update({part: i for i, layer in enumerate(MODEL_LAYERS) for part in layer})
    pairs = {
        (path.parts[1].removesuffix(".py"), name.split(".")[2])
        for path, name in imports_under("_models")
        if name.startswith("skng._models.")
    }
    assert {(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]} == set()


def test_the_door_knows_no_model():
    kinds = tuple(f"skng._models.{kind}." for layer in MODEL_LAYERS[:-1] for kind in layer)
    assert [name for _, name in imports_under("_data") if name.startswith(kinds)] == []


def test_no_module_imports_the_migrations():
    importers = {path.parts[:2] for path, name in imports_under(".") if ".legacy." in name}
    assert importers == {("_saving", "legacy")}


@pytest.mark.parametrize(
    "source",
    [
        "import pandas as pd",
        "import skng",
        "from skng import JSForecaster",
        "from skng import plotting",
        "from .._data import grid",
        "def later():\n    from sktime.datasets import load_lynx",
    ],
)
def test_a_breach_is_noticed(source):
    assert breaches(Path("_models/example.py"), source)


def test_no_import_cycle():
    """Imports inside functions, and those only for type checking, count too."""
    sources = {
        ".".join(["skng", *path.relative_to(PACKAGE).with_suffix("").parts]): path
        for path in PACKAGE.rglob("*.py")
    }
    sources = {name.removesuffix(".__init__"): path for name, path in sources.items()}
    graph = {}
    for module, path in sources.items():
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        names = set(imported_names(path.read_text("utf-8"), package))
        owners = (name if name in sources else name.rpartition(".")[0] for name in names)
        graph[module] = {owner for owner in owners if owner in sources}
    assert graph["skng.forecasting._js"] >= {"skng._models.arma.spec"}
    TopologicalSorter(graph).prepare()  # raises CycleError, which names the cycle


def nodes_of_the_package():
    for path in PACKAGE.rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def test_a_class_name_has_one_meaning():
    classes = (node for node in nodes_of_the_package() if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_a_variable_says_what_it_holds():
    names = {
        getattr(node, "id", None) or getattr(node, "arg", None) for node in nodes_of_the_package()
    }
    assert not names & {"own", "one", "found"}
