"""Regression with a step baseline that is known in closed form, and so is profiled out.

Cox's partial likelihood and the pseudo-likelihood with a step function have one form. Subject i is
C_il times in the comparison set l, and has y_il events there. Each set has a level c_l:

    ℓ(b, c) = Σ_i w [ N_i z'b + Σ_l y_il log c_l − ρ_i Σ_l C_il c_l ],

with ρ = exp(z'b) and N = Σ_l y_il. The best level is Breslow's, c_l = d_l / S_l, with
d_l = Σ_i w y_il and S_l = Σ_i C_il w ρ. Here the information of c is diagonal; likelihood/ has the
baselines where it is not.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._utils.typing import Floats
from ..data._flat_table import Panel
from ..data._study import Study
from .newton import Maximum, check_risk, climb


class Sets(ABC):
    """The sets within which subjects are compared, such as the risk sets of a Cox model.

    Subject i is C_il times in set l, and has y_il events there. The matrices C and y are
    (n_subjects, n_sets). They are never formed, and a subclass gives only their products with a
    vector or matrix v.
    """

    # Each subject's total N, (n_subjects,), and each set's weighted events d, (n_sets,).
    total: Floats
    events: Floats

    @abstractmethod
    def at_risk(self, of_subjects: Floats) -> Floats:
        """For each risk set, add up its members' values: C'v, for the membership matrix C."""

    @abstractmethod
    def over_sets(self, of_sets: Floats) -> Floats:
        """For each subject, add up the values of its risk sets: Cv, for the membership matrix C."""

    @abstractmethod
    def over_events(self, of_sets: Floats) -> Floats:
        """For each subject, add up the risk sets' values, weighted by its events in each set."""

    def fit(self, risk: Floats, start: "Sets | None" = None) -> "Breslow":
        """Fit Breslow's baseline, which is each risk set's events over its total `risk`.

        `risk` is each subject's weight times its rate ratio. A subclass that pools sets may reuse
        the pooled sets `start` of an earlier fit.
        """
        size = self.at_risk(risk)
        return Breslow(self, size, self.events / size)


@dataclass(frozen=True, eq=False)
class Breslow:
    """A fitted Breslow baseline: the risk sets after any pooling, and two numbers for each.

    `size` is a set's total of weighted rate ratios, and `level` is its events over that size.
    """

    sets: Sets
    size: Floats
    level: Floats


@dataclass(frozen=True, eq=False)
class ProfileValue:
    """A Cox-type log likelihood and its derivatives, with the baseline profiled out."""

    value: float
    score: Floats
    information: Floats
    baseline: Breslow
    # z̄_l, the mean of z in each set, weighted by w ρ; (n_sets, p)
    set_mean: Floats
    # Each subject's rate ρ, and its expected total M = ρ Σ_l C_il c_l; (n_subjects,)
    rate: Floats
    mean: Floats
    # Σ_l C_il c_l z̄_l; (n_subjects, p)
    expected_z: Floats

    @property
    def warm_start(self) -> Sets:
        return self.baseline.sets


def evaluate(study: Study[Panel], sets: Sets, coef: Floats, start: Sets | None) -> ProfileValue:
    """Fit Breslow's baseline at `coef`, and differentiate the profile log likelihood there.

    For the weights w, covariates z, and observed and expected totals N and M, the score is Σ w z (N
    − M). In the module's notation, the information is Σ_i w ρ z Σ_l C_il c_l (z − z̄_l)'.
    """
    Z = study.whitening.Z
    index = Z @ coef
    rate = np.exp(index)
    risk = study.weight * rate
    check_risk(risk)
    baseline = sets.fit(risk, start)
    pooled, level = baseline.sets, baseline.level

    weighted_z = Z * risk[:, None]
    set_mean = pooled.at_risk(weighted_z) / baseline.size[:, None]
    expected_z = pooled.over_sets(set_mean * level[:, None])
    cumulative = pooled.over_sets(level)
    observed, expected = study.weight * sets.total, risk * cumulative
    some = pooled.events > 0
    return ProfileValue(
        value=observed @ index + pooled.events[some] @ np.log(level[some]) - expected.sum(),
        score=(observed - expected) @ Z,
        information=weighted_z.T @ (Z * cumulative[:, None] - expected_z),
        baseline=baseline,
        set_mean=set_mean,
        rate=rate,
        mean=rate * cumulative,
        expected_z=expected_z,
    )


@dataclass(frozen=True, eq=False)
class Profile:
    """A fitted Cox-type regression: its maximum, and the baseline and derivatives there."""

    Z: Floats
    # The weighted number of events, Σ w N.
    n_events: float
    maximum: Maximum
    evaluation: ProfileValue

    def influence(self) -> Floats:
        """The derivative of the whitened coefficients in each subject's weight; (n_subjects, p).

        It is the inverse information times the subject's score residual, which in the module's
        notation is Σ_l (z − z̄_l) (y_il − C_il ρ c_l).
        """
        at, sets = self.evaluation, self.evaluation.baseline.sets
        scores = self.Z * (sets.total - at.mean)[:, None] + at.rate[:, None] * at.expected_z
        scores -= sets.over_events(at.set_mean)
        return scores @ self.maximum.inverse / self.n_events


def fit_profile(
    study: Study[Panel], sets: Sets, coef: Floats | None, tol: float, max_iter: int
) -> Profile:
    """Fit a Cox-type regression on these risk sets by Newton's method, from `coef` or else 0."""
    Z = study.whitening.Z
    coef = np.zeros(Z.shape[1]) if coef is None else coef
    n_events = float(np.sum(study.weight * sets.total))
    maximum, found = climb(partial(evaluate, study, sets), coef, None, tol, max_iter, n_events)
    return Profile(Z, n_events, maximum, found)
