"""One effect within each of several subgroups, and the test that it is the same in all."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._cautions import WarningKind, silently, warn
from .._solvers.uncertainty.wald import critical_value, equality_p_value, hotelling
from .._utils.arrays import safe_ratio
from .._utils.docs import documented
from .._utils.messages import Text, message_of
from .._utils.params import check_confidence, must_be
from .._utils.typing import CovariatesLike, Flags, Floats, Ints, LabelsLike, Records, WeightsLike
from ..base import Route, lacking
from ..data._frames import to_pandas
from ..data._weights_and_groups import number_clusters
from ..exceptions import (
    SkpanelWarning,
    SmallSampleWarning,
)
from ..formula._levels import codes_of
from ..summaries._terms import rows_for
from ._fitted_trial import FittedTrial, few_levels

MISSING = "(missing)"
# The jackknife leaves out clusters in at most this many blocks.
MOST_BLOCKS = 50

INTERACTION_WITHIN_SUBGROUP = WarningKind(
    "interaction-within-subgroup",
    SkpanelWarning,
    meaning="The model has an interaction with the effect, and it still varies within a subgroup. "
    "The subgroup's ratio is then the effect where that interaction is 0, and not the effect over "
    "the whole subgroup.",
    finding="Within the levels of {by!r}, the ratio is that of {effect!r} where {column!r} is 0.",
    cures=["For the whole subgroup's ratio, fit a model without that column."],
)
SUBGROUP_NOT_FITTED = WarningKind(
    "subgroup-not-fitted",
    SmallSampleWarning,
    meaning="The model refused the data of one subgroup, usually because they are too few. That "
    "subgroup has no ratio, and takes no part in the test of interaction.",
    finding="The model cannot be fitted where {by!r} is {level!r}, so that subgroup has no ratio. "
    "The fit said: {reason}",
)


@documented
def subgroups(
    model: BaseEstimator,
    X: CovariatesLike,
    y: Records,
    effect: str,
    by: Hashable | Sequence[Hashable],
    *,
    groups: LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Estimate one effect within each subgroup, and test whether it differs between them.

    The model is fitted again to each subgroup, with its own baseline and without the columns that
    are constant there. :func:`skpanel.plot.forest` draws the result. See :doc:`/trial`.

    Parameters
    ----------
    model : fitted estimator
        A model of ratios, or any nesting of pipelines, searches, selectors and resamplers around
        one. A resampler runs again in each subgroup.
    {fitted_data}
    effect : str
        One of the model's columns, such as ``"arm[drug]"``, or a term that has only one.
    by : str or list of str
        The columns of X whose levels are the subgroups. The model need not use them, and they
        must not change within a subject. Subjects with a missing value get a row of their own.
    {as_in_fit}
    {confidence}

    Returns
    -------
    table : DataFrame
        A row for each column and level: ``subjects`` and ``events``, which are weighted only by
        frequencies; ``ratio``, ``ci_lower`` and ``ci_upper``; the column's
        ``interaction_p_value``; and a ``note`` that says why a row has no ratio. Such a row, and
        that of missing values, take no part in the test.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.GammaFrailtyRegressor().fit(X[["progabide", "log_baseline"]], y)
    >>> table = sp.subgroups(model, X.assign(older=X["age"] > 28), y, "progabide", by="older")
    >>> table[["subjects", "ratio", "interaction_p_value"]].round(2)
                    subjects  ratio  interaction_p_value
    subgroup level
    older    False        31   0.78                 0.92
             True         28   0.80                 0.92
    """
    check_confidence(confidence)
    names = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not names:
        raise ValueError("by is empty. Name the columns whose levels are the subgroups.")
    trial = FittedTrial.of(model, X, y, groups, sample_weight)
    fitter = SubgroupFitter.of(trial, effect, y, groups)
    columns = [trial.column(name) for name in names]
    divisions = {str(column.name): _rows_of_levels(trial, column) for column in columns}
    trial.warn_of_fit()

    rows = {}
    for name, parts in divisions.items():
        fits = {level: fitter.within(in_it) for level, in_it in parts.items()}
        compared = [fit for level, fit in fits.items() if level != MISSING and not fit.note]
        p_value = fitter.interaction(compared)
        if moderators := [fit.moderator for fit in fits.values() if fit.moderator]:
            warn(INTERACTION_WITHIN_SUBGROUP(by=name, effect=fitter.effect, column=moderators[0]))
        for level, fit in fits.items():
            if fit.refusal:
                warn(SUBGROUP_NOT_FITTED(by=name, level=level, reason=fit.refusal))
            row = _sizes(trial, fit.rows) | fit.interval(confidence)
            rows[name, level] = row | {"interaction_p_value": p_value, "note": fit.note}
    table = pd.DataFrame(list(rows.values()), index=_index(list(rows)))
    table.attrs["confidence"] = confidence
    return table


