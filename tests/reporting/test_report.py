import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.reporting import _references, _report
from skpanel.reporting._main_fit import MainFit

from ..cautions import warns
from ..clinic import clinic
from ..estimators import PANEL_REGRESSORS
from ..studies import ordinary_study
from .pages import Page, sheets, text_of

# A report raises again the warnings that it lists. The tests read them in the report.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ODD = ["<script>x</script>", "=1+1", "#N/A", "007", "a\x1b\u202eb $x$ 北"]


def test_the_page_of_a_trial(tmp_path):
    X, y = ordinary_study()
    X["arm"] = np.where(X["arm"] == 1, "drug", "placebo")
    formula = sp.Formula("arm + marker + dose", reference={"arm": "placebo"})
    model = make_pipeline(formula, sp.GammaFrailtyRegressor()).fit(X, y)
    path = sp.report(
        model,
        X,
        y,
        tmp_path / "a.html",
        by="arm",
        unit="weeks",
        n_resamples=10,
        estimand="hypothetical",
    )
    page = Page(path)
    assert list(page.sections)[1:] == [
        "The answer", "The data", "Deaths", "The effects", "Adjusted rates, if nobody died",
        "Events, allowing for deaths", "The checks", "Other models", "Warnings", "Methods",
    ]  # fmt: skip
    means = sp.adjusted_means(model, X, y, np.sort(y["follow_up"])[59], by="arm")
    ratio, lower, upper = means.loc["drug", ["ratio", "ratio_lower", "ratio_upper"]]
    assert (
        f"arm = drug had {ratio:.2f} times as many events as those with arm = placebo (95% "
        f"interval {lower:.2f} to {upper:.2f}, "
    ) in page.answer
    assert f"That is {1 - ratio:.0%} fewer" in page.answer
    assert f"such as death, for {y['terminal'].sum()} of the 120 subjects" in page.answer
    for name in ["Poisson", "Augmented", "Accelerated", "Rank test", "Joint model"]:
        assert page.row(name)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert len(page.figures) == 3
    assert "Time since entry (weeks)" in page.figures[0]
    assert f"skpanel {sp.__version__}, with the seed 0" in page.sections["Methods"]
    assert "Zhou, Zhang, Sun and Sun (2017)" in page.sections["Methods"]


def test_a_workbook_has_the_numbers_of_a_plain_calculation(tmp_path):
    """With one visit each and a constant rate, a mean is the group's average."""
    count = np.random.default_rng(0).poisson(np.repeat([3, 6, 2], 40))
    X = pd.DataFrame({"site": np.repeat(["a", "b", "c"], 40)})
    y = sp.make_panel([[730.5]] * 120, count[:, None])
    model = make_pipeline(sp.Formula("site"), sp.PoissonLikelihoodRegressor(baseline="constant"))
    path = tmp_path / "a.xlsx"
    sp.report(model.fit(X, y), X, y, path, by="site", unit="days", horizon=1461, n_resamples=0)
    book, means = sheets(path), count.reshape(3, 40).mean(axis=1)
    assert_allclose(book["Effects"]["Mean ratio"], means[1:] / means[0])
    assert_allclose(book["Adjusted rates"]["Rate per year"], means / 2)
    assert_allclose(book["Adjusted rates"]["Difference in rate"][1:], (means[1:] - means[0]) / 2)
    assert_allclose(book["Forecast"]["Events to come"], [2 * count.sum(), *(80 * means)], 0.02)
    assert len(book["Forecast by subject"]) == 120
    study = book["Study"].set_index(book["Study"].columns[0])
    assert study.loc["Events"].tolist() == [*(40 * means), count.sum()]
    text = text_of(path)
    assert "One test of any difference among the 3 groups gives p < 0.001" in text
    assert "The augmented equations. It needs resampling" in text
    assert "The forecast is untested" in text


