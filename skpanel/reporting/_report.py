"""From a fitted model to a report on disk."""

import os
from collections.abc import Hashable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._solvers.curves import as_times
from .._utils.destination import Destination
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.optional import require
from .._utils.parallel import as_generator
from .._utils.params import check_choice, check_confidence, check_count, check_positive
from .._utils.typing import CovariatesLike, LabelsLike, Records, Seed, WeightsLike
from ..proportional._fixed_effects import FixedEffectsRegressor
from ..trial._death_means import DeathMeans
from ..trial._deaths import ESTIMANDS, HYPOTHETICAL
from ..trial._group_means import GroupMeans
from ..trial._means import MULTIPLICITY
from . import _words as words
from ._analysis import Analysis
from ._code import code_to_repeat
from ._deaths import deaths_of
from ._document import Document, Section
from ._html import write_page
from ._log import READING, Log, Refusal
from ._request import N_RESAMPLES, ForecastRequest, Origin, Request
from ._workbook import write_workbook
from .sections.checks import the_checks
from .sections.closing import the_answer, the_methods, the_warnings
from .sections.data import size_of, the_data
from .sections.deaths import the_deaths
from .sections.effects import the_effects
from .sections.forecast import the_forecast
from .sections.others import the_others
from .sections.rates import means_of, the_rates
from .sections.with_deaths import the_events, totals_of

NEEDED = {".html": ("jinja2", "matplotlib"), ".xlsx": ("openpyxl",)}
IN_MEMORY = (
    "The data were given from Python, so this report cannot tell what was left out before that."
)
NO_GROUPS = (
    "{argument:{name}} is for groups that are compared with a reference, and this model compares "
    "none. Name their column in {argument:by}, and among the model's covariates."
)
NO_DEATHS = (
    "This {argument:{name}} allows for terminal events, such as deaths, and these data have none. "
    "Omit it, or name their column in {argument:terminal}."
)
NOT_FOR_FIXED_EFFECTS = (
    "{argument:{name}} acts on the groups' adjusted means, and with fixed effects the answer is a "
    "coefficient. Use {estimator:GammaFrailtyRegressor}, without the absorbed column."
)


