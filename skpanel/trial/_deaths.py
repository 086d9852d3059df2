"""The estimands that allow for death: the model that they need, and the checks of a request."""

from dataclasses import replace

import numpy as np

from .._cautions import Caution, WarningKind, warn
from .._solvers.adjusted.course import Course, Window
from .._solvers.adjusted.lives import Lives
from .._solvers.assumptions.bursts import EVENTS_IN_BURSTS, of_completed_counts
from .._solvers.assumptions.finding import cautions_of
from .._solvers.completion import Stretches
from .._solvers.kaplan_meier import KaplanMeier
from .._solvers.likelihood.deaths.mortality import JointCurve
from .._solvers.uncertainty.means import ArmMeans
from .._solvers.unobserved import NEGLIGIBLE
from .._utils.arrays import safe_ratio, sum_by
from .._utils.messages import Either, Text
from .._utils.params import check_choice, check_positive
from .._utils.typing import Floats, Ints
from ..base import lacking
from ..data._event_types import EventTypes
from ..exceptions import ExtrapolationWarning, SkpanelWarning
from ..proportional._joint_frailty import JointFrailtyRegressor
from ..proportional._likelihood import LikelihoodRegressor
from ._arms import Arms
from ._fitted_trial import FittedTrial

HYPOTHETICAL, TOTAL, WHILE_ALIVE = "hypothetical", "total", "while-alive"
COMPOSITE, TIME_ALIVE = "composite", "time-alive"
ESTIMANDS = (HYPOTHETICAL, TOTAL, WHILE_ALIVE, COMPOSITE, TIME_ALIVE)

ARM_NOT_FOLLOWED = WarningKind(
    "arm-not-followed",
    ExtrapolationWarning,
    meaning="A mean that allows for death reaches over some time in which nobody in one arm was "
    "followed, as before its first subject entered. That time is taken to have no events and no "
    "deaths, so the arm's total and its rate are too low, and its time alive is too high.",
    finding="Nobody with {by!r} at {level!r} was followed for {share:.0%} of the time up to "
    "{time:g}, first from {start:g} to {stop:g}. That time counts as alive and without events, so "
    "the events of that level are too few, and its time alive is too long.",
)
RESAMPLES_NOT_USED = WarningKind(
    "resamples-not-used",
    SkpanelWarning,
    meaning="The means that allow for death rest on a joint frailty model with a smooth baseline. "
    "One is fitted in place of any other model, so a resampler around that model has no part in "
    "their intervals. Those are valid, and allow for any weights and clusters.",
    finding="A joint frailty model was fitted in place of the resampled model, so the means that "
    "allow for death have intervals in closed form, and not from the resamples.",
    cures=["To resample them, use {estimator:JointFrailtyRegressor} with a smooth baseline."],
)


def check_estimand(estimand: str, delta: float, is_rate: bool, types: str, exposure: str) -> None:
    """Refuse any option of `adjusted_means` that means nothing for the estimand."""
    check_choice("estimand", estimand, ESTIMANDS)
    check_positive("delta", delta, or_zero=True)
    asked = Text(Either("estimand={name!r}", "--estimand {name}"), name=estimand)
    if delta != 1 and estimand in (HYPOTHETICAL, TIME_ALIVE):
        message = (
            "{argument:delta} multiplies the events between a last visit and a death, and "
            "{asked} takes no such factor. Omit it, or use {argument:estimand='total'}."
        )
        raise ValueError(Text(message, asked=asked))
    if is_rate and estimand not in (HYPOTHETICAL, WHILE_ALIVE):
        message = (
            "{argument:per} scales a rate, and {asked} is not one. Omit it, or use "
            "{argument:estimand='while-alive'}."
        )
        raise ValueError(Text(message, asked=asked))
    if estimand == TIME_ALIVE and (types == "each" or exposure == "observed"):
        option = Text("{argument:types='each'}")
        if types != "each":
            option = Text(Either("exposure='observed'", "--at-exposure observed"))
        message = "{asked} counts no events, so {option} does not apply to it. Omit that."
        raise ValueError(Text(message, asked=asked, option=option))


