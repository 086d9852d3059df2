"""The robust score test of columns that are added to a fitted mean.

The working model multiplies each expected count by exp(c'a + d_k), for a row's columns c and its
period k. Some of those parameters are tested at 0. The others stand for what the fit estimated.
Their scores are projected out of the tested ones, so the test does not depend on how the model was
fitted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, chdtrc

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.symmetric import eigen
from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ..uncertainty.sandwich import Reference, terms_of
from ..uncertainty.wald import two_sided
from .counts import Counts, cumulative_counts

# A column with less than this share of its information left is explained by the others.
EXPLAINED = 1e-8
# The leverage from which a subject is an outlier in its covariates.
OUTLYING = 0.2
# A working model is fitted until Newton's step changes the log means by less than this.
CLOSE = 0.15


@dataclass(frozen=True, eq=False)
class Scores:
    """The scores and the information for a test of adding columns to a fitted model's log mean.

    They are those of a log-linear working model, at the fitted means. Its parameters belong, in
    this order, to the whitened covariates, the strata but the first, the periods of time and the
    added columns.
    """

    study: Study[Panel]
    counts: Counts
    # Each row's part of the score; (n_parameters, n_rows)
    terms: Floats
    information: Floats

    @classmethod
    def of(
        cls, study: Study[Panel], counts: Counts, added: Floats, changing: Floats | None = None
    ) -> "Scores":
        """Compute the scores for adding each row of `added` to the log mean, as a new covariate.

        Each row of `changing` is a covariate, with a value for each row of the study, whose effect
        may differ between the periods of time.
        """
        run, expected = counts.run, counts.expected
        weight = study.weight[run]
        strata = study.stratum == np.arange(1, study.stratum.max() + 1)[:, None]
        own = np.vstack([study.whitening.Z.T, strata]).take(run, axis=1)
        residual = counts.observed - expected
        total, mean = residual.sum(axis=0), expected.sum(axis=0)
        by_period, period_information = expected, counts.period_information
        if changing is not None:
            factors = np.vstack([np.ones(len(run)), changing.take(run, axis=1)])
            residual = (factors[:, None] * residual).reshape(-1, len(run))
            by_period = (factors[:, None] * expected).reshape(-1, len(run))
            period_information = _crossed_information(counts, factors, weight)
        terms = np.vstack([own * total, residual, added * total])
        del residual

        # The derivatives of each row's expected total.
        slopes = np.vstack([own * mean, by_period, added * mean])
        periods = slice(len(own), len(own) + len(by_period))
        information = np.empty((len(slopes), len(slopes)))
        information[: periods.start] = (own * weight) @ slopes.T
        information[periods.stop :] = (added * weight) @ slopes.T
        information[periods] = information[:, periods].T
        information[periods, periods] = period_information
        if counts.absorbed is not None:
            by_subject = sum_by(study.subject[run], slopes.T, len(counts.absorbed))
            information -= (by_subject.T * (counts.absorbed * study.subject_weight)) @ by_subject
        if study.level is not None:
            # Each level's factor is one more free parameter, which is eliminated here.
            level = study.level[run]
            by_level = np.array([np.bincount(level, row * weight) for row in slopes])
            averages = safe_ratio(by_level, np.bincount(level, mean * weight))
            information -= averages @ by_level.T
            for row, average in zip(terms, averages, strict=True):
                row -= average[level] * total
        return cls(study, counts, terms, information)

    def test(self, tested: Floats, free: Floats) -> "AssumptionScoreTest":
        """Test that the parameters are 0 along `tested`, while they are estimated along `free`.

        Each row of either array is a direction in the space of the parameters.
        """
        information = self.information
        score = self.terms @ self.study.weight[self.counts.run]
        inverse = free.T @ _inverse(free @ information @ free.T) @ free
        across = tested @ information
        efficient = tested - across @ inverse
        left, whole = (across * efficient).sum(axis=1), (across * tested).sum(axis=1)
        efficient[left <= EXPLAINED * whole] = 0

        by_run: Floats = self.terms.T @ efficient.T
        if len(by_run) > len(self.study.weight):
            by_run = sum_by(self.counts.run, by_run, len(self.study.weight))
        terms = terms_of(self.study, by_run)
        value, covariance = efficient @ score, terms.T @ terms
        # Counts that are fitted exactly leave only the solver's error.
        value[value**2 < EXPLAINED * left] = 0
        precision = _inverse(covariance)
        df = round(float((precision * covariance).sum()))
        return AssumptionScoreTest(
            self._p_value(float(value @ precision @ value), df), value, covariance
        )

    def _p_value(self, statistic: float, df: int) -> float | None:
        """The p-value of a score statistic: from χ² or, with clusters, from Hotelling's test.

        The statistic cannot exceed the number of clusters, so with a dozen of them χ² would hardly
        ever reject. Its ratio to that number has a beta distribution, which is used instead.
        """
        if df == 0:
            return None
        if self.study.groups is None:
            return float(chdtrc(df, statistic))
        n_clusters = self.study.groups.max() + 1
        if n_clusters <= df:
            return None
        return float(betainc((n_clusters - df) / 2, df / 2, max(1 - statistic / n_clusters, 0)))

    def step(self, n_held: int) -> Floats:
        """Newton's step in all but the last `n_held` parameters, which stay at 0."""
        free = slice(len(self.information) - n_held)
        score = self.terms[free] @ self.study.weight[self.counts.run]
        return _inverse(self.information[free, free]) @ score

    def errors(self, directions: Floats) -> Floats:
        """The robust standard errors of combinations of the first parameters, with the rest at 0.

        Each row of `directions` is a combination, with an entry for each of those parameters.
        """
        free = slice(directions.shape[1])
        influence = self.terms[free].T @ (_inverse(self.information[free, free]) @ directions.T)
        by_run = sum_by(self.counts.run, influence, len(self.study.weight))
        return np.linalg.norm(terms_of(self.study, by_run), axis=0)

    def mean_level(self) -> Floats:
        """The combination of the parameters that is the logarithm of the total expected count.

        The added columns have no part in it. It is only for scores without `changing` covariates.
        """
        n_own = self.study.whitening.Z.shape[1] + self.study.stratum.max()
        periods = slice(n_own, n_own + len(self.counts.expected))
        # Raising every period's log rate by 1 raises that of the total by 1.
        slopes = self.information[periods].sum(axis=0)
        slopes[periods.stop :] = 0
        return slopes / slopes[periods].sum()

    def test_last(self, n_tested: int) -> "AssumptionScoreTest":
        """Test that the last `n_tested` parameters are 0, with all the others free."""
        identity = np.eye(len(self.information))
        return self.test(identity[-n_tested:], identity[:-n_tested])


