"""Each arm's expected count, averaged over the study's subjects."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._cautions import WarningKind, collected, warn
from .._solvers.adjusted.course import Window
from .._solvers.assumptions.whole_counts import COUNTS_NOT_WHOLE, USE_MODEL_MEANS, check_whole
from .._solvers.convergence import INFINITE_COEFFICIENT
from .._solvers.curves import as_times
from .._solvers.uncertainty.means import ArmMeans, Interval
from .._solvers.uncertainty.pooling import pool_means
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.params import check_choice, check_confidence, check_positive
from .._utils.typing import CovariatesLike, Floats, LabelsLike, Records, WeightsLike
from ..base import Route, completed_fits
from ..data.tables._interval_roles import TYPE
from ..exceptions import (
    DataWarning,
    SmallSampleWarning,
)
from ._arms import Arms
from ._deaths import (
    HYPOTHETICAL,
    TIME_ALIVE,
    WHILE_ALIVE,
    cautions_of_stand_in,
    check_estimand,
    with_model_of_deaths,
)
from ._fitted_trial import FittedTrial
from ._standardised import TIME, Quantity, Standardised

MULTIPLICITY = (None, "dunnett", "holm")

ARM_WITHOUT_EVENTS = WarningKind(
    "arm-without-events",
    SmallSampleWarning,
    meaning="An arm had no events in the time that was asked for. Its mean is 0, and the usual "
    "interval does not exist. An upper limit is given instead, which borrows the variation between "
    "subjects from the other arms.",
    finding="No event{of_type} was seen with {by!r} at {level!r} in the time asked for, so that "
    "mean is 0 and has only an upper limit. The limit takes those subjects to differ from each "
    "other as much as the other subjects do.",
)
EXPOSURE_FAR_FROM_ONE = WarningKind(
    "exposure-far-from-one",
    DataWarning,
    meaning="Adjusted means are by default for an exposure of 1 in each unit of time, and every "
    "subject's is far from that. The exposure is probably in another unit than the time, as with "
    "person-years beside days, so the means are not on the scale of the observed counts.",
    finding="The means are for an exposure of 1 in each unit of time, and no subject has {bound}.",
    cures=[
        Either(
            "Use exposure='observed' to keep the subjects' own.",
            "Use --at-exposure observed to keep the subjects' own.",
        ),
        "For rates, add {argument:per} to that. It counts in the exposure's unit: for "
        "person-years, {argument:per=1} gives the rate in a year.",
    ],
)


@documented
def adjusted_means(
    model: BaseEstimator,
    X: CovariatesLike,
    y: Records,
    time: ArrayLike,
    *,
    by: Hashable,
    reference: Hashable | None = None,
    per: float | None = None,
    method: str = "auto",
    estimand: str = "hypothetical",
    delta: float = 1.0,
    propensity: BaseEstimator | None = None,
    multiplicity: str | None = None,
    types: str = "sum",
    exposure: str = "unit",
    groups: LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Estimate each arm's expected count or rate, had all the subjects been in that arm.

    Each subject is given each level of `by` in turn, and its expected counts are averaged. The
    intervals allow for the fit and for the sample of subjects. They are in closed form for
    :class:`PoissonLikelihoodRegressor` and :class:`GammaFrailtyRegressor`. Any other model with a
    mean function needs a resampler around it. See :doc:`/trial`.

    The estimands that allow for death rest on a :class:`JointFrailtyRegressor`. It fills in the
    events between a subject's last visit and the end of its follow-up, and adjusts the deaths for
    the covariates. If `model` is any other, or has a step baseline, a joint model of the same
    covariates is fitted in its place. ``table.attrs["refitted"]`` is then True, and the intervals
    are in closed form, with a warning if `model` has a resampler. With exact times and the arm as
    the only column, no model affects the result: the total is that of Ghosh and Lin (2000).

    Parameters
    ----------
    model : fitted estimator
        A model, or any nesting of pipelines, searches, selectors and resamplers around one. Around
        all of those there may be a :class:`MultipleImputation`, whose means are pooled.
    {fitted_data}
    time : float or array-like of shape (n_times,)
        The count is from time 0 to this time, for a subject who does not drop out.
    {arms}
    per : float, optional
        Give rates for this much time, such as 365.25 for a year if `time` is in days. If y has
        an exposure, they are for this much of it: 1 for a year, if it is in person-years. Of the
        estimands that allow for death, only "while-alive" is a rate and takes it.
    method : {"auto", "model", "calibrated"}, default="auto"
        "model" averages the model's predictions. "calibrated" ties them to each arm's own counts,
        so that in a randomised trial they are right even if a covariate has the wrong form. "auto"
        is "calibrated" for a model with a frailty, with a `propensity`, and for any `estimand` but
        the first; and otherwise "model".
    estimand : {"hypothetical", "total", "while-alive", "composite", "time-alive"}
        What is estimated. "hypothetical", the default, is the mean count if nobody died. The others
        need terminal events in y. "total" is the mean count that really happens, where the dead
        have no more events. "time-alive" is the restricted mean survival time. "while-alive" is the
        total over the time alive, which is a rate. "composite" is the total with a death counted as
        one more event.
    delta : float, default=1.0
        Multiplies the events that are expected between a last visit and a death. Nobody counted
        them, so try 2 or 3 to see how much a surge before death would matter. It is refused where
        it could have no effect, as with exact times.
    {propensity}
    {multiplicity}
    types : {"sum", "each"}, default="sum"
        With several types of event, whether to give their total, or a row for each type.
    exposure : {"unit", "observed"}, default="unit"
        If y has an exposure, whether every subject gets an exposure of 1 in each unit of time, or
        keeps its own. With "observed", a mean is comparable with the counts in the data, and a
        rate with their total over the total exposure.
    {as_in_fit}
    {confidence}

    Returns
    -------
    table : DataFrame
        A row for each level, with the reference first. The index also has the type, if each is
        asked for, and the time, if there is a sequence of them. The columns are ``mean``,
        ``std_error``, ``ci_lower`` and ``ci_upper``; and against the reference, in whose row they
        are NaN, ``difference``, ``difference_std_error``, ``difference_lower``,
        ``difference_upper``, ``p_value``, ``ratio``, ``ratio_lower`` and ``ratio_upper``.

        An arm without events has the mean 0 and only an upper limit, with a warning. The ratio of
        two means of 0 is NaN. With a `propensity`, a last column has each arm's
        ``effective_sample_size``, and ``pandas.DataFrame(table.attrs["balance"])`` has the
        standardised difference in each of its columns, ``before`` and ``after`` weighting.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.PoissonLikelihoodRegressor().fit(X[["progabide", "log_baseline"]], y)
    >>> table = sp.adjusted_means(model, X, y, time=8, by="progabide")
    >>> table[["mean", "difference", "ratio"]].round(1)
               mean  difference  ratio
    progabide
    0          34.8         NaN    NaN
    1          31.4        -3.4    0.9
    """
    check_confidence(confidence)
    check_choice("multiplicity", multiplicity, MULTIPLICITY)
    check_choice("types", types, ("sum", "each"))
    check_choice("exposure", exposure, ("unit", "observed"))
    check_estimand(estimand, delta, per is not None, types, exposure)
    if by is None:
        raise ValueError("by is None, so there are no levels to compare. Name the arm's column.")
    times = as_times(time, TIME)
    if times.ndim != 1 or len(times) == 0 or np.isinf(times).any():
        raise ValueError(TIME + " must be one finite time since entry, or a flat sequence of them.")
    if estimand == WHILE_ALIVE and not times.all():
        raise ValueError("The rate while alive needs some time. Give only times after 0.")
    if estimand == WHILE_ALIVE and per is None:
        per = 1
    length = None if per is None else _checked_per(per, times)
    trials = trials_of(model, X, y, groups, sample_weight)
    with_deaths, is_observed = estimand != HYPOTHETICAL, exposure == "observed"
    adjusted = Adjusted.of(trials, by, reference, method, is_observed, propensity, with_deaths)
    first = adjusted.copies[0]
    if not with_deaths:
        first.check_times(times)
    if exposure == "unit" and estimand != TIME_ALIVE:
        _check_exposure(first.trial.panel.exposure, are_rates=length is not None)

    labels = {first.arms.name: first.arms.levels}
    kinds: list[int | None] = [None]
    if types == "each":
        if first.types is None:
            raise ValueError(
                Text(
                    "{argument:types='each'} gives a row for each type of event, and these data "
                    "have one type. Read a count column for each type, or use "
                    "{argument:types='sum'}."
                )
            )
        kinds, labels[TYPE] = list(range(len(first.types.labels))), first.types.labels
    if np.ndim(time) > 0:
        labels["time"] = times.tolist()
    quantities = [
        Quantity(Window(0, until), kind, is_rate=length is not None, estimand=estimand, delta=delta)
        for kind in kinds
        for until in times
    ]
    found = adjusted.means(quantities)
    adjusted.warn_of_fits(quantities)
    adjusted.check_empty_arms(quantities, found)

    tables = [_rows(means, length or 1, confidence, multiplicity) for means in found]
    rows = [row for of_level in zip(*tables, strict=True) for row in of_level]
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    table = pd.DataFrame(rows, index=index if len(labels) > 1 else index.get_level_values(0))
    method = "calibrated" if adjusted.is_calibrated else "model"
    table.attrs |= {"confidence": confidence, "per": length, "method": method}
    table.attrs |= {"exposure": exposure, "multiplicity": multiplicity}
    table.attrs |= {"estimand": estimand, "delta": delta, "refitted": first.trial is not trials[0]}
    if propensity is not None:
        table["effective_sample_size"] = np.repeat(adjusted.effective_sizes(), len(found))
        # As plain lists, which pandas can compare and store with the table.
        table.attrs["balance"] = adjusted.balance().reset_index().to_dict("list")
    return table


