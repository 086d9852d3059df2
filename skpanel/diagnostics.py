"""Checks of a fitted model against the data."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ._utils.parallel import repeat, repetition
from ._utils.params import check_count
from ._utils.typing import Floats, Records
from ._utils.wrappers import unwrap
from .metrics import means_at_visits

__all__ = ["LackOfFit", "lack_of_fit_test", "pearson_residuals"]


def pearson_residuals(model: Any, X: Any, y: Records) -> pd.DataFrame:
    """Compute Pearson residuals of the cumulative counts, given each subject's frailty.

    As in section 4 of Chiou et al. (2018), the fitted count at a visit is the subject's total,
    times the share of the subject's fitted mean that has accrued by then. So the residual at a
    last visit is 0, and the residuals check the shape of the baseline.

    Parameters
    ----------
    model : fitted estimator
        One with ``predict_mean``, or a pipeline, search or resampler around one.
    X : array-like of shape (n_subjects, n_features)
        Covariates.
    y : structured ndarray of shape (n_subjects,)
        As from :func:`~skpanel.make_panel`.

    Returns
    -------
    residuals : DataFrame
        One row per visit, with ``id``, ``time``, ``observed``, ``fitted`` and ``residual``, which
        is (observed − fitted) / √fitted. Events where none are fitted give inf, with a warning.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> from skpanel.diagnostics import pearson_residuals
    >>> y = make_panel([[1, 2], [1, 2]], [[6, 2], [2, 6]])
    >>> pearson_residuals(MeanFunction().fit(None, y), None, y)["residual"].tolist()
    [1.0, 0.0, -1.0, 0.0]
    """
    panel, mean = means_at_visits(model, X, y)
    subject, final = panel.subject, panel.at_last_visit(mean)[panel.subject]
    # Before the baseline's first jump, events are taken to accrue evenly.
    share = np.divide(mean, final, out=panel.time / panel.last_visit[subject], where=final > 0)
    observed, fitted = panel.cumulative, panel.total[subject] * share
    residual = np.where(observed > 0, np.inf, 0)
    np.divide(observed - fitted, np.sqrt(fitted), out=residual, where=fitted > 0)
    if impossible := np.isinf(residual).sum():
        warnings.warn(
            f"{impossible} visits have events before the baseline's first jump, so their residuals "
            "are infinite. A spline baseline avoids this.",
            stacklevel=2,
        )
    ids = X.index[subject] if isinstance(X, pd.DataFrame) else subject
    return pd.DataFrame(
        {
            "id": ids,
            "time": panel.time,
            "observed": observed,
            "fitted": fitted,
            "residual": residual,
        }
    )


@dataclass(frozen=True, eq=False)
class LackOfFit:
    """The result of :func:`lack_of_fit_test`.

    Attributes
    ----------
    statistic : float
        The supremum of the absolute cumulative residual F(t, x), over visit times t and observed
        covariate rows x.
    p_value : float
        The share of suprema, the observed one among them, that are at least as large.
    times : ndarray of shape (n_times,)
        The distinct visit times.
    observed : ndarray of shape (n_times,)
        The largest absolute F(t, x) over x, at each time. Its maximum is the statistic.
    simulated : ndarray of shape (n_paths, n_times)
        Such paths simulated under the model.
    simulated_statistics : ndarray of shape (n_resamples,)
        The supremum of every simulated process.

    Examples
    --------
    >>> from skpanel import JointPanelRegressor
    >>> from skpanel.datasets import make_joint
    >>> from skpanel.diagnostics import lack_of_fit_test
    >>> X, y = make_joint(100, random_state=0)
    >>> result = lack_of_fit_test(JointPanelRegressor().fit(X, y), X, y, n_resamples=20)
    >>> bool(result.observed.max() == result.statistic)
    True
    """

    statistic: float
    p_value: float
    times: Floats = field(repr=False)
    observed: Floats = field(repr=False)
    simulated: Floats = field(repr=False)
    simulated_statistics: Floats = field(repr=False)


@dataclass(frozen=True)
class _Simulate:
    variation: Any
    n_subjects: int
    n_paths: int

    def __call__(self, rng: np.random.Generator) -> Floats:
        path = self.variation.residual_path(rng.standard_normal(self.n_subjects))
        # Only the first few repetitions send back a whole path.
        return path if repetition(rng) < self.n_paths else path.max(keepdims=True)


def lack_of_fit_test(
    model: Any,
    X: Any,
    y: Records,
    *,
    n_resamples: int = 1000,
    n_paths: int = 30,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> LackOfFit:
    """Test the joint model's mean structure by cumulative residuals (Zhou et al., section 4).

    Parameters
    ----------
    model : fitted estimator
        A :class:`~skpanel.JointPanelRegressor`, or a pipeline, search or resampler around one.
    X, y : array-like
        The data that it was fitted to, without sample weights.
    n_resamples : int, default=1000
        The number of processes to simulate under the model.
    n_paths : int, default=30
        How many of their paths to keep for plotting.
    n_jobs, random_state, verbose
        As for :class:`~skpanel.RandomWeighting`.

    Returns
    -------
    result : LackOfFit
        The statistic, its p-value and the paths.

    Examples
    --------
    >>> from skpanel import JointPanelRegressor
    >>> from skpanel.datasets import make_joint
    >>> from skpanel.diagnostics import lack_of_fit_test
    >>> X, y = make_joint(200, random_state=0)
    >>> model = JointPanelRegressor().fit(X, y)
    >>> lack_of_fit_test(model, X, y, n_resamples=200, random_state=0).p_value > 0.05
    True
    """
    check_count("n_resamples", n_resamples, 1)
    check_count("n_paths", n_paths, 0)
    model, X = unwrap(model, X)
    if not hasattr(model, "_variation"):
        raise ValueError(
            f"The lack-of-fit test is for JointPanelRegressor, not {type(model).__name__}. For a "
            "model with a baseline, use pearson_residuals."
        )
    study, solution = clone(model)._fit(X, y)
    if solution.coef.shape != model.coef_.shape or not np.allclose(solution.coef, model.coef_):
        raise ValueError(
            "The model was not fitted to these data, or was fitted with sample weights. The test "
            "allows for the fit, so give it the same X and y."
        )
    variation, n = model._variation(study, solution, paths=True), len(study.y)
    paths = repeat(
        _Simulate(variation, n, n_paths),
        n_resamples,
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
    )
    observed, suprema = variation.residual_path(), np.array([path.max() for path in paths])
    # A saturated model leaves only the solver's rounding, which is no evidence against it.
    rounding = 1e-7 * study.y.cumulative.sum() / np.sqrt(n)
    p_value = (1 + np.sum(suprema >= observed.max() - rounding)) / (1 + n_resamples)
    simulated = np.reshape(paths[:n_paths], (-1, len(observed)))
    times = variation.layout.times
    return LackOfFit(float(observed.max()), float(p_value), times, observed, simulated, suprema)
