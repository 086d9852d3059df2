"""The covariance of adjusted means in closed form, from each subject's influence on them."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Floats
from ..completion import Stretches
from ..curves import MeanCurve
from ..likelihood.covariance import JointCovariance
from ..likelihood.deaths.hazard import Deaths, Spells, time_in_pieces
from ..likelihood.deaths.integrals import LOG_VARIANCE, POWER
from ..likelihood.factors.joint import JointFrailty
from ..likelihood.fit import Fit
from ..likelihood.influence import influence_on, working_model
from ..uncertainty.arms import correction_for_arms
from ..uncertainty.sandwich import Correction, Reference, terms_of
from .average import Average, AveragingPlan
from .dependence import Dependence
from .predicted import Linearisation

# Leverages are capped here. A subject with more nearly fits itself, and dividing by 1 − h would
# magnify the rounding in its residual.
MOST_LEVERAGE = 0.9
# The linearisation of one arm's log quantity: the averages that it is made from, each with the
# derivative of the logarithm in that average.
Combination = list[tuple[Average, float]]


@dataclass(frozen=True, eq=False)
class LogisticScores:
    """The subjects' scores in a logistic model of the arms' chances, and that model's penalty.

    For k parameters, their shapes are (n_subjects, k) and (k,).
    """

    scores: Floats
    penalty: Floats

    def projected_out(self, influence: Floats, weight: Floats) -> Floats:
        """The subjects' influences, less their projection on the scores.

        Estimated chances balance the arms in the sample at hand, which removes that part of the
        variance.
        """
        weighted = self.scores.T * weight
        information = weighted @ self.scores + np.diag(self.penalty)
        explained = np.linalg.lstsq(information, weighted @ influence, rcond=None)[0]
        return influence - self.scores @ explained


class ClosedFormErrors:
    """Computes the covariance of the arms' log means for a model that maximised a likelihood.

    A subject influences a mean in three ways: as one of those who are averaged, through its own
    count in a calibration, and through the model's fit. In the small-sample correction it weighs as
    it does in the fit, unless the means are times alive, in which all subjects weigh alike.
    """

    def __init__(
        self,
        plan: AveragingPlan,
        fit: Fit,
        is_corrected: bool,
        chances: LogisticScores | None,
        counts_events: bool,
    ) -> None:
        self.plan = plan
        self.fit = fit
        self.is_corrected = is_corrected
        self.chances = chances
        self.study = study = fit.problem.study
        whitening = study.whitening
        coef = whitening.to_raw @ fit.maximum.point
        self.curve = MeanCurve(fit.baseline.curve(), coef, whitening.centre)
        self.from_model = JointCovariance.of(fit, robust=False)
        self.correction = Correction()
        if is_corrected:
            indicators = np.eye(len(plan.covariates))[plan.arm[study.subject]]
            alike = 1 / np.bincount(study.subject)[study.subject], None
            working = working_model(fit) if counts_events else alike
            self.correction = correction_for_arms(study, indicators, *working)

    def by_sandwich(self, arms: list[Combination]) -> tuple[Floats, Reference]:
        """The robust covariance of the arms' log means, and its degrees of freedom."""
        terms = self._terms(arms)
        return terms.T @ terms, self.correction.reference(terms)

    def by_model(self, arms: list[Combination], uncalibrated: list[Combination]) -> Floats:
        """The model-based covariance of the arms' log means, plus a sandwich for any calibration.

        `arms` linearises each arm's log mean, and `uncalibrated` does so before it is calibrated to
        the arm's own counts. The two covariances add up because a right model's estimate is
        efficient, and so is uncorrelated with the change that calibrating makes.
        """
        gradients = self._gradients(uncalibrated)
        own = self.from_model.variances(*gradients)
        # 2 cov(a, b) = var a + var b − var(a − b)
        apart = [
            self.from_model.variances(*(part - part[k] for part in gradients))
            for k in range(len(arms))
        ]
        sample = self._of_subjects(self._by_sample(uncalibrated))
        covariance = sample.T @ sample + (own + own[:, None] - np.array(apart)) / 2
        if self.plan.is_calibrated:
            change = self._terms(arms) - self._terms(uncalibrated)
            covariance += change.T @ change
        return covariance

    def _terms(self, arms: list[Combination]) -> Floats:
        """The influence of each subject or cluster (a row) on each arm's log mean (a column).

        The rows are independent, and are scaled so that their cross products total the covariance.
        """
        by_fit = terms_of(self.study, influence_on(self.fit, *self._gradients(arms)))
        terms = self._of_subjects(self._by_sample(arms)) + self.correction.corrected(by_fit)
        return terms + self._by_counts(arms) if self.plan.is_calibrated else terms

    def _by_sample(self, arms: list[Combination]) -> Floats:
        """Each subject's influence on the arms' log means through its place in the average alone.

        The fit is held fixed. The shape is (n_subjects, n_arms).
        """
        return np.transpose([sum(k * one.by_sample for one, k in arm) for arm in arms])

    def _by_counts(self, arms: list[Combination]) -> Floats:
        """The influence of each subject's or cluster's own counts on the calibrated log means.

        A calibration is a Poisson regression that rescales the model's means to an arm's own
        counts. The result is scaled for a sandwich covariance.

        In a small study, a subject's residual is corrected for its leverage in the calibration. A
        cluster's gets the same correction as in the model's fit.
        """
        study = self.study
        is_by_subject = self.is_corrected and study.groups is None
        influence: Floats = np.zeros((len(self.plan.arm), len(arms)))
        for column, arm in zip(influence.T, arms, strict=True):
            for one, factor in _linearisations_of(arm):
                leverage = np.minimum(is_by_subject * one.leverage / study.copies, MOST_LEVERAGE)
                column += factor * one.by_count / (1 - leverage)
        if self.chances is not None:
            influence = self.chances.projected_out(influence, study.subject_weight)
        terms = self._of_subjects(influence)
        return terms if is_by_subject else self.correction.corrected(terms)

    def _of_subjects(self, influence: Floats) -> Floats:
        """Weight the subjects' influences for a sandwich, and total them by any cluster.

        The cross products of the rows of the result add up to the covariance.
        """
        by_row = np.zeros((len(self.study.weight), influence.shape[1]))
        by_row[self.study.subject_row] = influence
        return terms_of(self.study, by_row)

    def _gradients(self, arms: list[Combination]) -> tuple[Floats, Floats, Floats]:
        """The gradients of the arms' log means, as three arrays with a row for each arm.

        They are with respect to the coefficients, the baseline's parameters, and those of any
        frailty.
        """
        curve, frailties = self.curve, self.fit.frailties
        in_coef = np.zeros((len(arms), len(curve.coef)))
        in_baseline = np.zeros((len(arms), self.fit.baseline.size()))
        in_frailty = np.zeros((len(arms), len(self.fit.inverse_information) - len(curve.coef)))
        for k, (arm, X) in enumerate(zip(arms, self.plan.covariates, strict=True)):
            index = curve.index(X)
            each = [one.dependence.times(factor) for one, factor in _linearisations_of(arm)]
            dependence = sum(each, Dependence())
            if parts := dependence.means:
                by = np.concatenate([by for _, by in parts])
                stretches = Stretches.joined([part for part, _ in parts])
                used = (by != 0) & (stretches.length > 0)
                stretches, by = stretches.take(used), by[used]
                by_piece = sum_by(stretches.cell, by * stretches.mean(curve, index), len(X))
                in_coef[k] = by_piece @ X - by_piece.sum() * curve.centre
                rises = self.from_model.slopes(stretches.start, stretches.stop, stretches.stratum)
                in_baseline[k] = (by * np.exp(index[stretches.cell])) @ rises
            if isinstance(frailties, JointFrailty):
                in_frailty[k] = _in_joint_frailty(frailties, dependence, X)
            elif frailties is not None:
                is_fitted = frailties.variance > 0
                in_frailty[k] = np.broadcast_to(dependence.in_variance, len(is_fitted))[is_fitted]
        return in_coef, in_baseline, in_frailty