def test_labels_and_ids_stay_text(tmp_path):
    X, y = ordinary_study(n=100)
    X = pd.DataFrame({"<b>": np.resize(ODD, 100)}, index=[f"={k}" for k in range(100)])
    model = make_pipeline(sp.Formula("`<b>`"), sp.GammaFrailtyRegressor()).fit(X, y)
    options = {"by": "<b>", "title": "<i>=A1", "horizon": 3, "n_resamples": 0}
    page = Page(sp.report(model, X, y, tmp_path / "a.html", **options))
    assert not page.tags & {"script", "b", "i"}
    assert page.row("<script>x</script>")
    assert page.row(r"a\x1b\u202eb $x$ 北")
    for svg in page.figures:
        assert not [one for one in ElementTree.fromstring(svg).iter() if "script" in one.tag]

    book = openpyxl.load_workbook(sp.report(model, X, y, tmp_path / "a.xlsx", **options))
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert set(ODD[:4]) < {cell.value for cell in book["Adjusted rates"]["A"]}
    assert "=7" in {cell.value for cell in book["Forecast by subject"]["A"]}


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        ({"effect": lambda X, rng: -0.5 * X["z"] ** 2}, "do not follow z in the form"),
        ({"shapes": (0.6, 1.4), "coef": (0, 0.5)}, "effect of arm seems to change with time"),
    ],
)
def test_a_failed_check_is_in_the_answer(tmp_path, fault, advice):
    X, y = clinic(0, (200, 200), **fault)
    model = sp.PoissonLikelihoodRegressor().fit(X, y)
    text = text_of(sp.report(model, X, y, tmp_path / "a.xlsx", by="arm", n_resamples=0))
    answer = text.partition("\nThe data\n")[0]
    assert "reason to doubt" in answer
    assert advice in answer
    assert "found no fault" not in answer


def test_a_fit_that_failed_gives_no_estimate(tmp_path):
    X, y = ordinary_study()
    model = sp.GammaFrailtyRegressor(max_iter=1).fit(X, y)
    with warns("iteration-limit", n_iter=1):
        path = sp.report(model, X, y, tmp_path / "a.xlsx", by="arm")
    assert "gives no estimate" in text_of(path)
    assert "times as many" not in text_of(path)
    assert "did not converge" in sheets(path)["Warnings"]["Warning"][0]


