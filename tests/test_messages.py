"""Warnings and errors as values, which Python, the command and the report each put in words."""

import ast
import copy
import inspect
import pickle
import re
import runpy
import warnings
from pathlib import Path

import pytest
import sklearn.exceptions
from joblib import Parallel, delayed

import skpanel as sp
from skpanel._cautions import WarningKind, collected, renaming, silently, warn
from skpanel._utils.messages import Either, Text, joined, message_of
from skpanel.cli._wording import CommandWording
from skpanel.exceptions import AssumptionWarning, DataWarning, SkpanelWarning

from . import imperfect
from .cautions import recorded, warns
from .test_house import FAMILIES

PACKAGE = Path(sp.__file__).parent
PAGES = runpy.run_path(str(Path(__file__).parents[1] / "doc" / "make_pages.py"))
KINDS = PAGES["warning_kinds"]()
FIT = CommandWording(("missing", "follow_up", "cumulative", "cluster", "absorb", "param"))
EXAMPLE = WarningKind(
    "example",
    DataWarning,
    meaning="An example.",
    finding="Column {column!r} is blank for {subjects:list}.",
    cures=['Use {argument:missing="drop"}.', Either("Or use pandas.", "")],
)


@pytest.mark.parametrize(
    ("template", "in_python", "at_the_shell"),
    [
        ("Give {argument:follow_up}.", "Give follow_up.", "Give --follow-up."),
        ('Use {argument:missing="drop"}.', 'Use missing="drop".', "Use --missing drop."),
        ("Use {argument:cumulative=True}.", "Use cumulative=True.", "Use --cumulative."),
        ("Omit {argument:groups}.", "Omit groups.", "Omit --cluster."),
        ("Raise {argument:tol}.", "Raise tol.", "Raise --param tol."),
        (
            "Use {argument:baseline='power'}.",
            "Use baseline='power'.",
            "Use --param baseline=power.",
        ),
        ("Use {argument:absorb={name!r}}.", "Use absorb='a b'.", "Use --absorb 'a b'."),
        ("Use {estimator:SunWeiRegressor}.", "Use SunWeiRegressor.", "Use --model sun-wei."),
        ("Use {estimator:Bootstrap}.", "Use Bootstrap.", "Use --errors bootstrap."),
        (Either("Drop {name}.", "Omit {name}."), "Drop a b.", "Omit a b."),
    ],
)
def test_each_reader_gets_its_own_names(template, in_python, at_the_shell):
    text = Text(template, name="a b")
    assert text == in_python
    assert FIT.line(text) == at_the_shell
    assert FIT.line(message_of(ValueError(joined(["So:", text])))) == f"So: {at_the_shell}"
    assert FIT.line("So: " + text + "!") == f"So: {at_the_shell}!"


@pytest.mark.parametrize("name", ["follow_up", "Bootstrap", "tol=1", "{argument:tol}", "{0}"])
def test_the_users_own_words_are_never_reworded(name):
    assert FIT.line(Text("Column {name!r} is blank.", name=name)) == f"Column {name!r} is blank."


@pytest.mark.parametrize(
    ("n", "expected"),
    [(0, "0 rows have"), (1, "1 row has"), (1.0, "1 row has"), (1.5, "1.5 rows have")],
)
def test_words_agree_with_their_number(n, expected):
    text = Text("{n:g} {n:row has|rows have}", n=n)
    assert text == FIT.line(text) == expected


def test_a_case_may_have_a_finding_of_its_own():
    caution = EXAMPLE(finding="Row {row} is blank.", cures=EXAMPLE.cures[:1], row=3)
    assert (caution.code, caution) == ("example", 'Row 3 is blank. Use missing="drop".')


def test_a_warning_has_its_code_its_facts_and_its_cures():
    subjects = list(range(12))
    with warns("example", column="age", subjects=subjects) as found:
        warn(EXAMPLE(column="age", subjects=subjects))
    assert type(found[0]) is DataWarning
    assert found[0].cures == ('Use missing="drop".', "Or use pandas.")
    finding = "Column 'age' is blank for 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, ...."
    assert str(found[0]) == f'{finding} Use missing="drop". Or use pandas. [example]'
    assert FIT.line(message_of(found[0])) == f"{finding} Use --missing drop."


def test_columns_are_renamed_by_their_facts():
    with collected() as found, renaming({"x0": "age", "x1": "dose"}):
        warn(EXAMPLE(column="x0", subjects=["x1", "x10"]))
    assert found[0].finding == "Column 'age' is blank for 'dose', 'x10'."


def test_silence_and_collection_nest():
    with collected() as outer:
        with silently():
            warn(EXAMPLE(column="a", subjects=[]))
        with collected() as inner:
            warn(EXAMPLE(column="b", subjects=[]))
        warn(EXAMPLE(column="c", subjects=[]))
    assert [[one.facts["column"] for one in found] for found in (outer, inner)] == [["c"], ["b"]]


def test_a_warning_that_an_earlier_release_stored_as_text_is_still_given():
    with warns("from-earlier-release", text="Few {subjects}."):
        warn("Few {subjects}.")


def fit_that_breaks_an_assumption():
    X, y, *_ = imperfect.leaving_after_counts(0)
    return sp.PoissonLikelihoodRegressor().fit(X, y)


def strictly():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=AssumptionWarning)
        fit_that_breaks_an_assumption()


