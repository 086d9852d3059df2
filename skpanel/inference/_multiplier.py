"""The multiplier bootstrap, which perturbs the joint model's equations without refitting."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator

from .._solvers.uncertainty.wald import Estimates
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.typing import Floats
from ..base import COUNT, TERMINAL, VISIT, PerturbableModel, Perturbation, Solution, last_step
from ..data._study import Study
from ._base import USE_WEIGHTS, Job, Resampler, Sample
from ._small_sample import SmallSample

PARTS = (COUNT, VISIT, TERMINAL)


def _parts(model: BaseEstimator) -> Floats:
    """The joint model's coefficients, in three rows: for counts, visits and the terminal event."""
    return np.array([model.coef_, model.visit_coef_, model.terminal_coef_])


@dataclass(frozen=True)
class _Perturb:
    """The job that perturbs the estimates by a normal multiplier for each subject or cluster."""

    variation: Perturbation
    estimates: Floats
    study: Study

    def __call__(self, rng: np.random.Generator) -> Solution:
        unit, copies = self.study.units
        normal = (rng.standard_normal(len(copies)) / np.sqrt(copies))[unit]
        return Solution(self.estimates + self.variation.coefficients(normal), 0)


@documented
class MultiplierBootstrap(Resampler):
    """Standard errors for the joint model by normal multipliers (Zhou et al., section 3).

    Each draw perturbs the estimating equations, the peers' averages and the terminal model that
    defines the peers. Nothing is refitted.

    Parameters
    ----------
    estimator : estimator
        A :class:`JointPanelRegressor`, or a pipeline that ends in one.
    {n_resamples}
    {weight_type}
    {running}

    Attributes
    ----------
    {resampled}

    Examples
    --------
    >>> from skpanel import JointPanelRegressor, MultiplierBootstrap
    >>> from skpanel.datasets import make_joint
    >>> X, y = make_joint(200, random_state=0)
    >>> fit = MultiplierBootstrap(JointPanelRegressor(), random_state=0).fit(X, y)
    >>> fit.summary(part="all").index.tolist()
    [('count', 'x1'), ('visit', 'x1'), ('terminal', 'x1')]
    """

    _keeps_everyone = True

    def _prepare(self, model: BaseEstimator, sample: Sample) -> tuple[Job, Study]:
        if not isinstance(model, PerturbableModel):
            template = (
                "{estimator:MultiplierBootstrap} is for {estimator:JointPanelRegressor}, not "
                "{estimator:{model}}. "
            )
            raise ValueError(Text(template, model=type(model).__name__) + USE_WEIGHTS)
        study, solution = sample.fit(model)
        variation = model._variation(study, solution, paths=False)
        # A coefficient that is infinite is not perturbed, and must not pass for a precise one.
        flat = variation.flat_directions()
        self._infinite = [study.whitening.columns_along(directions) for directions in flat]
        return _Perturb(variation, _parts(model).ravel(), study), study

    def _store(self, samples: Floats, correction: SmallSample) -> None:
        self._samples = np.split(samples, len(PARTS), axis=1)
        self._infinite = [infinite | correction.unknown for infinite in self._infinite]
        super()._store(self._samples[0], replace(correction, unknown=self._infinite[0]))

    def _sampled_parts(self) -> dict[str, tuple[Estimates, Floats]]:
        counts = self._inference()
        parts = {COUNT: (counts, self._samples[0])}
        # The small-sample corrections come from the counts, so the other parts do not get them.
        reference = replace(counts.reference, terms=None)
        each = zip(
            PARTS, _parts(last_step(self.estimator_)), self._samples, self._infinite, strict=True
        )
        for name, coef, samples, infinite in list(each)[1:]:
            covariance = np.atleast_2d(np.cov(samples, rowvar=False))
            covariance[infinite, infinite] = np.inf
            found = replace(counts, coef=coef, covariance=covariance, reference=reference)
            parts[name] = found, samples
        return parts