def test_a_model_that_the_data_speak_against_has_no_vote(tmp_path):
    """One arm is seen early and the other late, which breaks the rank test."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.repeat([0, 1], 100)})
    times = np.repeat([[1, 2, 3, 12], [9, 10, 11, 12]], 100, axis=0)
    y = sp.make_panel(times, rng.poisson(np.diff(times, prepend=0)))
    model = sp.PoissonLikelihoodRegressor().fit(X, y)
    text = text_of(sp.report(model, X, y, tmp_path / "a.xlsx", by="arm", n_resamples=0))
    assert "Not counted, since the data speak against an assumption: the rank test." in text
    assert "The gamma frailty model agrees that the data show no clear difference." in text


def test_the_ratio_is_of_the_groups_whatever_the_coding(tmp_path):
    X, y = ordinary_study()
    model = sp.PoissonLikelihoodRegressor()
    ratio = np.exp(clone(model).fit(X, y).coef_[1])
    search = GridSearchCV(model, {"tol": [1e-7]}, cv=2)
    for fit, given, by in [
        (make_pipeline(StandardScaler(), clone(model)), X, "arm"),
        (make_pipeline(sp.Formula("I(1 - 2 * arm) + marker + dose"), clone(model)), X, "arm"),
        (search, X.to_numpy(), 1),
    ]:
        options = {"by": by, "estimand": "hypothetical", "n_resamples": 0}
        path = sp.report(fit.fit(given, y), given, y, tmp_path / "a.xlsx", **options)
        assert f"= 1 had {ratio:.2f} times" in text_of(path)


def test_terms_without_a_meaning_alone_get_no_sentence(tmp_path):
    X, y = ordinary_study()
    X["prior"] = np.exp(X.pop("marker"))
    model = make_pipeline(sp.Formula("arm * dose + log(prior)"), sp.GammaFrailtyRegressor())
    coef = sp.summary(model.fit(X, y))["coef"]
    text = text_of(sp.report(model, X, y, tmp_path / "a.xlsx", n_resamples=0))
    assert text.count("times as many") == 1
    assert f"twice the prior had {2 ** coef['log(prior)']:.2f} times" in text
    options = {"by": "arm", "estimand": "hypothetical", "n_resamples": 0}
    text = text_of(sp.report(model, X, y, tmp_path / "a.xlsx", **options))
    means = sp.adjusted_means(model, X, y, np.sort(y["follow_up"])[59], by="arm")
    assert f"had {means.loc[1, 'ratio']:.2f} times" in text
    low, high = np.sort(X["dose"])[[39, 79]]
    assert f"for dose above {low:.4g} and up to {high:.4g} and" in text


@pytest.mark.parametrize("model", {type(one): one for one in PANEL_REGRESSORS}.values(), ids=repr)
def test_every_model_has_a_report(tmp_path, monkeypatch, model):
    monkeypatch.setattr("skpanel.reporting._main_fit.MAIN_RESAMPLES", 10)
    X, y = ordinary_study()
    path = sp.report(clone(model).fit(X, y), X, y, tmp_path / "a.xlsx", by="arm", n_resamples=0)
    assert "Subjects with arm = 1 had" in text_of(path)
    assert sheets(path)["Effects"]["p-value"].notna().all()


def test_a_selection_of_covariates_is_owned_up_to(tmp_path):
    X, y = ordinary_study()
    selector = sp.AdaptiveLassoSelector(sp.PoissonLikelihoodRegressor())
    model = make_pipeline(selector, sp.GammaFrailtyRegressor()).fit(X, y)
    text = text_of(sp.report(model, X, y, tmp_path / "a.xlsx", n_resamples=0))
    assert "selected with these same data" in text.partition("\nThe data\n")[0]


def test_clusters_and_weights_reach_the_other_models(tmp_path):
    X, y = ordinary_study()
    given = {"groups": np.arange(120) // 4, "sample_weight": np.resize([1, 3], 120)}
    model = sp.GammaFrailtyRegressor().fit(X, y, **given)
    with pytest.raises(ValueError, match="Give the same groups"):
        sp.report(model, X, y, tmp_path / "a.xlsx")
    book = sheets(sp.report(model, X, y, tmp_path / "a.xlsx", by="arm", n_resamples=0, **given))
    expected = sp.PoissonLikelihoodRegressor().fit(X, y, **given).summary().loc["arm", "p_value"]
    others = book["Other models"]
    assert_allclose(others["p-value"][others["Model"].str.startswith("Poisson")].item(), expected)


def test_a_forecast_that_missed_is_doubted(tmp_path):
    """The rate trebles in each of the last periods, which a constant rate cannot foresee."""
    rate = np.append(np.ones(5), [3, 9, 27])
    y = sp.make_panel([np.arange(1, 9)] * 50, np.random.default_rng(0).poisson(rate, (50, 8)))
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, y)
    text = text_of(sp.report(model, None, y, tmp_path / "a.xlsx", horizon=1))
    answer = text.partition("\nThe data\n")[0]
    assert "inside the 90% interval 0 of 3 times. Allow a wider margin" in answer
    assert "does not follow the forecast's constant curve" in answer


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": "a.pdf"}, r"End it in \.html or \.xlsx"),
        ({"path": "absent/a.html"}, "There is no folder"),
        ({"by": "arms"}, "Did you mean 'arm'"),
        ({"by": "dose"}, "at most 30"),
        ({"model": sp.MeanFunction().fit(None, ordinary_study()[1])}, "Use a regressor"),
        ({"horizon": 0}, "above 0"),
        ({"n_resamples": 1}, "One resample"),
        ({"confidence": 95}, "confidence"),
        ({"y": ordinary_study(1)[1]}, "not fitted to these data"),
    ],
)
def test_bad_input(tmp_path, change, message):
    X, y = ordinary_study()
    given = {"model": sp.SunWeiRegressor().fit(X, y), "X": X, "y": y, "path": "a.html"} | change
    given["path"] = tmp_path / given["path"]
    with pytest.raises(ValueError, match=message):
        sp.report(**given)
    assert not os.listdir(tmp_path)


def test_an_older_report_outlives_a_failure(tmp_path, monkeypatch):
    def fill_the_disk(document, path):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(_report, "write_workbook", fill_the_disk)
    path, y = tmp_path / "a.xlsx", ordinary_study()[1]
    path.write_text("older")
    with pytest.raises(OSError, match="No space"):
        sp.report(sp.GammaFrailtyRegressor().fit(None, y), None, y, path)
    assert os.listdir(tmp_path) == ["a.xlsx"]
    assert path.read_text() == "older"


def test_progress_and_warnings_do_not_depend_on_the_filters(tmp_path, capsys):
    X, y = ordinary_study()
    model = sp.PoissonLikelihoodRegressor().fit(X, y)
    with warnings.catch_warnings(action="ignore"):
        path = sp.report(model, X, y, tmp_path / "a.xlsx", by="arm", n_resamples=4, verbose=1)
    assert "The joint model" in " ".join(sheets(path)["Warnings"]["Where"])
    progress = capsys.readouterr().err
    assert "The accelerated mean model ..." in progress
    assert "4/4" in progress


def test_a_wrong_form_is_laid_to_its_covariate(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.arange(300) % 2, "prior": rng.lognormal(size=300)})
    counts = rng.poisson(np.outer(2 * X["prior"] * 0.7 ** X["arm"], [1, 1, 1]))
    y = sp.make_panel([[1, 2, 3]] * 300, counts)
    model = sp.GammaFrailtyRegressor().fit(X, y)
    page = Page(sp.report(model, X, y, tmp_path / "a.html", by="arm", n_resamples=0))
    assert "The counts do not follow prior in the form" in page.answer


def test_another_model_that_does_not_converge_is_not_resampled(tmp_path, monkeypatch):
    solve, starts = sp.AcceleratedMeanRegressor._solve, []

    def failing(self, study, start):
        starts.append(start)
        return replace(solve(self, study, start), failure="It failed.")

    monkeypatch.setattr(sp.AcceleratedMeanRegressor, "_solve", failing)
    X, y = ordinary_study()
    model = sp.GammaFrailtyRegressor().fit(X, y)
    path = sp.report(model, X, y, tmp_path / "a.html", by="arm", n_resamples=5)
    assert "It did not converge" in path.read_text("utf-8")
    assert starts == [None]


def test_a_model_that_the_catalogue_lacks_keeps_its_ratios(tmp_path, monkeypatch):
    monkeypatch.setattr(_references, "MODELS", ())
    X, y = ordinary_study()
    model = sp.PseudoLikelihoodRegressor().fit(X, y)
    path = sp.report(model, X, y, tmp_path / "a.html", by="arm", n_resamples=0)
    assert "times as many events" in path.read_text("utf-8")


def test_two_reports_on_two_threads_keep_their_own_warnings(tmp_path, monkeypatch):
    X, y = clinic(0)[:2]
    models = {
        "sound": sp.GammaFrailtyRegressor().fit(X, y),
        "stopped": sp.GammaFrailtyRegressor(max_iter=1).fit(X, y),
    }

    def write(name, folder):
        folder.mkdir(exist_ok=True)
        return sp.report(models[name], X, y, folder / "a.html", n_resamples=0, random_state=0)

    alone = {name: write(name, tmp_path / name).read_text("utf-8") for name in models}
    assert "did not converge" in alone["stopped"]
    assert "did not converge" not in alone["sound"]

    # Each thread is inside its report's first step while the other warns.
    barrier, fit_again = threading.Barrier(2, timeout=60), MainFit._fit_again

    def in_step(self):
        barrier.wait()
        fit_again(self)
        barrier.wait()

    monkeypatch.setattr(MainFit, "_fit_again", in_step)
    with ThreadPoolExecutor(2) as pool:
        paths = {name: pool.submit(write, name, tmp_path / f"{name} again") for name in models}
    assert {name: path.result().read_text("utf-8") for name, path in paths.items()} == alone


def test_a_report_changes_no_setting_that_other_threads_share(tmp_path, monkeypatch):
    X, y = clinic(0)[:2]
    model = sp.GammaFrailtyRegressor().fit(X, y)
    sp.report(model, X, y, tmp_path / "imports.html", n_resamples=0)
    before, filters, seen = dict(dict.items(matplotlib.rcParams)), warnings.filters, []
    forest = sp.plot.forest

    def watched(*args, **options):
        seen.append((dict(dict.items(matplotlib.rcParams)) == before, warnings.filters is filters))
        return forest(*args, **options)

    monkeypatch.setattr(sp.plot, "forest", watched)
    sp.report(model, X, y, tmp_path / "a.html", n_resamples=0)
    assert seen == [(True, True)]
