"""Normal multipliers, without refitting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._utils.params import check_choice
from .._utils.typing import Floats, Ints
from ..base import Solution
from ..data._study import check_clusters
from ._base import Job, Resampler

PARTS = ("count", "visit", "terminal")


@dataclass(frozen=True)
class _Perturb:
    variation: Any
    estimates: Floats
    cluster: Ints

    def __call__(self, rng: np.random.Generator) -> Solution:
        normal = rng.standard_normal(self.cluster.max() + 1)[self.cluster]
        return Solution(self.estimates + self.variation.coefficients(normal), 0)


class MultiplierBootstrap(Resampler):
    """Standard errors for the joint model by normal multipliers (Zhou et al., section 3).

    Each draw perturbs the estimating equations, the peers' averages and the terminal model that
    defines the peers. Nothing is refitted.

    Parameters
    ----------
    estimator : estimator
        A :class:`JointPanelRegressor`, or a pipeline that ends in one.
    n_resamples, n_jobs, random_state, verbose
        As for :class:`RandomWeighting`.

    Attributes
    ----------
    estimator_, coef_, coef_samples_, covariance_, std_errors_, n_failed_
        As for :class:`RandomWeighting`, for the count coefficients.

    Examples
    --------
    >>> from skpanel import JointPanelRegressor, MultiplierBootstrap
    >>> from skpanel.datasets import make_joint
    >>> X, y = make_joint(200, random_state=0)
    >>> fit = MultiplierBootstrap(JointPanelRegressor(), random_state=0).fit(X, y)
    >>> fit.summary(part="all").index.tolist()
    [('count', 'x1'), ('visit', 'x1'), ('terminal', 'x1')]
    """

    def _prepare(self, model: Any, X: Any, y: Any, groups: Any) -> Job:
        if not hasattr(model, "_variation"):
            raise ValueError(
                f"MultiplierBootstrap is for JointPanelRegressor, not {type(model).__name__}. Use "
                "RandomWeighting or Bootstrap."
            )
        study, solution = model._fit(X, y)
        variation = model._variation(study, solution, paths=False)
        self._estimates = np.array([model.coef_, model.visit_coef_, model.terminal_coef_])
        # A coefficient that is infinite is not perturbed, and must not pass for a precise one.
        flat = variation.flat_directions()
        self._infinite = [study.whitening.columns_along(directions) for directions in flat]
        return _Perturb(variation, self._estimates.ravel(), check_clusters(groups, len(study.y)))

    def _store(self, samples: Floats) -> None:
        self._samples = np.split(samples, len(PARTS), axis=1)
        super()._store(self._samples[0])
        self.std_errors_[self._infinite[0]] = np.inf
        self.covariance_[self._infinite[0], self._infinite[0]] = np.inf

    def summary(
        self,
        confidence: float = 0.95,
        interval: str = "normal",
        *,
        exponentiate: bool = False,
        part: str = "count",
    ) -> pd.DataFrame:
        """Tabulate the coefficients with their standard errors.

        Parameters
        ----------
        confidence, interval, exponentiate
            As for :meth:`RandomWeighting.summary`.
        part : {"count", "visit", "terminal", "all"}, default="count"
            The coefficients β, γ or η, or all of them, indexed by part and feature.

        Returns
        -------
        table : DataFrame
            As for :meth:`RandomWeighting.summary`. A coefficient that cannot be estimated, such
            as η in a study without terminal events, has an infinite standard error.
        """
        check_is_fitted(self)
        check_choice("part", part, (*PARTS, "all"))
        tables = {}
        for k, name in enumerate(PARTS):
            if part not in (name, "all"):
                continue
            samples = self._samples[k]
            errors = np.where(self._infinite[k], np.inf, samples.std(axis=0, ddof=1))
            tables[name] = self._table(
                self._estimates[k], errors, samples, confidence, interval, exponentiate
            )
        return pd.concat(tables, names=["part"]) if part == "all" else tables[part]
