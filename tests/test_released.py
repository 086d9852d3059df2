"""Programs written against a release keep working, and what it stored keeps opening."""

import json
import pickle
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from packaging.version import Version
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_validate

import skpanel as sp

from .estimators import with_data
from .released.store import FOLDER, TIMES, interface, questions, studies
from .studies import ordinary_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::sklearn.exceptions.FitFailedWarning"
)
FIRST, SECOND, THIRD = (FOLDER / f"format{k}" for k in (1, 2, 3))
STORED = pickle.loads((FIRST / "estimators.pickle").read_bytes())
LATER = {
    one.name: pickle.loads((one / "estimators.pickle").read_bytes()) for one in (SECOND, THIRD)
}
PICKLES = [
    pytest.param(versions, *stored, id=f"{name}:{stored[0]}")
    for name, (versions, listed) in LATER.items()
    for stored in listed
]


@pytest.fixture(scope="module")
def data():
    return studies(pd.read_csv(SECOND / "visits.csv"))


@pytest.mark.parametrize("folder", [FIRST, SECOND, THIRD], ids=lambda folder: folder.name)
def test_every_released_call_still_binds(folder):
    today = interface()
    for name, then in json.loads((folder / "interface.json").read_text()).items():
        if isinstance(then, dict):
            for flag, choices in then.items():
                assert set(choices) <= set(today["flags"][name][flag]), (name, flag)
            continue
        now = today["calls"][name]
        positional = [parameter for parameter, keyword, _ in then if not keyword]
        assert [p for p, keyword, _ in now if not keyword][: len(positional)] == positional, name
        assert {p for p, *_ in then} <= {p for p, *_ in now}, name
        assert {p for p, _, needed in now if needed} <= {p for p, _, needed in then if needed}, name


def test_a_stored_study_opens_whole():
    X, y = ordinary_study(n=40)
    names = {name: name for name in ("id", "time", "count", "follow_up", "terminal")}
    table = pd.read_csv(FIRST / "visits.csv")
    read_X, read_y = sp.read_panel(FIRST / "visits.csv", **names, covariates=list(X))
    assert_allclose(read_X, X)
    for stored in (np.load(FIRST / "y.npy", allow_pickle=True), read_y):
        assert stored.dtype == y.dtype
        pd.testing.assert_frame_equal(sp.panel_to_frame(X, stored), table, check_dtype=False)


@pytest.mark.parametrize(("stored", "results"), STORED, ids=lambda v: type(v).__name__)
def test_a_stored_estimator_predicts_summarises_and_clones(stored, results):
    fresh, X, y = with_data(stored, n=40)
    assert type(stored).__name__ in repr(stored)
    # A mean function's `predict` was the spike at its end, which is corrected.
    if "summary" in results and "coef" in results["summary"] and results["summary"]["coef"]:
        assert_allclose(stored.predict(X), results["predict"], rtol=1e-12)
    else:
        assert np.isfinite(stored.predict(X)).all()
    if "predict_mean" in results:
        assert_allclose(stored.predict_mean(X[:3], TIMES), results["predict_mean"], rtol=1e-12)
    for column in {"coef", "std_error", "statistic"} & set(results.get("summary", ())):
        assert_allclose(stored.summary()[column], results["summary"][column], rtol=1e-12)
    fresh.fit(X, y)
    assert_array_equal(pickle.loads(pickle.dumps(stored)).predict(X), stored.predict(X))
    if hasattr(stored, "covariance_") and not hasattr(stored, "estimator"):
        assert_allclose(fresh.coef_, stored.coef_, atol=1e-5)


@pytest.mark.parametrize(
    "path", sorted([*SECOND.glob("*.npy"), *THIRD.glob("*.npy")]), ids=lambda path: path.stem
)
def test_a_stored_study_of_either_layout_opens_whole(path, data):
    name, as_table = path.stem, path.with_suffix(".csv")
    X, y = data[name]
    stored, table = np.load(path, allow_pickle=True), pd.read_csv(as_table)
    assert stored.dtype.names == y.dtype.names
    written = sp.panel_to_frame(X, stored).to_csv(index=False)
    assert written.splitlines() == as_table.read_text().splitlines()
    X = X.select_dtypes("number")
    roles = (
        "id",
        "time",
        "count",
        "since",
        "exposure",
        "stratum",
        "follow_up",
        "terminal",
        "exact",
    )
    options = {role: role for role in roles if role in table} | {"covariates": list(X)}
    if name == "subjects":
        read = sp.read_panel(as_table, **options)
    else:
        read = sp.read_intervals(as_table, **options, blank="carry")
    model = sp.GammaFrailtyRegressor(baseline="power")
    for study in [(X, stored), read]:
        assert_allclose(model.fit(*study).coef_, clone(model).fit(X, y).coef_, rtol=1e-6)


