"""Permutation p-values, for groups too small for the normal law."""

from collections.abc import Callable

import numpy as np

from .._cautions import Caution, WarningKind
from .._utils.messages import Either
from .._utils.parallel import as_generator
from .._utils.typing import Flags, Ints, Seed
from ..data._flat_table import Panel
from ..exceptions import SmallSampleWarning
from ._statistics import Effects, extremeness

# The normal law is safe if every group has this many subjects with events.
SAFE = 50
# Permuting stops after the first number of permutations, or as soon as the second number of them
# are as extreme as the data.
MOST, ENOUGH = 1999, 100

ONE_SMALL_GROUP = WarningKind(
    "one-small-group",
    SmallSampleWarning,
    meaning="A permutation test rejected, and one group has fewer than 20 subjects and at most a "
    "third as many as another. The test can then reject because the small group's counts are more "
    "variable, although its mean is the same.",
    finding="One group has only {smallest} {smallest:subject|subjects} against {largest}. If its "
    "counts are also the more dispersed, this p-value is too small.",
    cures=[
        Either(
            "Confirm it with PoissonLikelihoodRegressor.",
            "Confirm it with `skpanel fit --model poisson-likelihood`.",
        )
    ],
)


def is_small(panel: Panel, group: Ints) -> bool:
    """Whether some group has too few subjects with events for the asymptotic p-value."""
    return bool(np.bincount(group, panel.total > 0).min() < SAFE)


class Permutation:
    """A job that shuffles the group labels once, and returns how extreme the statistic is then.

    For a given seed, the result does not depend on the order of the subjects.
    """

    def __init__(
        self, statistic: Callable[[Ints], Effects], panel: Panel, group: Ints, alternative: str
    ) -> None:
        self.statistic = statistic
        self.alternative = alternative
        self.labels = group[np.lexsort((group, np.bincount(group)[group]))]
        self.place = np.argsort(np.argsort(panel.record_ranks()))

    def __call__(self, rng: np.random.Generator) -> float:
        effects = self.statistic(rng.permutation(self.labels)[self.place])
        try:
            return extremeness(effects.contrasts(), self.alternative).max()
        except ValueError:
            # Counting a grouping without variance as extreme keeps the test valid.
            return np.inf


def as_extreme(permuted: list[float], observed: float) -> Flags:
    """Whether each permuted statistic is at least the observed one, allowing for rounding."""
    return np.array(permuted) >= observed - 1e-10


def sequential_p_value(
    run: Callable[..., list[float]], observed: float, seed: Seed
) -> tuple[float, int]:
    """Besag and Clifford's exact p-value, and the number of permutations that it used.

    It stops early when the p-value is large. `run` returns the statistics of a given number of
    permutations.
    """
    rng = as_generator(0 if seed is None else seed)
    permuted: list[float] = []
    while len(permuted) < MOST:
        size = min(max(len(permuted) // 2, 2 * ENOUGH), MOST - len(permuted))
        permuted += run(size, random_state=rng)
        hits = np.flatnonzero(as_extreme(permuted, observed))
        if len(hits) >= ENOUGH:
            n_used = int(hits[ENOUGH - 1]) + 1
            return ENOUGH / n_used, n_used
    return (1 + len(hits)) / (1 + MOST), MOST


def check_group_sizes(group: Ints, p_value: float) -> list[Caution]:
    """Warn if a permutation test rejects while one group is small beside another.

    Permuting tests that the groups are alike in every way, so it can reject for unequal variances
    alone.
    """
    sizes = np.bincount(group)
    if p_value > 0.05 or sizes.min() >= 20 or sizes.max() < 3 * sizes.min():
        return []
    return [ONE_SMALL_GROUP(smallest=int(sizes.min()), largest=int(sizes.max()))]
