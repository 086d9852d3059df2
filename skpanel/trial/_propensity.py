"""Propensity scores: each subject's chance of its arm, and how well weighting balances the arms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LogisticRegression
from sklearn.utils.validation import has_fit_parameter

from .._cautions import WarningKind, warn
from .._solvers.adjusted.errors import LogisticScores
from .._utils.arrays import safe_ratio
from .._utils.messages import Text, message_of
from .._utils.sklearn_versions import penalty_of
from .._utils.typing import Flags, Floats, Ints
from ..base import Columns, Route, fit_transformers
from ..data._covariates import as_dense
from ..data._faults import brief
from ..data._frames import is_frame, to_pandas
from ..exceptions import (
    ExtrapolationWarning,
)
from ._arms import Arms
from ._fitted_trial import FittedTrial

# A subject whose chance of some arm is below this could not have been in it.
NO_CHANCE = 1e-8
# Overlap is poor if more than POOR_SHARE of the subjects have less than SLIGHT times an arm's
# usual chance of being in it.
SLIGHT, POOR_SHARE = 0.1, 0.05

POOR_OVERLAP = WarningKind(
    "poor-overlap",
    ExtrapolationWarning,
    meaning="By the propensity model, over 5% of the subjects were very unlikely to be in one of "
    "the arms. Few subjects like them were seen in that arm, so the means rest on those few or on "
    "the model, and the intervals may be too narrow.",
    finding="The levels of {by!r} overlap poorly: {share:.0%} of the subjects have under a tenth "
    "of the usual chance of some level, most often of {level!r}. {standing_out}The means then rest "
    "on a few subjects or on the model, and their intervals may be too narrow.",
    cures=["Keep only the subjects who could well have had any level."],
)


@dataclass(frozen=True, eq=False)
class Propensity:
    """A fitted model of each subject's chance of each arm. Its arrays are by subject."""

    arms: Arms
    # The name of the classifier, and the columns that it saw.
    classifier: str
    seen: pd.DataFrame
    # The subjects' own weights, and how many subjects each stands for.
    weight: Floats
    copies: Floats
    # The chance of each arm; (n_subjects, n_arms)
    chances: Floats
    # None unless the classifier is a logistic regression, the only one whose fit the standard
    # errors can allow for.
    scores: LogisticScores | None

    @classmethod
    def of(cls, classifier: BaseEstimator, trial: FittedTrial, arms: Arms) -> "Propensity":
        """Fit the classifier to predict the arm from the rest of each subject's first row."""
        if not hasattr(classifier, "predict_proba"):
            raise ValueError(
                "propensity must be a scikit-learn classifier with predict_proba, or a pipeline "
                f"that ends in one, such as LogisticRegression(); got {type(classifier).__name__}."
            )
        table = trial.table.iloc[trial.first_rows()].drop(columns=arms.column.name)
        if table.columns.empty:
            raise ValueError(
                f"X has no column but {arms.name!r}, so a propensity has nothing to go on. Add the "
                "columns that the choice of arm may have depended on."
            )
        study, arm = trial.refit.study, arms.of_subject
        try:
            fit, seen = _fitted(clone(classifier), table, arm, study.subject_weight)
        except ValueError as error:
            message = (
                "The propensity, which is fitted to the columns {columns}, failed. Choose and code "
                "them with a formula. It said: {reason}"
            )
            raise ValueError(
                Text(message, columns=list(table), reason=message_of(error))
            ) from error
        chances = fit.model.predict_proba(seen)
        named = _as_table(seen, fit.with_labels)
        scores = None
        if type(fit.model) is LogisticRegression:
            scores = _logistic_scores(named.to_numpy(float), arm, chances, penalty_of(fit.model))
        kind = type(fit.model).__name__
        found = cls(arms, kind, named, study.subject_weight, study.copies, chances, scores)
        found._check_chances(trial.ids())
        return found

    @property
    def inverse_chance(self) -> Floats:
        """The inverse of each subject's chance of the arm that it was in."""
        return 1 / self.chances[np.arange(len(self.chances)), self.arms.of_subject]

    def _check_chances(self, ids: pd.Index) -> None:
        """Refuse a fit that gives some subject no chance of some arm."""
        name, levels = self.arms.name, self.arms.levels
        subject, arm = np.unravel_index(self.chances.argmin(), self.chances.shape)
        if self.chances[subject, arm] < NO_CHANCE:
            is_barred = self.chances[:, arm] < NO_CHANCE
            others = f" and {is_barred.sum() - 1:,} more" if is_barred.sum() > 1 else ""
            raise ValueError(
                f"The propensity gives subject {brief(ids[int(subject)])!r}{others} no chance of "
                f"{name!r} being {levels[arm]!r}, so nobody at that level can stand for them. "
                f"{self._standing_out(is_barred)}Leave out the subjects who could have had only "
                "one level, or use a simpler propensity."
            )

    def _standing_out(self, is_marked: Flags) -> str:
        """A sentence that names the column in which the marked subjects differ most from the rest.

        It is empty if every subject is marked.
        """
        if is_marked.all():
            return ""
        gap = (self.seen[is_marked].mean() - self.seen[~is_marked].mean()) / self.seen.std()
        k = int(gap.abs().fillna(0).argmax())
        return f"They stand out most by {'high' if gap.iloc[k] > 0 else 'low'} {gap.index[k]!r}. "

    def warn_of_overlap(self) -> None:
        name, levels = self.arms.name, self.arms.levels
        share = self.weight / self.weight.sum()
        is_unlikely = self.chances < SLIGHT * (share @ self.chances)
        if (poor := share @ is_unlikely.any(axis=1)) > POOR_SHARE:
            worst = int(np.argmax(share @ is_unlikely))
            marks = self._standing_out(is_unlikely[:, worst])
            warn(POOR_OVERLAP(by=name, share=float(poor), level=levels[worst], standing_out=marks))

    def effective_sizes(self) -> Floats:
        """For each arm, the number of equally weighted subjects that would be as precise."""
        weight = self.weight * self.inverse_chance
        arm = self.arms.of_subject
        return np.bincount(arm, weight) ** 2 / np.bincount(arm, weight**2 / self.copies)

    def balance(self) -> pd.DataFrame:
        """The standardised difference of each column between each arm and the reference.

        It is the difference of their means in pooled standard deviations, before and after
        weighting.
        """
        values, arm = self.seen.to_numpy(float), self.arms.of_subject
        members = np.eye(len(self.arms.levels))[arm].T

        def means(of: Floats, weight: Floats) -> Floats:
            return (members * weight) @ of / (members @ weight)[:, None]

        before, after = (means(values, self.weight * w) for w in (1, self.inverse_chance))
        variance = means((values - before[arm]) ** 2, self.weight)
        spread = np.sqrt((variance[1:] + variance[0]) / 2)
        rows = pd.MultiIndex.from_product(
            [self.seen.columns, self.arms.levels[1:]], names=["column", "level"]
        )
        differences = {
            name: safe_ratio(found[1:] - found[0], spread).T.ravel()
            for name, found in {"before": before, "after": after}.items()
        }
        return pd.DataFrame(differences, index=rows)