def test_a_warning_survives_the_way_back_from_a_worker():
    with pytest.raises(AssumptionWarning) as here:
        strictly()
    with pytest.raises(AssumptionWarning) as there:
        Parallel(n_jobs=2, backend="loky")([delayed(strictly)()])
    for other in (there.value, pickle.loads(pickle.dumps(here.value)), copy.deepcopy(here.value)):
        assert (other.code, other.cures) == (here.value.code, here.value.cures)
        assert other.facts == here.value.facts != {}
        assert FIT.line(message_of(other)) == FIT.line(message_of(here.value))


def test_scikit_learns_filter_still_catches_a_fit_that_does_not_converge():
    X, y = sp.datasets.load_epilepsy()
    with recorded() as found:
        sp.PoissonLikelihoodRegressor(max_iter=1).fit(X[["log_baseline"]], y)
    assert isinstance(found[-1], sklearn.exceptions.ConvergenceWarning)
    assert (found[-1].code, found[-1].facts["n_iter"]) == ("iteration-limit", 1)


def test_codes_are_distinct_and_each_is_in_the_manual():
    codes, page = [kind.code for kind in KINDS], PAGES["warnings_page"]()
    assert len(set(codes)) == len(codes)
    assert "unequal-visits" in codes
    for kind in KINDS:
        assert re.fullmatch("[a-z]+(-[a-z]+)*", kind.code)
        assert issubclass(kind.category, SkpanelWarning)
        assert f"``{kind.code}``\n   {kind.meaning}" in page


def trees():
    for path in PACKAGE.rglob("*.py"):
        yield path.relative_to(PACKAGE), ast.parse(path.read_text(encoding="utf-8"))


def calls(tree, *names):
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in names:
            yield node


def test_every_warning_goes_through_one_door_and_none_is_filtered_by_its_text():
    for path, tree in trees():
        for call in calls(tree, "filterwarnings"):
            assert len(call.args) == 1, path
            assert "message" not in {keyword.arg for keyword in call.keywords}, path
        if path.name != "_cautions.py":
            assert "warnings.warn" not in {ast.unparse(call.func) for call in calls(tree, "warn")}


def sentences(tree):
    """Each string that is no docstring, manual's text or template for Python alone."""
    nodes = list(ast.walk(tree))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    skipped |= {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    for call in calls(tree, "Either"):
        skipped |= set(ast.walk(call.args[0] if call.args else call.keywords[0]))
    for call in calls(tree, "WarningKind"):
        skipped |= {keyword.value for keyword in call.keywords if keyword.arg == "meaning"}
    # These are the entries of a docstring's list of parameters.
    skipped |= {
        n for n in nodes if isinstance(n, ast.Constant) and re.match(r"\w+ : ", str(n.value))
    }
    for node in set(nodes) - skipped:
        if isinstance(node, ast.JoinedStr):
            yield "".join(p.value if isinstance(p, ast.Constant) else "'x'" for p in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
            yield node.value


# Parts of the messages that only a program can cause.
NOT_FROM_THE_COMMAND = (
    "sample_weight|interval layout|make_pipeline|reset_index|interpolate=|To extrapolate|Fieller|"
    "X arrives|n_permutations|Build it with|one row per subject;|cannot be resampled|"
    "interval='(test|normal)'|No two of the responses|X is None|set_output|refit=True|"
    "ahead ends at|"
    # The command builds no learner, imputer, selector or calibrated model of the user's choice.
    "cv=PanelKFold|IterativeImputer|MultipleImputation|to select with|must be a skpanel regressor"
)


def test_no_message_of_the_library_reaches_the_shell_with_python_in_it():
    public = "|".join(name for name in sp.__all__ if name[0].isupper() or "_" in name)
    python = re.compile(
        rf"\b({public}|follow_up|total_exposure|pandas\.\w+|[oO]mit groups)\b"
        # A formula is the same at the shell, with the degrees of freedom of its splines.
        r"|(?<!--param )\b(?!df=)[a-z_]{2,}=\S"
    )
    folders = {"_solvers", "data", "inference", *FAMILIES}
    folders |= {"base", "formula", "meta", "summaries", "trial", "forecasting", "diagnostics"}
    unmarked, n_marked = [], 0
    for path, tree in trees():
        if path.parts[0] in folders and path.name != "_docstrings.py":
            for text in sentences(tree):
                outside_fields = re.sub(r"\{([^{}]|\{[^{}]*\})*\}", "", text)
                n_marked += "{argument:" in text
                if python.search(outside_fields) and not re.search(NOT_FROM_THE_COMMAND, text):
                    unmarked.append((str(path), text))
    assert not unmarked
    assert n_marked > 30


def named_in_templates(field):
    """The names that follow ``{argument:`` or ``{estimator:`` anywhere in the package."""
    return {
        name
        for _, tree in trees()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for name in re.findall(rf"\{{{field}:(\w+)", node.value)
    }


def public_arguments():
    """The names of the arguments of all public functions, classes and methods."""
    for module in (sp, sp.datasets, sp.diagnostics, sp.metrics, sp.plot):
        for public in filter(callable, (getattr(module, name) for name in module.__all__)):
            yield from inspect.signature(public).parameters
            for name, method in inspect.getmembers(public, inspect.isfunction):
                if not name.startswith("_"):
                    yield from inspect.signature(method).parameters


def test_a_template_names_only_estimators_that_exist():
    named = named_in_templates("estimator")
    assert "GammaFrailtyRegressor" in named
    assert named - set(sp.__all__) == set()


def test_a_template_names_only_arguments_that_exist():
    named = named_in_templates("argument")
    assert "follow_up" in named
    assert named - set(public_arguments()) == set()