def _rows_of_levels(trial: FittedTrial, column: pd.Series) -> dict[Hashable, Flags]:
    """For each level of the column that has any weight, and for its blanks, flags for the rows."""
    levels, name = few_levels(column), str(column.name)
    is_known = column.notna().to_numpy()
    codes = np.full(len(column), -1)
    codes[is_known] = codes_of(column[is_known], name, levels)
    trial.panel.check_constant(codes, name)
    parts = {level: codes == k for k, level in enumerate(levels)} | {MISSING: ~is_known}
    return {level: rows for level, rows in parts.items() if trial.weight[rows].any()}


def _index(pairs: list[tuple[str, Hashable]]) -> pd.MultiIndex:
    """The index of the table that `subgroups` returns, from pairs of a column and a level.

    Pandas takes True for 1, so if some levels are numbers, True and False are written as text.
    """
    levels = [level for _, level in pairs]
    if any(type(level) in (int, float) for level in levels):
        levels = [str(level) if isinstance(level, bool) else level for level in levels]
    columns = pd.Index([name for name, _ in pairs]), pd.Index(levels, dtype=object)
    # In order of appearance, so that rows can be looked up without sorting.
    codes, labels = zip(*(column.factorize() for column in columns), strict=True)
    return pd.MultiIndex(labels, codes, names=["subgroup", "level"])


def _sizes(trial: FittedTrial, rows: Flags) -> dict[str, float]:
    """The numbers of subjects and of events in these rows, weighted only by frequencies."""
    study = trial.refit.study
    is_in = trial.by_subject(rows)
    copies = np.ones(len(is_in)) if study.probability else study.subject_weight
    totals = study.by_subject(study.y.total)
    sizes = {"subjects": copies[is_in].sum(), "events": copies[is_in] @ totals[is_in]}
    return {name: int(size) if size % 1 == 0 else float(size) for name, size in sizes.items()}


@dataclass(frozen=True, eq=False)
class SubgroupEffect:
    """The effect in one subgroup, or a note of why there is none."""

    rows: Flags
    note: str = ""
    coef: float = np.nan
    error: float = np.nan
    df: float = np.inf
    # The model's columns that were kept in this subgroup.
    columns: tuple[str, ...] = ()
    # One of those that is an interaction with the effect, if there is any.
    moderator: str | None = None
    # The message of the error, if the model refused the subgroup's data.
    refusal: str = ""

    def interval(self, confidence: float) -> dict[str, float]:
        width = float(critical_value(confidence, self.df)) * self.error
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp([self.coef, self.coef - width, self.coef + width])
        return {"ratio": ratio, "ci_lower": lower, "ci_upper": upper}


