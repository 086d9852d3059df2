"""Resamples as weights on the rows of a study."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import FitFailedWarning

from ..._cautions import warn
from ..._utils.typing import Floats
from ...data._study import Study

# Given how many subjects each unit stands for, the number of them in a resample.
Draw = Callable[[np.random.Generator, Floats], Floats]


def draw_with_replacement(rng: np.random.Generator, copies: Floats) -> Floats:
    n = len(copies)
    if (copies == 1).all():
        return np.bincount(rng.integers(n, size=n), minlength=n).astype(float)
    return rng.multinomial(round(copies.sum()), copies / copies.sum()).astype(float)


def draw_exponential(rng: np.random.Generator, copies: Floats) -> Floats:
    if not np.count_nonzero(copies != 1):
        # The same numbers, several times faster.
        return rng.standard_exponential(len(copies))
    return rng.standard_gamma(copies)


@dataclass(frozen=True)
class Weights:
    """Draws a weight for each row of a study, which is that of its subject or cluster."""

    draw: Draw
    study: Study

    def multiples(self, rng: np.random.Generator) -> Floats:
        unit, copies = self.study.units
        return (self.draw(rng, copies) / copies)[unit]

    def __call__(self, rng: np.random.Generator) -> Floats:
        return self.multiples(rng) * self.study.weight

    def each(self, rngs: Iterable[np.random.Generator]) -> Floats:
        """The same with each generator, as rows."""
        unit, copies = self.study.units
        draws = np.array([self.draw(rng, copies) for rng in rngs])
        return (draws / copies).take(unit, axis=1) * self.study.weight


@dataclass(frozen=True, eq=False)
class Draws:
    """The weights of resamples that were fitted, kept as the seeds that give them."""

    draw: Draw
    seeds: list[np.random.SeedSequence]

    def weights(self, study: Study) -> Iterator[Floats]:
        """In each resample of the study that was resampled."""
        return map(Weights(self.draw, study), map(np.random.default_rng, self.seeds))


def report_failures(failures: list[str], n_resamples: int, keeps_everyone: bool = True) -> None:
    if not failures:
        return
    reason = Counter(failures).most_common(1)[0][0]
    if not keeps_everyone:
        reason += " If only resamples have that fault, use RandomWeighting, which keeps everyone."
    counted = f"{len(failures)} of {n_resamples} resamples failed"
    if 2 * len(failures) > n_resamples or n_resamples - len(failures) < 2:
        raise ValueError(f"{counted}, too many for standard errors. The usual reason: {reason}")
    warn(
        f"{counted} and are left out, so the standard errors may be too small. The usual reason: "
        f"{reason}",
        category=FitFailedWarning,
    )
