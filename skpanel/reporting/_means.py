"""Computes the groups' covariate-adjusted mean counts, which several sections of a report quote."""

from sklearn.base import BaseEstimator

from .._models import RANDOM_WEIGHTING
from .._solvers.uncertainty.means import ArmMeans
from .._utils.messages import Either, Text
from ..base import MeanModel
from ..trial._death_means import DeathMeans
from ..trial._fitted_trial import FittedTrial
from ..trial._group_means import GroupMeans, headline_quantity, usual_window
from ..trial._means import Adjusted, trials_of
from ._analysis import Analysis
from ._log import Refusal

GROUP_CHANGES = "The group changes within subjects, so no subject has one group's mean."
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
    _check_counted(analysis)
    if is_resampled_for_means(analysis):
        trials = _trials(analysis, _resampled(analysis))
    elif analysis.model is not analysis.request.model:
        trials = _trials(analysis, analysis.model)
    window = usual_window(analysis.trial)
    return GroupMeans.of(_adjusted(analysis, trials), window, analysis.modifiers)


def death_means(analysis: Analysis) -> DeathMeans:
    """Each group's total, while-alive rate and time alive, by the main model or a joint one."""
    request, trials = analysis.request, analysis.trials
    by, reference = (request.by, analysis.levels[0]) if analysis.of_groups else (None, None)
    if by is not None and analysis.group_changes:
        raise ValueError(GROUP_CHANGES)
    if not isinstance(analysis.estimator, MeanModel):
        if isinstance(joint := analysis.joint_frailty, Refusal):
            raise ValueError(joint.reason)
        trials = _trials(analysis, joint)
    _check_counted(analysis)
    has_exposure = analysis.at_risk.exposure is not None
    adjusted = Adjusted.of(trials, by, reference, "auto", has_exposure, request.propensity, True)
    return DeathMeans.of(adjusted, request.delta)


def _check_counted(analysis: Analysis) -> None:
    """Refuse the means of a group whose subjects all died before any of their events were seen."""
    if analysis.group is None or not (analysis.has_deaths and analysis.of_groups):
        return
    panel = analysis.trial.panel
    seen = set(analysis.group.iloc[panel.row[panel.n_visits > 0]])
    for level, name in zip(analysis.levels, analysis.level_names, strict=True):
        if level not in seen:
            raise ValueError(
                f"Nobody with {analysis.group.name} = {name} reached a visit, so that group's "
                "events are unknown."
            )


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