@dataclass(frozen=True, eq=False)
class SubgroupFitter:
    """Fits the model again to subgroups, with the columns that were built for the whole study."""

    trial: FittedTrial
    X: pd.DataFrame
    y: Records
    clusters: Ints | None
    effect: str
    # The model's columns other than the effect: its interactions, and the rest.
    products: list[str]
    others: list[str]

    @classmethod
    def of(
        cls, trial: FittedTrial, effect: str, y: Records, groups: LabelsLike | None
    ) -> "SubgroupFitter":
        route = trial.route
        coefficients = route.coefficients()
        if not coefficients.are_ratios:
            better = Text("one such as {estimator:GammaFrailtyRegressor}")
            raise lacking(route.model, "estimates no ratios", better)
        found = coefficients.estimates()
        if found.covariance is None:
            raise ValueError(found.cautions[0])
        if not isinstance(effect, str) or len(rows := rows_for(effect, found.names)) != 1:
            raise must_be("effect", f"one of the columns {found.names}", effect)
        effect = found.names[int(rows.argmax())]
        seen = to_pandas(route.columns.transform(trial.for_model(trial.table)))
        X = seen.set_axis(route.columns.with_labels, axis=1)
        X = X.loc[
            :, X.columns.isin(found.names) | (np.arange(X.shape[1]) == route.columns.absorbed)
        ]
        rest = [name for name in found.names if name != effect]
        measures = [X[name].to_numpy(float) for name in rest] + _numbers_in(trial.table)
        products = [name for name in rest if _is_product(X, name, effect, measures)]
        others = [name for name in rest if name not in products]
        return cls(trial, X, y, number_clusters(groups, len(X)), effect, products, others)

    def within(self, rows: Flags) -> SubgroupEffect:
        """Estimate the effect from the marked rows of X alone."""
        rows = rows & (self.trial.weight > 0)
        if not self.trial.panel.total[rows[self.trial.row]].any():
            return SubgroupEffect(rows, "no events")
        dropped = self._columns_to_drop(rows)
        if self.effect in dropped:
            return SubgroupEffect(rows, f"no comparison of {self.effect}")
        columns = tuple(name for name in self.X.columns if name not in dropped)
        try:
            source = self._fit(self.trial.route.resampler is not None, rows, columns, self.clusters)
        except ValueError as error:
            return SubgroupEffect(rows, "the model cannot be fitted", refusal=message_of(error))
        coefficients = Route.of(source).coefficients()
        found = coefficients.estimates()
        assert found.covariance is not None
        k = list(found.names).index(self.effect)
        errors = np.sqrt(np.diag(found.covariance))
        if not 0 < errors[k] < np.inf:
            reason = "too few subjects" if coefficients.converged else "no events in one arm"
            return SubgroupEffect(rows, reason)
        if not coefficients.converged and np.isfinite(errors).all():
            return SubgroupEffect(rows, "the fit did not converge")
        moderator = next((name for name in self.products if name not in dropped), None)
        return SubgroupEffect(rows, "", found.coef[k], errors[k], found.df[k], columns, moderator)

    def _columns_to_drop(self, rows: Flags) -> set[str]:
        """The columns that are constant or collinear in these rows.

        Of collinear columns, the later is dropped. The order is chosen so that an interaction that
        repeats the effect is dropped, but a covariate that the effect repeats is not: without it,
        the effect would compare something else.
        """
        return _redundant(self.X.loc[rows, [*self.others, self.effect, *self.products]])

    def _fit(
        self, resampled: bool, rows: Flags, columns: tuple[str, ...], clusters: Ints | None
    ) -> BaseEstimator:
        """Fit a copy of the model to these rows and columns, in its resampler if `resampled`."""
        route = self.trial.route
        source = clone(route.model)
        for labels in set(self.X) - set(route.columns.names):
            # Name the absorbed column, since its position changes when columns are dropped.
            source.set_params(absorb=labels)
        if resampled:
            source = clone(route.resampler).set_params(estimator=source)
        with silently():
            return source.fit(
                self.X.loc[rows, list(columns)],
                self.y[rows],
                sample_weight=self.trial.weight[rows],
                groups=None if clusters is None else clusters[rows],
            )

    def interaction(self, fits: list[SubgroupEffect]) -> float:
        """The p-value of the test that the effect is the same in all of these subgroups."""
        if len(fits) < 2:
            return np.nan
        coef, errors, df = np.transpose([[fit.coef, fit.error, fit.df] for fit in fits])
        if self.clusters is None or not self._share_clusters(fits):
            return equality_p_value(coef, errors, df)
        # Subgroups that share clusters have correlated estimates. A jackknife over the clusters
        # gives the correlation, and each estimate keeps its own standard error.
        block = self.clusters % MOST_BLOCKS
        moves = np.array([self._jackknife(fit, block) for fit in fits])
        moves *= safe_ratio(errors, np.linalg.norm(moves, axis=1))[:, None]
        differences, apart = coef[1:] - coef[0], moves[1:] - moves[0]
        statistic = differences @ np.linalg.pinv(apart @ apart.T, hermitian=True) @ differences
        return hotelling(float(statistic), len(differences), min(df.min(), block.max()))

    def _share_clusters(self, fits: list[SubgroupEffect]) -> bool:
        assert self.clusters is not None
        each = np.concatenate([np.unique(self.clusters[fit.rows]) for fit in fits])
        return len(np.unique(each)) < len(each)

    def _jackknife(self, fit: SubgroupEffect, block: Ints) -> Floats:
        """The change in a subgroup's effect when each block of clusters is left out.

        It is 0 for a block without which the effect cannot be estimated.
        """
        moves = np.zeros(block.max() + 1)
        for k in np.unique(block[fit.rows]):
            rows = fit.rows & (block != k)
            dropped = self._columns_to_drop(rows)
            columns = tuple(name for name in fit.columns if name not in dropped)
            try:
                found = Route.of(self._fit(False, rows, columns, None)).coefficients().estimates()
                moves[k] = found.coef[list(found.names).index(self.effect)] - fit.coef
            except ValueError:
                continue
        return moves


