"""The layout and the public interface."""

import ast
import inspect
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.base import Resampled

from .estimators import ESTIMATORS, META, PANEL_REGRESSORS, with_deaths

PACKAGE = Path(sp.__file__).parent
FAMILIES = {"rank", "proportional", "accelerated", "joint", "nonparametric"}
FLOORS = [
    {"_utils"},
    {"_kernels", "exceptions"},
    {"_cautions"},
    {"data"},
    {"_solvers"},
    {"base"},
    {"metrics", "model_selection", "formula"},
    FAMILIES,
    {"inference", "meta"},
    {"_models"},
    {"summaries"},
    {"trial", "forecasting", "diagnostics"},
    {"plot", "datasets"},
    {"reporting"},
    {"cli"},
    {"__init__", "__main__"},
]
FLOOR = {part: k for k, parts in enumerate(FLOORS) for part in parts}


def imports():
    """Each part of the package, with each name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts[0], alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                package = ".".join(["skpanel", *parts[:-1]])
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((parts[0], f"{module}.{alias.name}") for alias in node.names)


def test_imports_run_downwards():
    uses = {}
    for part, name in imports():
        if name.startswith("skpanel.") and (target := name.split(".")[1]) != part:
            assert FLOOR[target] <= FLOOR[part], f"{part} imports {name}"
            if target in FAMILIES:
                assert part not in {*FAMILIES, "inference"}, f"{part} imports {name}"
            uses.setdefault(part, set()).add(target)
    assert set(TopologicalSorter(uses).static_order()) == set(FLOOR)


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(["skpanel", *path.relative_to(PACKAGE).with_suffix("").parts]): path
        for path in PACKAGE.rglob("*.py")
        if path.name != "__init__.py"
    }
    uses = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                package = name.rpartition(".")[0]
                module = resolve_name("." * node.level + (node.module or ""), package)
                uses[name] |= {module, *(f"{module}.{a.name}" for a in node.names)} & set(paths)
    assert set(TopologicalSorter(uses).static_order()) == set(paths)


def test_no_two_classes_share_a_name():
    sources = [path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")]
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, n in names.items() if n > 1] == []


def test_fewer_than_ten_places_ask_which_layout_they_have():
    sources = [path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")]
    question = re.compile(r"(?<!def )\bis_intervals\(|\.is_interval_layout\b")
    assert 0 < sum(len(question.findall(text)) for text in sources) < 10


def test_no_private_part_of_a_dependency_is_used():
    assert not [name for _, name in imports() if "._" in name and not name.startswith("skpanel.")]


@pytest.mark.parametrize(
    "module", [sp, sp.datasets, sp.diagnostics, sp.exceptions, sp.metrics, sp.plot]
)
def test_public_objects_have_examples(module):
    for name in module.__all__:
        if not inspect.ismodule(public := getattr(module, name)):
            assert ">>>" in public.__doc__, name


def test_every_estimator_is_in_the_shared_tests():
    classes = {value for _, value in inspect.getmembers(sp, inspect.isclass)}
    models = {c for c in classes if issubclass(c, BaseEstimator) and not issubclass(c, Resampled)}
    assert models == {*map(type, ESTIMATORS + META), sp.Formula, sp.MultipleImputation}


def test_type_checkers_see_the_names_that_are_imported_on_demand():
    seen = {}
    for file in ("__init__.py", "_models.py"):
        tree = ast.parse((PACKAGE / file).read_text(encoding="utf-8"))
        seen |= {
            alias.asname: ".".join(filter(None, ["skpanel", node.module]))
            for node in next(node for node in tree.body if isinstance(node, ast.If)).body
            for alias in node.names
            if alias.name != "*"
        }
    assert seen == {
        name: getattr(getattr(sp, name), "__module__", "skpanel") for name in sp.__all__
    }


def test_names_are_there_before_they_are_imported():
    program = (
        "import skpanel as sp, sys; assert 'numpy' not in sys.modules; "
        "assert {'plot', 'read_panel'} <= set(dir(sp)); assert not hasattr(sp, 'absent'); "
        "sp.datasets.make_joint, sp.metrics.concordance, sp.plot.forest, sp.diagnostics.LackOfFit"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_unbuilt_tree_says_how_to_build(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "unbuilt", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    done = subprocess.run(
        [sys.executable, "-c", "import unbuilt"], cwd=tmp_path, capture_output=True
    )
    assert b"pip install -e ." in done.stderr


def test_one_grid_search_compares_all_panel_regressors():
    X, y = sp.datasets.load_epilepsy()
    models = [kind() for kind in dict.fromkeys(map(type, PANEL_REGRESSORS))]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", models[0])])
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, {"model": models}, cv=folds, error_score="raise")
    y = with_deaths(sp.JointFrailtyRegressor(), y)
    scores = search.fit(X[["progabide", "log_baseline", "age"]], y).cv_results_["mean_test_score"]
    assert len(scores) == len(models) >= 10
    assert scores.min() > 0.65