def with_model_of_deaths(trial: FittedTrial, method: str) -> FittedTrial:
    """The trial with a joint frailty model: its own, or else a new fit of the same covariates.

    A step baseline is replaced too, since it expects no events between a visit and a death.
    """
    model, study, mean = trial.route.model, trial.refit.study, trial.route.mean_function()
    if study.lives is None or not study.lives.died.any():
        where = Either("Name their column with terminal= in the reader", "Give --terminal")
        message = (
            "This estimand allows for terminal events, such as deaths, and these data have none. "
            "{where}; or, if nobody died, use {argument:estimand='hypothetical'}, which is then "
            "the total, and with {argument:per} the rate while alive."
        )
        raise ValueError(Text(message, where=Text(where)))
    if isinstance(mean.curve, JointCurve) and not mean.curve.has_steps:
        return trial
    joint = Text("{estimator:JointFrailtyRegressor}")
    if method == "model":
        message = (
            "{argument:method='model'} averages a model's own predictions, and this one does not "
            "predict the events up to a death. Omit that, or use {joint} with a smooth baseline."
        )
        raise ValueError(Text(message, joint=joint))
    if mean.has_fixed_effects or not mean.is_linear:
        fault = "does not model deaths, and a joint frailty model cannot take its place"
        better = Text("{joint}, with the absorbed column as a covariate", joint=joint)
        raise lacking(model, fault, better if mean.has_fixed_effects else joint)
    if study.has_row_weights:
        message = (
            "This estimand needs one weight for each subject, and these weights change with time. "
            "Give each subject one weight, or use {argument:estimand='hypothetical'}."
        )
        raise ValueError(Text(message))
    return trial.by_another(_joint_like(trial))


def cautions_of_stand_in(own: FittedTrial, joint: FittedTrial, completes: bool) -> list[Caution]:
    """What the user must know of a `joint` fit that took the place of the trial's `own` model.

    Its warnings about coefficients are left out, since the means do not use those. Bursts matter
    only if it `completes` some counts.
    """
    cautions = [] if own.route.resampler is None else [RESAMPLES_NOT_USED()]
    if completes and not joint.refit.solution.failure:
        found = cautions_of(joint.refit.findings())
        bursts = [one for one in found if one.code == EVENTS_IN_BURSTS.code]
        cautions += [of_completed_counts(one) for one in bursts]
    return cautions


def _joint_like(trial: FittedTrial) -> JointFrailtyRegressor:
    """A joint frailty model with those of the trial's model's settings that it can take."""
    model, joint = trial.route.model, JointFrailtyRegressor()
    own, names = model.get_params(deep=False), {"small_sample"}
    if isinstance(model, LikelihoodRegressor):
        names |= {"robust", "frailty_power", "dispersion", "max_iter", "tol"}
        if model.baseline != "step":
            names |= {"baseline", "n_knots", "knots"}
    return joint.set_params(**{name: own[name] for name in names & own.keys()})


def lives_of(trial: FittedTrial, course: Course, pieces: Stretches, run: Ints) -> Lives | None:
    """The subjects' lives, if the model is the joint frailty model. `run` has each piece's run."""
    if not isinstance(trial.route.mean_function().curve, JointCurve):
        return None
    spells, panel = trial.refit.study.lives, trial.panel
    assert spells is not None
    of_stratum = np.zeros(panel.n_strata, dtype=np.intp)
    if (types := EventTypes.of(panel)) is not None:
        of_stratum[panel.stratum] = types.of_run
    kind = of_stratum[panel.stratum[run]]
    has_hazard = kind == of_stratum[spells.stratum[spells.is_first]][pieces.subject]
    return Lives(course, spells, pieces, kind, has_hazard)