@documented
def report(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    path: str | os.PathLike[str],
    *,
    by: Hashable | None = None,
    estimand: str | None = None,
    delta: float = 1.0,
    propensity: BaseEstimator | None = None,
    multiplicity: str | None = None,
    title: str | None = None,
    horizon: ArrayLike | None = None,
    unit: str | None = None,
    groups: LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
    confidence: float = 0.95,
    n_resamples: int = N_RESAMPLES,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> Path:
    """Write a report of a fitted model: the answer in words, its checks, and other models' answers.

    The answer is the ratio of the groups' :func:`adjusted_means`, where the model has means. A
    model without standard errors is resampled first. Every warning is in the report, and those that
    bear on the answer are also raised. It needs the ``report`` extra. See :doc:`/report`.

    If y has terminal events, the answer begins with the deaths and Cox's hazard ratio, and goes on
    to the while-alive rate and the total. Those rest on a :class:`JointFrailtyRegressor`, which is
    fitted here if `model` is another.

    Parameters
    ----------
    {model}
    {fitted_data}
    path : str or path
        Ending in ``.html``, for one page that needs no network; or in ``.xlsx``, for the same text
        and a sheet for each table. An older file is replaced only by a whole report.
    by : str, optional
        The column of X whose groups the answer compares, against a :class:`Formula`'s reference
        or else the first level. Without it, the answer is about the first six covariates.
    estimand : {"hypothetical", "total", "while-alive", "composite", "time-alive"}, optional
        The estimand of :func:`adjusted_means` to give first, after the deaths. With terminal
        events, the while-alive rate and the total are given in any case.
    delta : float, default=1.0
        Multiplies the events that are expected between a last visit and a death.
    {propensity}
    {multiplicity}
    title : str, optional
        The heading.
    horizon : float, optional
        Add a forecast for this long after each last visit, and its backtest.
    unit : str, optional
        The unit of time, in the plural, for sentences and axes. With "days", slow rates are given
        per year.
    {as_in_fit}
    {confidence}
    n_resamples : int, default=100
        For each of the other models that needs them, and for the bands of the mean curves. 0
        leaves those out, which spares most of the time.
    {running}

    Returns
    -------
    path : Path
        The file that was written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.GammaFrailtyRegressor().fit(X[["progabide", "log_baseline"]], y)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.html")
    ...     page = sp.report(model, X, y, path, by="progabide", unit="weeks").read_text("utf-8")
    >>> "had 0.90 times as many events" in page
    True
    """
    destination = destination_of(path, "path")
    seed = _as_seed(random_state)
    options = {"by": by, "title": title, "horizon": horizon, "unit": unit}
    options |= {"estimand": estimand, "delta": None if delta == 1 else delta}
    options |= {"propensity": propensity, "multiplicity": multiplicity}
    options |= {"confidence": confidence, "n_resamples": n_resamples}
    options = {name: value for name, value in options.items() if value is not None}
    arrays = {"groups": groups, "sample_weight": sample_weight}
    command = code_to_repeat(
        model,
        Path(path).name,
        options | {"random_state": seed},
        [name for name, value in arrays.items() if value is not None],
    )
    request = Request(
        model=model,
        X=X,
        y=y,
        origin=Origin(None, [IN_MEMORY], [], command),
        by=by,
        estimand=estimand,
        delta=delta,
        propensity=propensity,
        multiplicity=multiplicity,
        title=title,
        groups=groups,
        sample_weight=sample_weight,
        forecast=None if horizon is None else _forecast_request(horizon, unit),
        unit=unit,
        confidence=confidence,
        n_resamples=n_resamples,
        n_jobs=n_jobs,
        random_state=seed,
        verbose=verbose,
    )
    write_report(request, destination)
    return destination.path


def _as_seed(random_state: Seed) -> int:
    """The seed as a whole number, which the report can print for whoever repeats it."""
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(as_generator(random_state).integers(2**31))


def _forecast_request(horizon: ArrayLike, unit: str | None) -> ForecastRequest:
    lengths = as_times(horizon, "horizon")
    if lengths.shape != (1,) or not 0 < lengths[0] < np.inf:
        raise ValueError("horizon must be one finite time above 0. Omit it for no forecast.")
    length = float(lengths[0])
    return ForecastRequest(
        f"in the {words.duration(length, unit).removeprefix('1 ')} after each last visit",
        length,
        length,
    )


def destination_of(
    path: str | os.PathLike[str], name: str, source: str | None = None
) -> Destination:
    """Check the path, and that the packages for its format are there, before any work is done."""
    destination = Destination.checked(path, name, source)
    if destination.suffix not in NEEDED:
        raise ValueError(f"{name} does not tell the format of {path}. End it in .html or .xlsx.")
    for package in NEEDED[destination.suffix]:
        require(package, "A report", "report")
    return destination


def write_report(request: Request, destination: Destination) -> Document:
    check_confidence(request.confidence)
    check_choice("estimand", request.estimand, (None, *ESTIMANDS))
    check_positive("delta", request.delta, or_zero=True)
    check_choice("multiplicity", request.multiplicity, MULTIPLICITY)
    check_count("n_resamples", request.n_resamples, 0)
    if request.n_resamples == 1:
        raise ValueError("One resample gives no interval. Ask for more, or for 0.")
    is_page = destination.suffix == ".html"
    log = Log(request.origin.reword, request.verbose)
    log.add(READING, request.origin.warnings, bears_on_answer=True)
    analysis = Analysis.of(request, log, has_pictures=is_page)
    sections = _sections(analysis)
    about = [size_of(analysis)]
    if request.origin.name:
        about.insert(0, request.origin.name)
    document = Document(
        request.title or _title(analysis),
        ": ".join(about),
        [the_answer(sections, log), *sections, the_warnings(log), the_methods(analysis, sections)],
    )
    with destination.draft() as draft:
        (write_page if is_page else write_workbook)(document, draft)
    log.repeat_the_gravest()
    return document


def _sections(analysis: Analysis) -> list[Section]:
    totals = totals_of(analysis)
    has_totals = isinstance(totals, DeathMeans)
    # Totals that are of all the subjects together would pass for the first group's.
    draws_totals = has_totals and bool(analysis.of_groups or not analysis.levels)
    data, means = the_data(analysis, draws_totals), means_of(analysis)
    _check_options(analysis, None if has_totals else means)
    _check_estimand(analysis, totals)
    deaths = deaths_of(analysis)
    is_asked = analysis.request.estimand == HYPOTHETICAL
    gives_totals = has_totals and not is_asked
    effects = the_effects(analysis, means, gives_totals)
    rates, events = the_rates(analysis, means, has_totals), the_events(analysis, deaths, totals)
    sections = [
        data,
        the_deaths(analysis, deaths, totals if draws_totals else None),
        *([events, effects, rates] if gives_totals else [effects, rates, events]),
        the_checks(analysis, means),
        the_others(analysis, None if gives_totals else means, deaths),
        the_forecast(analysis),
    ]
    return [section for section in sections if section is not None]


def _check_options(analysis: Analysis, means: GroupMeans | Refusal | None) -> None:
    """Refuse a propensity or a multiplicity if the report has no groups' means to apply it to."""
    request = analysis.request
    for name, given in {
        "propensity": request.propensity,
        "multiplicity": request.multiplicity,
    }.items():
        if given is None or not analysis.has_estimates:
            continue
        if not analysis.of_groups:
            raise ValueError(Text(NO_GROUPS, name=name))
        if isinstance(analysis.estimator, FixedEffectsRegressor):
            raise ValueError(Text(NOT_FOR_FIXED_EFFECTS, name=name))
        if isinstance(means, Refusal):
            template = "{argument:{name}} needs the groups' adjusted means. {reason}"
            raise ValueError(Text(template, name=name, reason=means.reason))


def _check_estimand(analysis: Analysis, totals: DeathMeans | Refusal | None) -> None:
    """Refuse an estimand or a delta if the report has no means to apply it to."""
    request = analysis.request
    if request.estimand in (None, HYPOTHETICAL) and request.delta == 1:
        return
    name = "estimand" if request.delta == 1 else "delta"
    if not analysis.has_deaths:
        raise ValueError(Text(NO_DEATHS, name=name))
    if isinstance(totals, Refusal):
        template = "The report cannot use this {argument:{name}}. {reason}"
        raise ValueError(Text(template, name=name, reason=totals.reason))


def _title(analysis: Analysis) -> str:
    group = analysis.group
    return "Recurrent events" if group is None else f"Recurrent events, by {group.name}"
