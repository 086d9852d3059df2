"""The table of models says what each class really offers."""

from functools import partial

import pytest

import skpanel as sp
from skpanel._models import MODEL_OF_FLAG, MODELS, RESAMPLERS
from skpanel.base import MeanModel, Model, Route, has_ratios
from skpanel.reporting._references import REFERENCES

from .cautions import recorded
from .estimators import ABSORBING, PANEL_REGRESSORS, with_deaths


def test_every_model_is_listed_once():
    listed = [entry.class_name for entry in (*MODELS, *RESAMPLERS)]
    assert len(set(listed)) == len(listed)
    classes = [kind for name in sp.__all__ if isinstance(kind := getattr(sp, name), type)]
    assert {kind.__name__ for kind in classes if issubclass(kind, Model)} <= set(listed)
    assert len(MODEL_OF_FLAG) == sum(entry.flag is not None for entry in MODELS)
    assert {entry.reference for entry in MODELS} <= {None, *REFERENCES}


def test_every_panel_regressor_has_a_flag():
    with_flags = {entry.load() for entry in MODEL_OF_FLAG.values()}
    assert with_flags == set(map(type, PANEL_REGRESSORS + ABSORBING))


def succeeds(question):
    try:
        question()
    except ValueError:
        return False
    return True


@pytest.mark.parametrize("flag", MODEL_OF_FLAG)
def test_an_entry_is_true_of_its_class(flag):
    entry = MODEL_OF_FLAG[flag]
    model = entry.load()()
    X, y = sp.datasets.load_epilepsy()
    X, y = X[["progabide", "log_baseline"]], with_deaths(model, y)
    if "absorb" in model.get_params():
        X = X.assign(site=[k % 5 for k in range(len(X))])
        model.set_params(absorb="site")
    with recorded():
        model.fit(X, y)
        assert entry.has_closed_form == ("std_error" in model.summary())
        assert entry.forecasts == succeeds(lambda: sp.forecast(model, X, None, 4))
        table = partial(sp.dropout_sensitivity, by="progabide", end=8, n_resamples=4)
        assert entry.completes_counts == succeeds(lambda: table(model, X, y))
    assert entry.takes_intervals == model._takes_intervals
    assert entry.has_means == isinstance(model, MeanModel)
    assert entry.has_closed_form_means == (Route.of(model).refit(X, y).maximised() is not None)
    assert (entry.scale is not None) == has_ratios(model)
