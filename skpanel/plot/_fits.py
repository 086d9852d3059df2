"""Plots of fitted models and their diagnostics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._solvers.curves import as_times
from .._utils.typing import Records
from .._utils.wrappers import Route, last_step
from ..diagnostics import LackOfFit, pearson_residuals
from ._style import COLOURS, MARKERS, axes, curve, legend, literal


def baseline(
    model: Any, X: Any, times: ArrayLike, *, confidence: float = 0.95, ax: Any = None
) -> Any:
    """Draw a fitted mean function for each row of X, with its band if the model was resampled.

    Parameters
    ----------
    model : fitted estimator
        One with ``predict_mean``, or a resampler around one, which adds the band.
    X : array-like of shape (n_curves, n_features)
        Covariates; a row of zeros gives the baseline itself. A frame's index labels the curves.
    times : array-like of shape (n_times,)
        Where to evaluate them. A fine grid shows steps and splines alike.
    confidence : float, default=0.95
        The level of the pointwise band.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
        The plot.

    Examples
    --------
    >>> import numpy as np
    >>> from skpanel import Bootstrap, PoissonLikelihoodRegressor, datasets, plot
    >>> X, y = datasets.make_monotone_index(random_state=0)
    >>> fit = Bootstrap(PoissonLikelihoodRegressor(), 20, random_state=0).fit(X, y)
    >>> plot.baseline(fit, 0 * X[:1], np.linspace(0, 8, 200)).get_ylabel()
    'Mean cumulative count, with 95% band'
    """
    route = Route.of(model)
    inner, rows = route.model, route.transform(X)
    if not hasattr(inner, "predict_mean"):
        raise ValueError(
            f"{type(inner).__name__} estimates no baseline. Use a model with predict_mean, such as "
            "PoissonLikelihoodRegressor."
        )
    times = np.sort(as_times(times))
    means = inner.predict_mean(rows, times)
    bands = model.mean_band(X, times, confidence) if hasattr(model, "mean_band") else None
    ax = axes(ax)
    lines = [
        curve(ax, k, times, mean, None if bands is None else [limit[k] for limit in bands])
        for k, mean in enumerate(means)
    ]
    if bands is not None:
        ax.set_ylabel(f"Mean cumulative count, with {100 * confidence:g}% band")
    if len(lines) > 1:
        legend(ax, lines, list(X.index if isinstance(X, pd.DataFrame) else range(len(lines))))
    return ax


def forest(
    models: Any, *, confidence: float = 0.95, exponentiate: bool = False, ax: Any = None
) -> Any:
    """Draw the coefficients and intervals of one or several models.

    Parameters
    ----------
    models : fitted estimator, or a list or dict of them
        Anything with ``summary``. The keys of a dict label the models.
    confidence : float, default=0.95
        The level of the intervals.
    exponentiate : bool, default=False
        Draw ratios, on a logarithmic axis.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
        The plot. A coefficient without a finite interval is a hollow marker.

    Examples
    --------
    >>> from skpanel import PoissonLikelihoodRegressor, SunWeiRegressor, datasets, plot
    >>> X, y = datasets.make_monotone_index(random_state=0)
    >>> fits = [PoissonLikelihoodRegressor().fit(X, y), SunWeiRegressor().fit(X, y)]
    >>> plot.forest(fits, exponentiate=True).get_xscale()
    'log'
    """
    if isinstance(models, Mapping):
        names, models = list(models), list(models.values())
    else:
        models = list(models) if isinstance(models, list | tuple) else [models]
        inner = (last_step(getattr(model, "estimator_", model)) for model in models)
        names = [type(model).__name__.removesuffix("Regressor") for model in inner]
    tables = [last_step(model).summary(confidence, exponentiate=exponentiate) for model in models]
    features = pd.Index(dict.fromkeys(name for table in tables for name in table.index))
    ax = axes(ax, (6.4, 1.6 + len(features) * (0.2 + 0.18 * len(tables))))
    ax.axvline(int(exponentiate), color="0.5", linewidth=0.8, zorder=0)
    handles = []
    for k, table in enumerate(tables):
        row = features.get_indexer(table.index) + 0.7 * ((k + 0.5) / len(tables) - 0.5)
        coef, lower, upper = table.reindex(columns=["coef", "ci_lower", "ci_upper"]).to_numpy().T
        bounded = np.isfinite(upper)
        style = {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)], "ls": ""}
        ax.hlines(row[bounded], lower[bounded], upper[bounded], color=style["color"])
        handles += ax.plot(coef[bounded], row[bounded], **style)
        ax.plot(coef[~bounded], row[~bounded], fillstyle="none", **style)
    ax.set_yticks(range(len(features)), map(literal, features))
    level = f", with {100 * confidence:g}% interval" * any("ci_lower" in table for table in tables)
    ax.set(ylim=(len(features) - 0.5, -0.5), ylabel="Covariate")
    ax.set_xlabel(("Ratio" if exponentiate else "Coefficient") + level)
    if exponentiate:
        ax.set_xscale("log")
        if np.ptp(np.log10(ax.get_xlim())) < 3:
            low, high = ax.get_xlim()
            ticks = {float(f"{tick:.2g}") for tick in np.geomspace(low, high, 7)[1:-1]}
            ax.set_xticks(
                [1, *(tick for tick in ticks if abs(np.log(tick)) > np.log(high / low) / 12)]
            )
            ax.minorticks_off()
        ax.xaxis.set_major_formatter("{x:g}")
    if len(tables) > 1:
        legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def residuals(model: Any, X: Any, y: Records, *, ax: Any = None) -> Any:
    """Draw the :func:`~skpanel.diagnostics.pearson_residuals` against the fitted counts.

    Parameters
    ----------
    model, X, y
        As for :func:`~skpanel.diagnostics.pearson_residuals`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
        The plot. Under the model, the points are centred on 0 throughout.

    Examples
    --------
    >>> from skpanel import AcceleratedMeanRegressor, datasets, plot
    >>> X, y = datasets.make_accelerated_mean(random_state=0)
    >>> plot.residuals(AcceleratedMeanRegressor().fit(X, y), X, y).get_ylabel()
    'Pearson residual'
    """
    table, ax = pearson_residuals(model, X, y), axes(ax)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.scatter(table["fitted"], table["residual"], s=12, color=COLOURS[0], alpha=0.4, linewidth=0)
    ax.set(xlabel="Fitted cumulative count", ylabel="Pearson residual")
    return ax


def lack_of_fit(result: LackOfFit, *, ax: Any = None) -> Any:
    """Draw the observed path of cumulative residuals among those simulated under the model.

    Parameters
    ----------
    result : LackOfFit
        From :func:`~skpanel.diagnostics.lack_of_fit_test`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
        The plot. An observed path above the others is evidence against the model.

    Examples
    --------
    >>> from skpanel import JointPanelRegressor, datasets, diagnostics, plot
    >>> X, y = datasets.make_joint(random_state=0)
    >>> result = diagnostics.lack_of_fit_test(JointPanelRegressor().fit(X, y), X, y, n_resamples=50)
    >>> len(plot.lack_of_fit(result).lines)
    31
    """
    ax = axes(ax)
    simulated = ax.step(result.times, result.simulated.T, where="post", color="0.75", linewidth=0.6)
    observed = ax.step(result.times, result.observed, where="post", color=COLOURS[0], linewidth=2)
    handles = [*observed, *simulated[:1]]
    labels = [f"Observed (p = {result.p_value:.3g})", "Simulated under the model"]
    legend(ax, handles, labels[: len(handles)], loc="upper left")
    ax.set(xlabel="Time since entry", ylabel="Largest absolute cumulative residual")
    return ax