def _fitted(
    classifier: BaseEstimator, table: pd.DataFrame, arm: Ints, weight: Floats
) -> tuple[Columns, object]:
    """Fit a classifier or pipeline, and return it with the columns that its last step saw.

    Only the last step is given the weights.
    """
    last, seen = fit_transformers(classifier, table, arm)
    if (weight == 1).all():
        last.fit(seen, arm)
    elif has_fit_parameter(last, "sample_weight"):
        last.fit(seen, arm, sample_weight=weight)
    else:
        raise ValueError(f"{type(last).__name__} takes no sample_weight. Use one that does.")
    route = Route.of(classifier)
    columns = route.columns if route.model is last else Columns(last)
    return columns, seen


def _as_table(seen: object, names: list[str]) -> pd.DataFrame:
    """The classifier's columns as numbers, with indicators for labels and the mean for blanks."""
    table = to_pandas(seen) if is_frame(seen) else pd.DataFrame(as_dense(seen), columns=names)
    table = pd.get_dummies(table.infer_objects(), dtype=float).astype(float)
    return table.fillna(table.mean()).reset_index(drop=True)


def _logistic_scores(values: Floats, arm: Ints, chances: Floats, strength: float) -> LogisticScores:
    """Each subject's scores in a logistic regression of the arm, whose penalty has this strength.

    The columns are standardised first, so that their units do not affect a projection on the
    scores.
    """
    spread = values.std(axis=0)
    design = np.column_stack([np.ones(len(arm)), safe_ratio(values - values.mean(axis=0), spread)])
    residuals = (np.eye(chances.shape[1])[arm] - chances)[:, 1:]
    scores = (residuals[:, :, None] * design[:, None, :]).reshape(len(arm), -1)
    penalty = np.append(0, safe_ratio(strength, spread**2))
    return LogisticScores(scores, np.tile(penalty, residuals.shape[1]))