def as_times_alive(
    means: ArmMeans, lives: Lives, arm: Ints, copies: Floats, window: Window
) -> ArmMeans:
    """Bound these means by the window, and keep what the limit of an arm without deaths needs.

    Each subject has its `arm`, and stands for its `copies`.
    """
    followed = lives.followed.until(window.until)
    time = sum_by(arm[followed.subject], copies[followed.subject] * followed.length, 0)
    dead = followed.subject[lives.spells.died & (lives.spells.stop < window.until)]
    spared = np.setdiff1d(arm, arm[dead]).tolist()
    none = {k: float(time[k]) for k in spared if time[k] > 0}
    return replace(means, longest=window.until - window.since, without_deaths=none)


def time_lost(lives: Lives, arm: Ints, weight: Floats, window: Window) -> Floats:
    """The share of the window that each subject was seen to lose to death, less its arm's mean."""
    dead = lives.followed.take(lives.spells.died)
    after = window.until - dead.stop.clip(window.since, window.until)
    lost = sum_by(dead.subject, safe_ratio(after, window.until - window.since), len(arm))
    return lost - (sum_by(arm, weight * lost, 0) / sum_by(arm, weight, 0))[arm]


def check_visited(trial: FittedTrial, arms: Arms, is_calibrated: bool) -> None:
    """Refuse the events of an arm in which nobody reached a visit, as when all died before it.

    A model may still predict them from the other arms, as one with a slope for the dose does.
    """
    if not (is_calibrated or trial.refit.solution.failure):
        return
    study = trial.refit.study
    watched = sum_by(arms.of_subject, study.by_subject(study.y.watched), len(arms.levels))
    if not watched.all():
        message = (
            "Nobody with {by!r} at {level!r} reached a visit, so their events are unknown. Leave "
            "those subjects out, or compare the deaths with {argument:estimand='time-alive'}."
        )
        raise ValueError(Text(message, by=arms.name, level=arms.levels[int(watched.argmin())]))


def check_follow_up(curves: list[KaplanMeier], arms: Arms, window: Window) -> None:
    """Refuse a window that an arm's follow-up does not reach, and warn of any time that it skips.

    An arm whose last subject died has a known answer at any later time.
    """
    for curve, level in zip(curves, arms.levels, strict=True):
        facts = {"by": arms.name, "level": level, "time": window.until}
        last = curve.last_time
        if window.until > last * (1 + 1e-9) and curve(last) > 0:
            message = (
                "Nobody with {by!r} at {level!r} was followed past time {last:.6g}, so their "
                "deaths and events up to {time:g} are unknown. Ask for an earlier time."
            )
            raise ValueError(Text(message, last=last, **facts))
        is_lost = (curve.before == 0) & (curve.at_risk > 0) & (curve.times <= window.until)
        if is_lost.any():
            message = (
                "At time {end:g}, all who were followed with {by!r} at {level!r} died, and others "
                "were followed only later. The estimated survival is 0 from then on, so those "
                "cannot count. Ask for an earlier time; or, if few had entered by then, leave out "
                "the time up to then and count time from there."
            )
            raise ValueError(
                Text(message, end=float(curve.times[curve.survival.argmin()]), **facts)
            )
        times = curve.times.clip(window.since, window.until)
        skipped = np.diff(times, prepend=window.since) * (curve.at_risk == 0) * (curve.before > 0)
        if skipped.sum() > NEGLIGIBLE * (span := window.until - window.since):
            first = int(np.argmax(skipped > 0))
            after = np.argmax(np.append(curve.at_risk[first:], 1) > 0)
            start, stop = float(times[first - 1]), float(times[first + after - 1])
            share = float(skipped.sum() / span)
            warn(ARM_NOT_FOLLOWED(share=share, start=start, stop=stop, **facts))


def check_delta(lives: Lives, window: Window, is_calibrated: bool) -> None:
    """Refuse a `delta` other than 1, if it could change no mean in the window."""
    if not is_calibrated:
        message = (
            "{argument:delta} changes the completed counts, which {argument:method='model'} does "
            "not use. Omit one of the two."
        )
        raise ValueError(Text(message))
    if not lives.has_unseen_events(window):
        message = (
            "{argument:delta} multiplies the events between a last visit and a death, and up to "
            "time {time:g} everyone who died had their events counted to the end. Omit it."
        )
        raise ValueError(Text(message, time=window.until))