def trials_of(
    model: BaseEstimator,
    X: CovariatesLike,
    y: Records,
    groups: LabelsLike | None,
    sample_weight: WeightsLike | None,
) -> list[FittedTrial]:
    """Join a fitted model with its data, in a list that has an item for each imputation of X.

    If no missing covariates were imputed, it has one item.
    """
    fits = completed_fits(model, X)
    Route.of(fits[0][0]).mean_function()
    return [FittedTrial.of(fit, complete, y, groups, sample_weight) for fit, complete in fits]


@dataclass(frozen=True, eq=False)
class Adjusted:
    """Computes the arms' adjusted means, pooled over any imputations of missing covariates."""

    # One for each completed copy of X, or just one if nothing was imputed.
    copies: list[Standardised]
    # The trials as they were given, before a joint frailty model took any model's place.
    given: list[FittedTrial]

    @classmethod
    def of(
        cls,
        trials: list[FittedTrial],
        by: Hashable | None,
        reference: Hashable | None,
        method: str,
        keeps_exposure: bool,
        propensity: BaseEstimator | None = None,
        with_deaths: bool = False,
    ) -> "Adjusted":
        """Prepare the means of the arms in the column `by`; or, for None, of all the subjects.

        The estimands that allow for death need `with_deaths`, which fits a joint frailty model if
        the trials have another.
        """
        check_choice("method", method, ("auto", "model", "calibrated"))
        if method == "model" and propensity is not None:
            raise ValueError(
                Text(
                    "A propensity weights the calibration, which {argument:method='model'} leaves "
                    "out. Omit one of the two."
                )
            )
        copies = []
        for own in trials:
            trial = with_model_of_deaths(own, method) if with_deaths else own
            arms = Arms.of_everyone(trial) if by is None else Arms.of(trial, by, reference)
            copies.append(Standardised.of(trial, arms, method, keeps_exposure, propensity))
        if copies[0].propensity is not None:
            copies[0].propensity.warn_of_overlap()
        return cls(copies, trials)

    @property
    def is_calibrated(self) -> bool:
        return self.copies[0].plan.is_calibrated

    def means(self, quantities: list[Quantity]) -> list[ArmMeans]:
        """The arms' means of each quantity, pooled by Rubin's rules if there are several copies."""
        if of_deaths := [one for one in quantities if one.estimand != HYPOTHETICAL]:
            # Whatever holds for the longest window of an estimand holds for the others.
            of_deaths.sort(key=lambda one: one.window.until)
            for longest in {(one.estimand, one.delta): one for one in of_deaths}.values():
                self.copies[0].check_deaths(longest)
        each = [copy.means(quantities) for copy in self.copies]
        found = [pool_means(list(copies)) for copies in zip(*each, strict=True)]
        if any(one.estimand != TIME_ALIVE for one in quantities):
            self._check_unit(found)
        return found

    def warn_of_fits(self, quantities: list[Quantity]) -> None:
        """Issue, once each, those of the fits' warnings that bear on these quantities."""
        windows = [one.window for one in quantities if one.estimand != TIME_ALIVE]
        first = self.copies[0]
        with collected() as cautions:
            for copy in self.copies:
                copy.trial.warn_of_fit()
        if first.trial is not self.given[0]:
            assert first.plan.lives is not None
            unseen = first.plan.lives.uncounted
            completes = any(unseen.within(w.since, w.until).length.any() for w in windows)
            cautions += cautions_of_stand_in(self.given[0], first.trial, completes)
        # The time alive needs no coefficient of the counts.
        cautions = [one for one in cautions if windows or one.code != INFINITE_COEFFICIENT.code]
        warn(*dict.fromkeys(cautions))

    def _check_unit(self, found: list[ArmMeans]) -> None:
        """Warn if the counts are not whole, and these means take them for numbers of events.

        A model whose own estimates depend on the unit has said so when it was fitted.
        """
        refit = self.copies[0].trial.refit
        if any(caution.code == COUNTS_NOT_WHOLE.code for caution in refit.solution.cautions):
            return
        count = refit.study.y.count
        if self.is_calibrated:
            warn(*check_whole(count, "the calibrated means and their ratios", USE_MODEL_MEANS))
        if any(means.without_events for means in found):
            warn(*check_whole(count, "the upper limit of an arm without events"))

    def effective_sizes(self) -> Floats:
        """Each arm's effective size after propensity weighting, averaged over any imputations."""
        sizes = [copy.propensity.effective_sizes() for copy in self.copies if copy.propensity]
        return np.mean(sizes, axis=0)

    def balance(self) -> pd.DataFrame:
        """The covariates' standardised differences, before and after propensity weighting.

        They compare each arm with the reference, and are averaged over any imputations.
        """
        tables = [copy.propensity.balance() for copy in self.copies if copy.propensity]
        return pd.concat(tables).groupby(level=[0, 1], sort=False).mean()

    def check_empty_arms(self, quantities: list[Quantity], found: list[ArmMeans]) -> None:
        """Refuse an arm in which nobody was watched, and warn of one that had no events."""
        arms, types = self.copies[0].arms, self.copies[0].types
        for means in found:
            if unknown := [arms.levels[arm] for arm in means.unknown]:
                message = (
                    "Nobody with {by!r} at {level!r} was watched in the time asked for, so there "
                    "are no counts to calibrate to. Ask for a later time, or use {cure}."
                )
                cure = Text(Either("method='model'", "`skpanel means --method model`"))
                raise ValueError(Text(message, by=arms.name, level=unknown[0], cure=cure))
        pairs = zip(quantities, found, strict=True)
        empty = [(one.event_type, arm) for one, means in pairs for arm in means.without_events]
        for kind, arm in dict.fromkeys(empty):
            which = "" if types is None or kind is None else f" of type {types.labels[kind]!r}"
            warn(ARM_WITHOUT_EVENTS(by=arms.name, level=arms.levels[arm], of_type=which))