def roughly_fitted(study: Study[Panel], coef: Floats, added: Floats) -> Scores:
    """The scores of the `added` columns, in a working model of the cumulative counts.

    That model is first fitted roughly, from `coef`, because a score test allows for the errors of
    the other parameters only while those are small.
    """
    counts = cumulative_counts(study, coef)
    for _ in range(20):
        scores = Scores.of(study, counts, added)
        step = scores.step(len(added))[: len(coef)]
        if step @ step < CLOSE**2:
            break
        change = study.whitening.Z @ step
        counts = counts.refitted(np.exp(change / max(1, np.abs(change).max() / 2)), study.weight)
    return scores


def _crossed_information(counts: Counts, factors: Floats, weight: Floats) -> Floats:
    """The information matrix of the interactions of some variables with the periods of time.

    The variables are the rows of `factors`, and the result is ordered by variable and then by
    period. The information that is lost where a count spans periods is taken to be the same for all
    values of the variables.
    """
    weighted = counts.expected * weight
    products = np.array([(factors * row) @ factors.T for row in weighted])
    in_own_period = sum(map(np.kron, products, map(np.diag, np.eye(len(weighted)))))
    lost = np.diag(weighted.sum(axis=1)) - counts.period_information
    return in_own_period - np.kron(products.sum(axis=0) / weighted.sum(), lost)


@dataclass(frozen=True)
class AssumptionScoreTest:
    """A score test's p-value, with the score of each tested direction and their covariance."""

    # None if the free directions explain all that were tested, or the clusters are too few.
    p_value: float | None
    value: Floats
    covariance: Floats

    @property
    def z(self) -> Floats:
        """The standardised score of each tested direction, taken alone."""
        return safe_ratio(self.value, np.sqrt(self.covariance.diagonal()))


def linear_p_values(study: Study[Panel], outcome: Floats) -> Floats:
    """The robust p-value of each column, in a least squares regression of `outcome` on X."""
    share, whitening = study.weight / study.weight.sum(), study.whitening
    outcome = outcome - share @ outcome
    slopes = (share * outcome) @ whitening.Z
    residual = outcome - whitening.Z @ slopes
    # An outlier pulls the line towards itself, so its residual is taken from the fit without it.
    leverage = (1 + np.einsum("ij,ij->i", whitening.Z, whitening.Z)) * share
    leverage /= study.copies[study.subject]
    residual /= np.where(leverage > OUTLYING, np.maximum(1 - leverage, EXPLAINED), 1)
    influence = whitening.Z * (residual / study.weight.sum())[:, None]
    terms = terms_of(study, influence @ whitening.to_raw.T)
    return p_values(study, whitening.to_raw @ slopes, terms)


def p_values(study: Study[Panel], estimates: Floats, terms: Floats) -> Floats:
    """Two-sided p-values of estimates, whose variances are the sums of the squared `terms`.

    An estimate that is not 0, and has a standard error of 0, gets a p-value of 0.
    """
    errors = np.sqrt((terms**2).sum(axis=0))
    z = np.divide(estimates, errors, out=np.where(estimates == 0, 0, np.inf), where=errors > 0)
    return two_sided(z, Reference(terms=terms, copies=study.units[1]).each(len(z)))


def _inverse(matrix: Floats) -> Floats:
    """A generalised inverse of a covariance, whatever the scales of its variables."""
    diagonal = matrix.diagonal()
    scale = np.where(diagonal > 1e-14 * diagonal.max(initial=0), diagonal, np.inf) ** -0.5
    values, vectors = eigen(matrix * scale * scale[:, None])
    kept = vectors[:, values > EXPLAINED] * scale[:, None]
    return kept / values[values > EXPLAINED] @ kept.T