def _in_joint_frailty(frailty: JointFrailty, dependence: Dependence, X: Floats) -> Floats:
    """A quantity's gradient in the joint frailty's parameters τ. `X` is that of the pieces."""
    own = np.broadcast_to(dependence.in_log_hazard, len(frailty.deaths.died))
    in_point = frailty.hazards.log_slopes() @ own
    for stretches, by in dependence.hazards:
        found = _as_spells(frailty.deaths, stretches, X).at(frailty.point)
        in_point += np.append(found.spells.covariates @ (by * found.of_spells), found.by_piece @ by)
    of_law = {LOG_VARIANCE: dependence.in_variance, POWER: dependence.in_power}
    return np.append([np.sum(of_law[k]) for k in frailty.free], in_point @ frailty.directions)


def _as_spells(deaths: Deaths, stretches: Stretches, X: Floats) -> Spells:
    """The stretches, in the form whose cumulative hazards the joint model differentiates."""
    whitening = deaths.whitening
    covariates = (X[:, deaths.columns] - whitening.centre) @ whitening.to_raw
    baseline = deaths.hazard_of_stratum[0 if stretches.stratum is None else stretches.stratum]
    time = [
        (baseline == k) * time_in_pieces(starts, stretches.start, stretches.stop)
        for k, starts in enumerate(deaths.starts)
    ]
    return Spells(
        stretches.subject, len(deaths.died), covariates[stretches.cell].T, np.vstack(time)
    )


def _linearisations_of(arm: Combination) -> list[tuple[Linearisation, float]]:
    return [(part, factor * one.scale) for one, factor in arm for part in one.linearisations]


def ratio_of_totals(added: list[Average], divisors: list[Average]) -> tuple[float, Combination]:
    """The total of `added` over that of any `divisors`, and the derivatives of its logarithm.

    The second value pairs each of the averages with the derivative with respect to it.
    """
    total, divisor = (sum(one.value for one in some) for some in (added, divisors))
    combination = [(one, float(safe_ratio(1, total))) for one in added]
    combination += [(one, -float(safe_ratio(1, divisor))) for one in divisors]
    return float(safe_ratio(total, divisor)) if divisors else total, combination
