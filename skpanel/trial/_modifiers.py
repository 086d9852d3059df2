"""Effect modifiers: the columns by which a model lets the arm's effect differ."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.typing import Floats
from ..data._y_split import PERIOD
from ..formula import levels_of
from ..formula._table import holds_numbers
from ._fitted_trial import FittedTrial
from ._standardised import Subgroup

# A column of numbers with more values than this is cut into thirds.
MOST_VALUES = 6


@dataclass(frozen=True, eq=False)
class Modifier:
    """A column that interacts with the arm, and the subgroups in which to report the effect."""

    column: Hashable
    # The keys are labels such as "stage = mild" or "age above 60".
    subgroups: dict[str, Subgroup]
    # Whether the column marks the time after some change. Its two subgroups are then the time
    # before and the time after, in that order.
    is_before_and_after: bool

    @classmethod
    def of(cls, trial: FittedTrial, name: Hashable) -> "Modifier":
        column = trial.table[name]
        if holds_numbers(column) and column.nunique() > MOST_VALUES:
            return cls(name, _thirds(name, column), False)
        in_turn = _before_and_after(trial, column)
        levels = in_turn or levels_of(column)
        subgroups = {f"{name} = {_written(level)}": Subgroup(name, (level,)) for level in levels}
        return cls(name, subgroups, in_turn is not None)


def modifiers_of(
    trial: FittedTrial, by: Hashable, steps: Callable[[pd.DataFrame], Floats]
) -> list[Modifier]:
    """Find the columns of X that interact with the arm `by` in the model.

    Given a table like X, `steps` returns the change in each row's model columns when the row is
    moved between the arms. A column modifies the effect if shuffling it alters those changes.
    """
    table = trial.table
    own = steps(table)
    if np.allclose(own, own[:1]):
        return []
    order = np.random.default_rng(0).permutation(len(table))
    found = []
    for name in table.columns.drop([by]):
        shuffled = table.copy(deep=False)
        shuffled[name] = table[name].array[order]
        try:
            is_used = not np.allclose(steps(shuffled), own)
        except ValueError:
            # A term such as log(a - b) may be undefined for other pairs than the data's.
            continue
        if is_used:
            found.append(Modifier.of(trial, name))
    return found


def _written(level: Hashable) -> str:
    return f"{level:.12g}" if isinstance(level, float) else str(level)


def _thirds(name: Hashable, column: pd.Series) -> dict[str, Subgroup]:
    """Subgroups that cut a numeric column at its tertiles; only two if it has many ties."""
    values = column.to_numpy(float)
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower"))
    cuts = cuts[cuts < values.max()]
    if len(cuts) == 0:
        cuts = np.unique(values)[-2:-1]
    edges = [-np.inf, *cuts.tolist(), np.inf]
    labels = [f"{name} up to {cuts[0]:.4g}"]
    labels += [f"{name} above {cuts[0]:.4g} and up to {cut:.4g}" for cut in cuts[1:]]
    labels.append(f"{name} above {cuts[-1]:.4g}")
    return {
        label: Subgroup(name, bounds=(edges[k], edges[k + 1])) for k, label in enumerate(labels)
    }


def _before_and_after(trial: FittedTrial, column: pd.Series) -> list | None:
    """The column's two values in order of time, if it marks the time before and after a change.

    That is so if most subjects go from one value to the other, and none goes back. The periods of
    `split_intervals` do not count, since they only cut up a trial that began at time 0.
    """
    panel = trial.panel
    is_cut = column.name == PERIOD and str(levels_of(column)[0]).startswith("0 to ")
    if panel.has_one_run_each or column.nunique() != 2 or is_cut:
        return None
    code, values = pd.factorize(column.iloc[panel.row])
    changes = np.diff(code)[np.diff(panel.series) == 0]
    changes = changes[changes != 0]
    if 2 * len(changes) <= panel.series.max() + 1 or np.ptp(changes) > 0:
        return None
    return values.tolist()[:: changes[0]]