def _check_exposure(exposure: Floats, are_rates: bool) -> None:
    """Warn if all exposures are far from 1, as when their unit is not that of the time of y."""
    least, most = float(exposure[exposure > 0].min()), float(exposure.max())
    if most < 0.5:
        bound = f"more than {most:.2g}"
    elif least > 2 and not are_rates:
        bound = f"less than {least:,.0f}"
    else:
        return
    warn(EXPOSURE_FAR_FROM_ONE(bound=bound, least=least, most=most))


def _checked_per(per: float, times: Floats) -> float:
    (length,) = as_times([per], "per")
    check_positive("per", float(length))
    if not times.all():
        raise ValueError(
            Text("A rate needs some time. With {argument:per}, give only times after 0.")
        )
    return float(length)


def _rows(
    means: ArmMeans, factor: float, confidence: float, multiplicity: str | None
) -> list[dict[str, float]]:
    """The rows of the table that `adjusted_means` returns, one for each arm.

    Means and differences are multiplied by `factor`.
    """
    differences = [Interval(), *means.compared("difference", confidence, multiplicity)]
    ratios = [Interval(), *means.compared("ratio", confidence, multiplicity)]
    rows = []
    for arm, (difference, ratio) in enumerate(zip(differences, ratios, strict=True)):
        own = means.of_arm(arm, confidence)
        amounts = {
            "mean": own.estimate,
            "std_error": own.error,
            "ci_lower": own.lower,
            "ci_upper": own.upper,
            "difference": difference.estimate,
            "difference_std_error": difference.error,
            "difference_lower": difference.lower,
            "difference_upper": difference.upper,
        }
        row = {name: factor * value for name, value in amounts.items()}
        row |= {"p_value": difference.p_value, "ratio": ratio.estimate}
        rows.append(row | {"ratio_lower": ratio.lower, "ratio_upper": ratio.upper})
    return rows
