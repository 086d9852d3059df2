"""Period effects: the good and bad periods that all subjects share.

Period j of J multiplies every subject's rate by exp(s_j). The period effects s are either
independent shocks or a random walk, and all that follows is to first order in them. The manual's
page is doc/methods/forecasts.rst.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import betaincc, softmax

from ..._utils.arrays import membership, safe_ratio, sum_by
from ..._utils.typing import Floats, Ints

# Fewer periods, or fewer contrasts between them, say too little of a variance.
LEAST_PERIODS, LEAST_CONTRASTS = 4, 2
# A direction with less than this share of the information is taken to have none.
NOTHING = 1e-8
# The logarithms of the variances that are tried first.
LOG_VARIANCES = np.linspace(np.log(1e-9), np.log(10), 47)
# The significance level of the tests for a season and for a trend.
LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class PeriodCounts:
    """Past counts, their means, and the means' derivatives in the period effects and parameters.

    Each count is over a fixed time, such as that between two visits. For a subject who stands for
    several identical ones, the count and the mean are their totals.
    """

    # Each count m, its mean μ, and its subject; (n_counts,)
    count: Floats
    mean: Floats
    subject: Ints
    # The number of identical subjects that each subject stands for; (n_subjects,)
    copies: Floats
    # ∂μ/∂s, oldest period first, and μ's derivatives in the fit's parameters; (n_counts, J + k)
    slopes: sparse.csr_array
    n_periods: int

    def by_subject(self, values: Floats) -> Floats:
        return sum_by(self.subject, values, len(self.copies))

    def subject_slopes(self, factor: Floats | float = 1.0) -> sparse.csr_array:
        """For each subject, add up `factor` times the derivatives of its counts' means.

        The derivatives are in the period effects, and then in the fit's parameters.
        """
        return membership(self.subject, len(self.copies), factor) @ self.slopes

    def information(self, factor: Floats, sensitivity: Floats) -> tuple[Floats, Floats]:
        """The information on the period effects and the parameters, and a scale for each of them.

        Each subject's rate has an estimated `factor` u, which falls at the rate `sensitivity` c as
        its expected count rises. The information is Σ (u/μ) ∂μ ∂μ' − Σ_i c D D'. The scales, by
        which a direction's information is judged, are the roots of the first term's diagonal.
        """
        known = _gram(self.slopes, factor[self.subject] / self.mean)
        scale = np.sqrt(np.diag(known))
        return known - _gram(self.subject_slopes(), sensitivity), scale


def _gram(matrix: sparse.csr_array, weight: Floats) -> Floats:
    return (matrix.T @ (sparse.diags_array(weight) @ matrix)).toarray()


def _solve(information: Floats, scale: Floats, target: Floats) -> Floats:
    """Solve ``information @ x = target``, leaving x at 0 in directions that have no information."""
    inverse_scale = safe_ratio(1.0, scale)
    values, axes = np.linalg.eigh(information * np.outer(inverse_scale, inverse_scale))
    is_known = values > NOTHING
    axes = axes[:, is_known] * inverse_scale[:, None]
    return (axes / values[is_known]) @ (axes.T @ target)


@dataclass(frozen=True, eq=False)
class PeriodContrasts:
    """The contrasts between periods that the counts can estimate.

    Their `value` is `design` times the periods' effects on the log rate, plus independent errors of
    variance 1.
    """

    # (m,) and (m, J)
    value: Floats
    design: Floats

    @classmethod
    def of(cls, counts: PeriodCounts, dispersion: float) -> "PeriodContrasts":
        """Estimate the contrasts from the score of the period effects within subjects.

        The score loses what the fit's parameters account for, and is then whitened.
        """
        total, expected = counts.by_subject(counts.count), counts.by_subject(counts.mean)
        own_rate = safe_ratio(total, expected)
        information, scale = counts.information(own_rate, safe_ratio(own_rate, expected))
        score = counts.slopes.T @ (counts.count / counts.mean - own_rate[counts.subject])

        s, fitted = slice(counts.n_periods), slice(counts.n_periods, None)
        projection = _solve(information[fitted, fitted], scale[fitted], information[fitted, s])
        values, axes = np.linalg.eigh(information[s, s] - information[s, fitted] @ projection)
        is_known = values > NOTHING * scale[s].max() ** 2
        root, axes = np.sqrt(values[is_known]), axes[:, is_known]
        efficient = score[s] - score[fitted] @ projection
        return cls(
            value=efficient @ axes / root / np.sqrt(dispersion),
            design=(axes * root).T / np.sqrt(dispersion),
        )

    @property
    def are_enough(self) -> bool:
        n_contrasts, n_periods = self.design.shape
        return n_contrasts >= LEAST_CONTRASTS and n_periods >= LEAST_PERIODS


@dataclass(frozen=True, eq=False)
class PeriodLaw:
    """A model of the period effects, s = R e, in which the e are independent with this `variance`.

    R is the identity for independent shocks, and takes cumulative sums for a random walk.
    """

    variance: float
    log_likelihood: float
    # The degrees of freedom of the variance.
    df: float
    # The matrix that makes the contrasts independent, with variance 1, under this law; (m, m)
    whitening: Floats

    @classmethod
    def fit(cls, contrasts: PeriodContrasts, root: Floats) -> "PeriodLaw":
        """Estimate the variance v of the period effects' innovations, by restricted likelihood.

        The effects are `root` times independent innovations. On the axes of the covariance that
        they give the contrasts, whose eigenvalues are v d, the contrasts have the variances 1 + v
        d.
        """
        axes, singular, _ = np.linalg.svd(contrasts.design @ root, full_matrices=False)
        d, squares = singular**2, (contrasts.value @ axes) ** 2

        def deviance(log_variance: float) -> float:
            spread = 1 + np.exp(log_variance) * d
            return float(np.sum(np.log(spread) + squares / spread))

        best = int(np.argmin([deviance(value) for value in LOG_VARIANCES]))
        around = LOG_VARIANCES[max(best - 1, 0) : best + 2]
        found = minimize_scalar(deviance, bounds=(around[0], around[-1]), method="bounded")
        variance = float(np.exp(found.x)) if found.fun < squares.sum() else 0.0
        spread = 1 + variance * d
        return cls(
            variance=variance,
            log_likelihood=-min(found.fun, squares.sum()) / 2,
            df=float(len(d)),
            whitening=(axes / np.sqrt(spread)).T,
        )


@dataclass(frozen=True, eq=False)
class PeriodEffects:
    """The period effects, fitted both as independent shocks and as a random walk.

    A forecast averages the two models by their likelihoods.
    """

    shocks: PeriodLaw
    walk: PeriodLaw

    @classmethod
    def of(cls, contrasts: PeriodContrasts) -> "PeriodEffects":
        n_periods = contrasts.design.shape[1]
        return cls(
            PeriodLaw.fit(contrasts, np.eye(n_periods)), PeriodLaw.fit(contrasts, np.tri(n_periods))
        )

    def variance(self, response: Floats, gap: Floats, length: Floats) -> tuple[Floats, float]:
        """The variance that period effects give each total's log(actual / forecast), and its df.

        The error is the mean effect over the forecast's window, less the past effects weighted by
        the total's row of `response`. The window opens after `gap` periods and has `length` of
        them.
        """
        n = np.maximum(length, 1)
        of_walk = np.sum(np.cumsum(response, axis=1)[:, :-1] ** 2, axis=1)
        of_walk += gap + (n + 1) * (2 * n + 1) / (6 * n)
        shocks, walk = softmax([self.shocks.log_likelihood, self.walk.log_likelihood])
        variance = shocks * self.shocks.variance * variance_of_unit_shocks(response, length)
        variance += walk * self.walk.variance * of_walk
        return variance, self.shocks.df

    def season(self, contrasts: PeriodContrasts) -> int | None:
        """The number of periods after which the effects repeat, if they clearly do.

        Each length of cycle is tested as a sine wave, and as a free level for each of its periods.
        """
        period = np.arange(contrasts.design.shape[1])
        p_values = {}
        for cycle in range(2, len(period) // 2 + 1):
            wave = np.exp(2j * np.pi * period / cycle)
            patterns = np.column_stack([wave.real, wave.imag]), np.eye(cycle)[period % cycle]
            p_values[cycle] = min(self._p_value(contrasts, pattern) for pattern in patterns)
        cycle = min(p_values, key=p_values.__getitem__)
        return cycle if 2 * len(p_values) * p_values[cycle] < LEVEL else None

    def have_trend(self, contrasts: PeriodContrasts) -> bool:
        """Whether the period effects drift more steadily than shocks or a random walk explain."""
        period = np.arange(contrasts.design.shape[1], dtype=float)
        return self._p_value(contrasts, period[:, None]) < LEVEL

    def _p_value(self, contrasts: PeriodContrasts, pattern: Floats) -> float:
        """The p-value for period effects that follow the columns of `pattern`.

        It is the larger of those under independent shocks and under a random walk.
        """
        return max(_pattern_p_value(contrasts, law, pattern) for law in (self.shocks, self.walk))


def _pattern_p_value(contrasts: PeriodContrasts, law: PeriodLaw, pattern: Floats) -> float:
    """The p-value, under one law, for effects that follow the columns of `pattern`.

    Without the pattern, the share of the whitened contrasts that it explains is beta distributed.
    """
    value = law.whitening @ contrasts.value
    columns = law.whitening @ contrasts.design @ pattern
    axes, singular, _ = np.linalg.svd(columns, full_matrices=False)
    # The fit may have taken up some of the pattern, or all of it.
    most = np.linalg.norm(law.whitening @ contrasts.design) * np.linalg.norm(pattern)
    rank = np.count_nonzero(singular > 1e-6 * most)
    if law.variance == 0 or not 0 < rank < len(value):
        return 1.0
    share = min(np.sum((value @ axes[:, :rank]) ** 2) / (value @ value), 1.0)
    return float(betaincc(rank / 2, (len(value) - rank) / 2, share))


def variance_of_unit_shocks(response: Floats, length: Floats) -> Floats:
    """The variance of log(actual / forecast), for independent period effects of variance 1.

    Each forecast covers `length` periods, and its row of `response` has the derivatives of its
    logarithm in the past periods' effects.
    """
    return 1 / np.maximum(length, 1) + np.sum(response**2, axis=1)


@dataclass(frozen=True, eq=False)
class ForecastSensitivity:
    """How past period effects move a forecast, through the fit and through the frailties."""

    # The change of the parameters for a change of each s; (k, J)
    of_parameters: Floats
    # κ D, by which the logarithm of a subject's frailty follows its counts; (n_subjects, J + k)
    of_frailty: sparse.csr_array

    @classmethod
    def of(cls, counts: PeriodCounts, trust: float) -> "ForecastSensitivity":
        """Find the sensitivities as if the model had been fitted to these counts.

        A subject with N events and the expected count M has the frailty (1 + tN) / (1 + tM), where
        t is the `trust`.
        """
        total, expected = counts.by_subject(counts.count), counts.by_subject(counts.mean)
        per_copy = safe_ratio(trust, counts.copies)
        kappa = per_copy / (1 + per_copy * expected)
        frailty = (1 + per_copy * total) / (1 + per_copy * expected)
        information, scale = counts.information(frailty, kappa * frailty)
        s, fitted = slice(counts.n_periods), slice(counts.n_periods, None)
        moves = _solve(information[fitted, fitted], scale[fitted], information[fitted, s])
        return cls(moves, counts.subject_slopes(kappa[counts.subject]))

    def shares(self, forecasts: sparse.csr_array, onward: Floats) -> Floats:
        """The derivatives of each log forecast total in the past period effects.

        There is a row for each total, which sums to 1. `forecasts` has the subjects' parts of each
        total, and `onward` its derivatives in the parameters while the frailties are held.
        """
        n_periods = self.of_parameters.shape[1]
        through_frailty = (forecasts @ self.of_frailty).toarray()
        in_parameters = onward - through_frailty[:, n_periods:]
        change = through_frailty[:, :n_periods] + in_parameters @ self.of_parameters
        return safe_ratio(change, forecasts.sum(axis=1)[:, None])


@dataclass(frozen=True)
class ClusterPeriodEffects:
    """The variances of the effects that the subjects of one cluster share.

    A `passing` effect holds for one period, and a `lasting` one for all of them.
    """

    passing: float
    lasting: float

    @classmethod
    def of(cls, counts: PeriodCounts, cluster: Ints, spread: float) -> "ClusterPeriodEffects":
        """Estimate the variances of a cluster's passing and lasting effects from its residuals.

        They come from the products of two subjects' residuals. `spread` is the variance between
        subjects, over the dispersion within them.
        """
        total, expected = counts.by_subject(counts.count), counts.by_subject(counts.mean)
        own_rate = safe_ratio(total, expected)[counts.subject]
        s = slice(counts.n_periods)
        residual = counts.subject_slopes(counts.count / counts.mean - own_rate)[:, s]
        fitted = sparse.coo_array(counts.subject_slopes(own_rate)[:, s])
        # Fitting a subject's own rate has absorbed this share of its effect in each period.
        taken = safe_ratio(fitted.data, total[fitted.row])
        fitted.data *= np.sqrt(np.maximum(1 - taken, 0))

        weight = 1 / (1 + spread * safe_ratio(expected, counts.copies))
        members = membership(cluster, int(cluster.max()) + 1)
        return cls(
            passing=_shared_within(members, counts.copies, residual, sparse.csr_array(fitted)),
            lasting=_shared_within(
                members,
                counts.copies,
                sparse.csr_array((weight * (total - expected))[:, None]),
                sparse.csr_array((weight * expected)[:, None]),
            ),
        )


def _shared_within(
    members: sparse.csr_array, copies: Floats, residual: sparse.csr_array, fitted: sparse.csr_array
) -> float:
    """The covariance of two subjects' residual / fitted in one cluster, less that across clusters.

    It is at least 0. `members` is the matrix of clusters by subjects, and `copies` is the number of
    identical subjects that each stands for.
    """

    def products(values: sparse.csr_array) -> Floats:
        own = safe_ratio(values.power(2).sum(axis=1), copies).sum()
        by_cluster = (members @ values).power(2).sum()
        return np.array([by_cluster - own, np.sum(values.sum(axis=0) ** 2) - by_cluster])

    expected = products(fitted)
    if expected.min() <= NOTHING * expected.max():
        return 0.0
    within, between = products(residual) / expected
    return max(float(within - between), 0.0)