@pytest.mark.parametrize(("versions", "label", "study", "pickled", "answers"), PICKLES)
def test_a_stored_model_gives_the_answers_that_it_gave(
    versions, label, study, pickled, answers, data
):
    for library, then in versions.items():
        holds_its_objects = library.replace("scikit-learn", "sklearn").encode() in pickled
        if holds_its_objects and Version(version(library)) < Version(then):
            pytest.skip(f"{label} was stored with a later {library}")
    is_later = Version(sklearn.__version__).release[:2] > (1, 9)
    if is_later and b"sklearn.linear_model" in pickled:
        pytest.skip("scikit-learn's own linear models do not open under its later versions")
    model = pickle.loads(pickled)
    asked = questions(pickle.loads(pickle.dumps(model)), *data[study])
    assert answers
    for question, answer in answers.items():
        if question == "p_value" and b"ScoreTest" in pickled:
            # A rank model's test is found when it is asked for, and has since been corrected.
            assert np.isfinite(asked[question]()).all()
        else:
            found = np.asarray(asked[question](), dtype=float)
            # Format 3 read its adjusted means from a second fit, one step past the stored one.
            rtol = 1e-5 if question == "adjusted_means" else 1e-8
            assert_allclose(found, answer, rtol=rtol, atol=1e-12, err_msg=f"{question}, {label}")
    if "adjusted_means" in answers:
        calibrated = sp.adjusted_means(model, *data[study], 5, by="arm", method="calibrated")
        assert (calibrated["std_error"] > 0).all()
    clone(model).fit(*data[study])


def test_the_joint_check_takes_any_number_of_subjects():
    X, y = sp.datasets.make_joint(5, covariate="uniform", random_state=1)
    check = sp.diagnostics.lack_of_fit_test(sp.JointPanelRegressor().fit(X, y), X, y, n_resamples=9)
    assert 0 < check.p_value <= 1


def test_a_pickle_loads_before_the_package_is_imported():
    load = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    done = subprocess.run([sys.executable, "-c", load, FIRST / "estimators.pickle"])
    assert done.returncode == 0


def test_a_released_program(tmp_path, capsys):
    from skpanel.cli import main
    from skpanel.datasets import make_joint
    from skpanel.diagnostics import LackOfFit, lack_of_fit_test, pearson_residuals

    X, y = ordinary_study()
    site = np.arange(len(y)) % 30
    model = sp.PoissonLikelihoodRegressor(baseline="spline").fit(X, y, np.ones(len(y)))
    six = ["coef", "std_error", "z", "p_value", "ci_lower", "ci_upper"]
    assert list(model.summary(0.9, exponentiate=True)) == six
    assert model.predict_mean(X, [3, 6]).shape == (120, 2)
    assert list(pearson_residuals(model, X, y)) == ["id", "time", "observed", "fitted", "residual"]
    assert sp.metrics.neg_mean_squared_error_scorer(model, X, y, np.ones(len(y))) < 0
    fit = sp.Bootstrap(model, 10, random_state=0).fit(X, y, site)
    assert list(fit.summary(0.9, "percentile")) == six
    assert sp.plot.baseline(fit, X[:1], [1, 2, 3]).lines
    assert sp.AugmentedEquationRegressor(shrinkage=0.1).fit(X, y).origin_.shape == (3,)
    assert sp.MeanFunctionTest(n_permutations=0).fit(X["arm"], y).summary().shape == (1, 6)

    joint = make_joint(60, random_state=0)
    check = lack_of_fit_test(sp.JointPanelRegressor().fit(*joint), *joint, n_resamples=9)
    fields = ("statistic", "p_value", "times", "observed", "simulated", "simulated_statistics")
    assert sp.plot.lack_of_fit(LackOfFit(*(getattr(check, name) for name in fields))).lines

    sp.panel_to_frame(X, y).to_csv(tmp_path / "study.csv", index=False)
    columns = "--id id --time time --count count --covariates marker arm --format json"
    assert main(["fit", str(tmp_path / "study.csv"), *columns.split(), "--resamples", "5"]) == 0
    report = json.loads(capsys.readouterr().out)
    # A later column may follow the released ones.
    assert (report["model"], list(report["results"][0])[:7]) == ("weighted-rank", ["feature", *six])


def test_groups_meant_for_the_splitter_alone():
    X, y = ordinary_study()
    site, model = np.arange(len(y)) % 3, sp.PoissonLikelihoodRegressor()
    expected = cross_validate(model, X, y, groups=site, cv=GroupKFold(3))["test_score"]
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(clone(model), X, y, params={"groups": site}, cv=GroupKFold(3))
    assert_array_equal(found["test_score"], expected)
