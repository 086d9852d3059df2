"""The factors that rescale a model's means to each arm's own counts, and their derivatives."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._utils.arrays import safe_ratio
from ..._utils.typing import Floats
from .calibration import Calibration, normal_scores
from .dependence import Dependence
from .predicted import Linearisation, Predictions


class Amounts(Protocol):
    """What a calibration is fitted to: a count, or another amount, for each subject."""

    @property
    def count(self) -> Floats: ...

    @property
    def seen(self) -> Floats:
        """The part of `count` that was observed, and not imputed."""

    def dependence(self, factor: Floats) -> Dependence:
        """The derivatives of Σ factor × count, over the subjects, with respect to the fit."""

    def through_weights(self, factor: Floats) -> Floats | float:
        """Its derivative in each subject's weight, through any weights for censoring."""


@dataclass(frozen=True, eq=False)
class Calibrated:
    """One arm's predicted means, rescaled by a Poisson regression to agree with its counts.

    It covers one window of time, and one part of the study, such as a type of event. Its arrays
    have an entry for every subject, including those of other arms.
    """

    fit: Calibration
    predicted: Predictions
    completed: Amounts
    # The subjects' own weights, and the factor of each in this arm, which is 0 for the subjects of
    # other arms.
    weight: Floats
    in_arm: Floats
    # Whether the regression's offset is the time at risk, so that only the model's ordering of the
    # subjects is used. Otherwise the offset is the model's mean.
    trusts_order: bool = False
    # For a subgroup: the calibration of all the subgroups together, which this one only rescales.
    whole: "Calibrated | None" = None

    @classmethod
    def of_each_arm(
        cls,
        predictions: list[Predictions],
        completed: Amounts,
        weight: Floats,
        in_arms: Floats,
    ) -> dict[int, "Calibrated"]:
        """Calibrate each arm that has events, and return the results by the arm's position.

        Each is fitted twice. With the time at risk as the offset, only the model's ordering of the
        subjects is trusted, so a covariate in the wrong form does no harm. With the model's own
        mean as the offset, a right model keeps its adjustment for confounders. The offset with the
        greater likelihood over all the arms is used.
        """
        count = completed.count
        by_order, by_mean = {}, {}
        for k, (predicted, in_arm) in enumerate(zip(predictions, in_arms, strict=True)):
            own = weight * in_arm
            if own @ completed.seen > 0 and own @ predicted.own > 0:
                score = normal_scores(predicted.log_rate, weight * (predicted.asked > 0))
                time = predicted.own_time * (predicted.own > 0)
                by_order[k] = Calibration.fit(count, time, score, own)
                by_mean[k] = Calibration.fit(count, predicted.own, score, own)
        gain = sum(by_order[k].log_likelihood - by_mean[k].log_likelihood for k in by_order)
        # The threshold keeps rounding from deciding between two fits that are the same.
        trusts_order = gain > 1e-9 * float(weight @ count)
        return {
            k: cls(fit, predictions[k], completed, weight, in_arms[k], trusts_order)
            for k, fit in (by_order if trusts_order else by_mean).items()
        }

    def within(self, predicted: Predictions, completed: Amounts) -> "Calibrated | None":
        """This calibration rescaled to a subgroup's counts, or None if the arm has no events there.

        The subgroups share one slope. If each had its own, a small subgroup's would be erratic, and
        two periods would no longer be compared on subjects with the same multiples.
        """
        offset, own = self.multiple * predicted.own, self.fit.weight
        if not (own @ completed.seen > 0 and own @ offset > 0):
            return None
        fit = Calibration.fit(completed.count, offset, np.zeros(len(own)), own)
        return Calibrated(fit, predicted, completed, self.weight, self.in_arm, whole=self)

    @property
    def multiple(self) -> Floats:
        """Each subject's calibrated mean divided by the model's."""
        if self.trusts_order:
            return self.fit.factor * safe_ratio(self.predicted.asked_time, self.predicted.asked)
        return self.fit.factor * (1 if self.whole is None else self.whole.multiple)

    def linearisations(self, in_log_multiple: Floats) -> list[Linearisation]:
        """A quantity's derivatives in the fitted means and the counts, through this calibration.

        `in_log_multiple` has the quantity's derivative in the logarithm of each subject's
        `multiple`, which is its calibrated mean over the model's.
        """
        fit, completed = self.fit, self.completed
        slopes = fit.slopes(in_log_multiple)
        in_count = fit.weight * slopes
        # The regression makes up for a change in its offsets, as far as the arm's subjects are like
        # all the subjects.
        in_log_offset = -in_count * fit.fitted
        in_log_fitted = in_log_offset + in_log_multiple
        if self.trusts_order:
            in_log_asked = self._through_ranks(in_log_fitted) - in_log_multiple
            dependence = self.predicted.dependence(0.0, in_log_asked)
        else:
            dependence = self.predicted.dependence(in_log_offset, 0.0)
        by_count = slopes * (completed.count - fit.fitted) + completed.through_weights(in_count)
        dependence += completed.dependence(in_count)
        own = Linearisation(dependence, self.in_arm * by_count, fit.leverage)
        return [own] if self.whole is None else [own, *self.whole.linearisations(in_log_fitted)]

    def _through_ranks(self, in_log_fitted: Floats) -> Floats:
        """Turn derivatives in the log fitted counts into derivatives in the subjects' log rates.

        The predicted rates enter the calibrating regression through the normal scores of their
        ranks, which are taken to be linear in the log rates. Shifting or stretching all the log
        rates changes no rank, so that part is taken away.
        """
        log_rate = self.predicted.log_rate
        share = self.weight * (self.predicted.asked > 0)
        share /= share.sum()
        centred = (log_rate - share @ log_rate).round(9)
        along = safe_ratio(share * centred, share @ centred**2)
        left = in_log_fitted - share * in_log_fitted.sum() - along * (centred @ in_log_fitted)
        return self.fit.slope * (along @ self.fit.score) * left
