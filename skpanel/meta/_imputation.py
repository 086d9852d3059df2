"""Multiple imputation of blank covariates."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._cautions import WarningKind, silently, warn
from .._solvers.convergence import FEWER_COLUMNS, UNCONVERGED_FIT
from .._solvers.uncertainty.pooling import pool
from .._solvers.uncertainty.wald import Estimates
from .._utils.arrays import with_zeros
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.parallel import as_generator, repeat
from .._utils.params import check_count
from .._utils.typing import (
    CovariatesLike,
    Floats,
    Ints,
    LabelsLike,
    Seed,
    TargetLike,
)
from ..base import (
    COUNT,
    Imputed,
    InheritsRequests,
    Parts,
    Route,
    check_exponentiate,
    fit_arguments,
    fit_transformers,
    left_out_by,
    table_of_parts,
    transformers,
)
from ..data._frames import index_of, is_frame, to_pandas
from ..data._weights_and_groups import check_weights
from ..exceptions import AssumptionWarning
from ._filling import Blanks, seeded
from ._outcomes import Outcomes

# For each column with blanks: their rows, or the rows whose values they take.
Rows = dict[Hashable, Ints]

COPIES_NOT_CONVERGED = (
    "The fit did not converge for {n_failed} of the {n_imputations} completed copies, so the "
    "pooled estimates do not hold."
)
IMPUTER_NOT_RANDOM = WarningKind(
    "imputer-not-random",
    AssumptionWarning,
    meaning="The imputer that was given to MultipleImputation fills each blank with a prediction. "
    "Rubin's rules need random draws, so the effects are biased and their intervals too narrow.",
    finding="{imputer} fills in a best guess, and not a random draw. That biases the effects, and "
    "makes the intervals too narrow.",
    cures=["Omit imputer, or use IterativeImputer(sample_posterior=True)."],
)


@documented
class MultipleImputation(MetaEstimatorMixin, InheritsRequests, Imputed):
    """Fit a model to several copies of X whose blanks are filled at random, and pool the fits.

    Each blank is drawn given the subject's other columns, its counts and any terminal event, so the
    answer holds if whether a cell is blank depends only on those. Every column of X helps, whether
    or not the model uses it. In the interval layout, a column that never changes gets one value for
    each subject.

    :func:`summary`, :func:`contrast`, :func:`wald_test`, :func:`adjusted_means` and :func:`report`
    pool the fits by Rubin's rules, with the degrees of freedom of Barnard and Rubin. See
    :ref:`blanks`, also for the curves and interactions that imputation weakens.

    Parameters
    ----------
    estimator : estimator
        A model with standard errors, or a pipeline or resampler around one. A pipeline's
        transformers are fitted to the first copy, so that a coefficient means the same in all.
    imputer : estimator, optional
        A scikit-learn imputer that draws at random, by default
        ``IterativeImputer(sample_posterior=True)``. It is given the columns as numbers, and the
        outcome. A blank then takes the nearest value that its column has. Blank labels, and blanks
        in a column of two values, are drawn from a logistic regression on the completed numbers.
    n_imputations : int, default=20
        The number of copies. Use at least as many as the percentage of subjects with a blank, if
        the second digit of an interval matters.
    {running}

    Attributes
    ----------
    estimators_ : list of estimators
        The fit to each copy.
    coef_ : ndarray of shape (n_features,)
        The mean of those fits' coefficients.
    covariance_ : ndarray of shape (n_features, n_features)
        The mean of their covariances, plus the variance between them that the blanks cause.
    std_errors_ : ndarray of shape (n_features,)
        The pooled standard errors.
    df_ : ndarray of shape (n_features,)
        The degrees of freedom of each coefficient's t distribution.
    converged_ : bool
        Whether every fit converged. If not, `fit` warns.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns of X, if it had any.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> X = X[["progabide", "log_baseline"]].copy()
    >>> X.loc[::6, "log_baseline"] = None
    >>> model = sp.MultipleImputation(sp.GammaFrailtyRegressor(), random_state=0).fit(X, y)
    >>> model.summary(exponentiate=True)["coef"].round(1).to_dict()
    {'progabide': 0.8, 'log_baseline': 2.7}
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        *,
        imputer: BaseEstimator | None = None,
        n_imputations: int = 20,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.imputer = imputer
        self.n_imputations = n_imputations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @documented
    def fit(
        self,
        X: CovariatesLike,
        y: TargetLike,
        sample_weight: ArrayLike | None = None,
        groups: LabelsLike | None = None,
    ) -> Self:
        """Complete the copies of X, and fit the estimator to each.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Covariates, with NaN or None in the blank cells, as ``missing="keep"`` reads them.
        {either_y}
        sample_weight, groups : array-like of shape (n_subjects,), optional
            Passed to the model, which is the last step of a pipeline.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_count("n_imputations", self.n_imputations, 2)
        if X is None:
            raise ValueError("X is None, so there are no blanks to impute. Fit the model itself.")
        table = to_pandas(X)
        if len(table) != len(y):
            raise ValueError(
                f"X has {len(table)} rows but y has {len(y)}. Give one for each record."
            )
        weight = check_weights(sample_weight, len(table), index_of(X))
        blanks = Blanks.of(table, Outcomes.of(y), weight, self.imputer)
        rng = as_generator(self.random_state)

        # The first fit gives the warnings, which the others would only repeat.
        self._blanks, donors = blanks.rows(), blanks(rng)
        first = clone(self.estimator)
        metadata = {"sample_weight": sample_weight, "groups": groups}
        model, seen = fit_transformers(first, _filled(X, self._blanks, donors), y, **metadata)
        given = fit_arguments(model, metadata)
        model.fit(seen, y, **given)
        _check_poolable(Route.of(first))
        job = _FitCopy(first, X, y, given, blanks)
        others = repeat(
            job, self.n_imputations - 1, n_jobs=self.n_jobs, random_state=rng, verbose=self.verbose
        )

        self.estimators_ = [first, *(fit for fit, _ in others)]
        self._donors = [donors, *(rows for _, rows in others)]
        self.n_features_in_ = table.shape[1]
        if is_frame(X):
            self.feature_names_in_ = table.columns.to_numpy(object)
        self._store()
        self._check_draws()
        return self

    def _store(self) -> None:
        """Pool the fits by Rubin's rules, and set the fitted attributes."""
        routes = [Route.of(fit) for fit in self.estimators_]
        each = [route.coefficients() for route in routes]
        self._pooled = _pooled([coefficients.estimates() for coefficients in each])
        coef, covariance = self._pooled.coef, np.asarray(self._pooled.covariance)
        left_out = left_out_by(routes[0].model)
        self.coef_ = with_zeros(coef, left_out)
        self.covariance_ = with_zeros(covariance, left_out, axes=(0, 1))
        self.std_errors_ = np.sqrt(np.diag(self.covariance_))
        self.df_ = with_zeros(self._pooled.df, left_out)
        n_failed = sum(not coefficients.converged for coefficients in each)
        self.converged_ = n_failed == 0
        if n_failed:
            warn(
                UNCONVERGED_FIT(
                    finding=COPIES_NOT_CONVERGED,
                    cures=[FEWER_COLUMNS],
                    n_failed=n_failed,
                    n_imputations=len(each),
                )
            )

    def _check_draws(self) -> None:
        """Warn if the user's imputer does not draw at random."""
        if self.imputer is None:
            return
        # An imputer that fills in a prediction gives the same values for the same table.
        probe = np.random.default_rng(0).normal(size=(20, 2))
        probe[:5, 0] = np.nan
        one, other = (
            np.asarray(seeded(self.imputer, np.random.default_rng(seed)).fit_transform(probe))
            for seed in (0, 1)
        )
        if np.allclose(one, other):
            warn(IMPUTER_NOT_RANDOM(imputer=type(self.imputer).__name__))

    def complete(self, X: CovariatesLike) -> list[CovariatesLike]:
        """Give the completed copies of X.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            The covariates that `fit` was given, perhaps with further columns; or other subjects'
            covariates without blanks, which are returned as they are.

        Returns
        -------
        copies : list
            One for each fit in `estimators_`.
        """
        check_is_fitted(self)
        table = to_pandas(X)
        blanks: Rows = {
            name: np.flatnonzero(table[name].isna()) for name in self._blanks if name in table
        }
        if not any(map(len, blanks.values())):
            return [X] * len(self.estimators_)
        if not all(np.array_equal(rows, self._blanks[name]) for name, rows in blanks.items()):
            raise ValueError(
                "X has other blanks than the X of the fit. Those were drawn given their subjects' "
                "counts, so they serve only for that table. Give the same X, or one without blanks."
            )
        return [_filled(X, blanks, donors) for donors in self._donors]

    def _inference(self) -> Estimates:
        check_is_fitted(self)
        return self._pooled

    def _parts(self) -> Parts:
        parts = {COUNT: self._inference()}
        each = [Route.of(fit).coefficients() for fit in self.estimators_]
        for name in each[0].parts[1:]:
            parts[name] = _pooled([coefficients.estimates(name) for coefficients in each])
        return parts

    @documented
    def summary(
        self, confidence: float = 0.95, *, exponentiate: bool = False, part: str = "count"
    ) -> pd.DataFrame:
        """Tabulate the pooled coefficients.

        Parameters
        ----------
        {confidence}
        {exponentiate}
        {parts}

        Returns
        -------
        table : DataFrame
            Indexed by feature, with ``coef``, ``std_error``, ``z``, ``p_value``, ``ci_lower`` and
            ``ci_upper``.
        """
        check_exponentiate(Route.of(self).model, exponentiate)
        parts = self._parts()
        return table_of_parts(parts, part, lambda name: parts[name].table(confidence, exponentiate))

    def predict(self, X: CovariatesLike) -> Floats:
        """Compute the mean of the fits' indexes.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            The covariates that `fit` was given, or other subjects' covariates without blanks.

        Returns
        -------
        index : ndarray of shape (n_subjects,)
            Higher means more events.
        """
        copies = zip(self.complete(X), self.estimators_, strict=True)
        return np.mean([fit.predict(copy) for copy, fit in copies], axis=0)

    @documented
    def score(
        self, X: CovariatesLike, y: TargetLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the mean of the fits' scores.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            The covariates that `fit` was given, or other subjects' covariates without blanks.
        {either_y}
        sample_weight : array-like of shape (n_subjects,), optional
            Weights of the subjects.

        Returns
        -------
        score : float
            Higher is better.
        """
        routes = zip(self.complete(X), map(Route.of, self.estimators_), strict=True)
        scores = [
            route.model.score(route.columns.transform(copy), y, sample_weight)
            for copy, route in routes
        ]
        return float(np.mean(scores))

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.estimator_type, tags.regressor_tags = inner.estimator_type, inner.regressor_tags
        tags.target_tags.required = tags.input_tags.allow_nan = True
        return tags


@dataclass(frozen=True)
class _FitCopy:
    """A callable that imputes the missing values of X once more, and fits the model to the result.

    It reuses the transformers of the `first` fit. It returns the new fit and, for each column, the
    rows whose values were copied into the blanks.
    """

    first: BaseEstimator
    X: CovariatesLike
    y: TargetLike
    given: Mapping[str, object]
    blanks: Blanks

    def __call__(self, rng: np.random.Generator) -> tuple[BaseEstimator, Rows]:
        donors = self.blanks(rng)
        with silently():
            return self._fitted(self.first, _filled(self.X, self.blanks.rows(), donors)), donors

    def _fitted(self, like: BaseEstimator, X: CovariatesLike) -> BaseEstimator:
        if not isinstance(like, Pipeline):
            return clone(like).fit(X, self.y, **self.given)
        for step in transformers(like):
            X = step.transform(X)
        name, last = like.steps[-1]
        return Pipeline([*like.steps[:-1], (name, self._fitted(last, X))])


def _filled(X: CovariatesLike, blanks: Rows, donors: Rows) -> CovariatesLike:
    """X with its missing values copied from other rows of the same column.

    For each column, the rows in `blanks` take the values of the rows in `donors`. An array stays an
    array.
    """
    table = to_pandas(X).copy(deep=False)
    for name, rows in blanks.items():
        source = np.arange(len(table))
        source[rows] = donors[name]
        table[name] = table[name].iloc[source].infer_objects().array
    return table if is_frame(X) else table.to_numpy()


def _pooled(found: list[Estimates]) -> Estimates:
    """Pool the estimates from the completed copies by Rubin's rules."""
    if any(list(one.names) != list(found[0].names) for one in found):
        raise ValueError(
            "The fits to the copies have different columns, so they cannot be pooled. Choose "
            "the columns first, and give MultipleImputation the model that has them."
        )
    coef, covariance, reference = pool(
        np.array([one.coef for one in found]),
        [np.asarray(one.covariance) for one in found],
        [one.reference for one in found],
    )
    return replace(found[0], coef=coef, covariance=covariance, reference=reference)


def _check_poolable(route: Route) -> None:
    found = route.coefficients().estimates()
    if found.score_test is not None:
        template = (
            "A rank model's direction has no standard error that Rubin's rules could pool. Use a "
            "model of ratios, such as {estimator:GammaFrailtyRegressor}."
        )
        raise ValueError(Text(template))
    if found.covariance is None:
        raise ValueError("Rubin's rules need standard errors. " + found.cautions[0])
