"""Computes the groups' covariate-adjusted mean counts, which several sections of a report quote."""

from sklearn.base import BaseEstimator

from .._models import RANDOM_WEIGHTING
from .._solvers.uncertainty.means import ArmMeans
from .._utils.messages import Either, Text
from ..trial._fitted_trial import FittedTrial
from ..trial._group_means import GroupMeans, headline_quantity, usual_window
from ..trial._means import Adjusted, trials_of
from ._analysis import Analysis

NEEDS_RESAMPLES = Either(
    "This model's means need resamples of every completed copy. Put a resampler inside "
    "MultipleImputation, or use GammaFrailtyRegressor.",
    "This model's means need resamples of every completed copy. Use --model gamma-frailty.",
)


def group_means(analysis: Analysis) -> GroupMeans:
    """Each group's covariate-adjusted mean count, by the model that the report is about.

    If that model has no effect of a group, all the subjects are one group.
    """
    trials = analysis.trials
    if is_resampled_for_means(analysis):
        trials = _trials(analysis, _resampled(analysis))
    elif analysis.model is not analysis.request.model:
        trials = _trials(analysis, analysis.model)
    window = usual_window(analysis.trial)
    return GroupMeans.of(_adjusted(analysis, trials), window, analysis.modifiers)


def is_resampled_for_means(analysis: Analysis) -> bool:
    """Whether the report must itself resample the model, to get intervals for adjusted means.

    It must if the model has neither a resampler nor a closed form for its means' standard errors.
    """
    return analysis.route.resampler is None and analysis.trial.refit.maximised() is None


def headline_by(analysis: Analysis, model: BaseEstimator) -> ArmMeans:
    """The groups' adjusted means that a report's main result compares, by another fitted model.

    That `model` must take the user's X.
    """
    quantity = headline_quantity(usual_window(analysis.trial), analysis.modifiers)
    return _adjusted(analysis, _trials(analysis, model)).means([quantity])[0]


def _resampled(analysis: Analysis) -> BaseEstimator:
    if analysis.route.imputed is not None:
        raise ValueError(Text(NEEDS_RESAMPLES))
    n_resamples = analysis.request.n_resamples
    fit = analysis.resampled(RANDOM_WEIGHTING, analysis.estimator, analysis.seen, n_resamples)
    return analysis.after_steps(fit)


def _trials(analysis: Analysis, model: BaseEstimator) -> list[FittedTrial]:
    request = analysis.request
    X = analysis.table.to_numpy() if analysis.trial.is_array else analysis.table
    return trials_of(model, X, request.y, request.groups, request.sample_weight)


def _adjusted(analysis: Analysis, trials: list[FittedTrial]) -> Adjusted:
    request = analysis.request
    by, reference = (request.by, analysis.levels[0]) if analysis.of_groups else (None, None)
    # A model with one ratio for all types of event would print that ratio for each of them.
    is_by_type = analysis.types is not None and not analysis.has_row_weights
    method = "calibrated" if is_by_type else "auto"
    return Adjusted.of(trials, by, reference, method, True, request.propensity)