def _numbers_in(table: pd.DataFrame) -> list[Floats]:
    numbers = table.select_dtypes(["number", "bool"], exclude="timedelta")
    return [column.to_numpy(float, na_value=np.nan) for _, column in numbers.items()]


def _is_product(X: pd.DataFrame, name: str, effect: str, measures: list[Floats]) -> bool:
    """Whether the column `name` is the product of the column `effect` with something else.

    A formula's name for the column shows that. One that was made by hand or in I() is recognised by
    its values. `measures` are the columns that the other factor could be.
    """
    if set(effect.split(":")) < set(name.split(":")):
        return True
    if re.search(r"\](:|$)", name):
        # The column is a level's indicator or a product with one, so its name would have shown the
        # effect if that were a factor.
        return False
    column, arm = X[name].to_numpy(float), X[effect].to_numpy(float)
    is_off = arm == 0
    if is_off.mean() > 0.1:
        is_plain = ":" not in name and np.mean(column != 0) > 0.1
        return bool(is_plain and not column[is_off].any())
    # Arms that are coded 1 and 2 put no zeros in a product, so try each possible other factor.
    return any(np.allclose(column, arm * measure, rtol=1e-6, atol=0) for measure in measures)


def _redundant(X: pd.DataFrame) -> set[str]:
    """The columns that are constant, or that the earlier ones determine."""
    values = X.to_numpy(float)
    values = safe_ratio(values - values[:1], np.ptp(values, axis=0) if len(values) else 0)
    values -= safe_ratio(values.sum(axis=0), len(values))
    products = values.T @ values
    whole = np.diag(products).copy()
    dropped = set()
    for k, name in enumerate(X):
        if products[k, k] <= 1e-9 * whole[k]:
            dropped.add(str(name))
        else:
            products = products - np.outer(products[k], products[k]) / products[k, k]
    return dropped
