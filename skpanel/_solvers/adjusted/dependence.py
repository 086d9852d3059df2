"""The derivatives of a quantity with respect to what a model has fitted."""

from dataclasses import dataclass, field

from ..._utils.typing import Floats
from ..completion import Stretches

# Sets of stretches, each with a derivative for every stretch.
Slopes = list[tuple[Stretches, Floats]]


@dataclass(frozen=True, eq=False)
class Dependence:
    """How a quantity depends on a fit. The derivatives of two dependences can be added."""

    # In the mean count of each stretch at an exposure of 1, and in each log frailty variance.
    means: Slopes = field(default_factory=list)
    in_variance: Floats | float = 0.0
    # For a joint frailty model: in the frailty's power; in the cumulative hazard of death over each
    # stretch; and in the logarithm of each subject's own, over the time that it was followed.
    in_power: Floats | float = 0.0
    hazards: Slopes = field(default_factory=list)
    in_log_hazard: Floats | float = 0.0

    def __add__(self, other: "Dependence") -> "Dependence":
        return Dependence(**{name: own + vars(other)[name] for name, own in vars(self).items()})

    def times(self, factor: float) -> "Dependence":
        """The dependence of the quantity multiplied by a constant."""
        return Dependence(
            [(stretches, factor * by) for stretches, by in self.means],
            factor * self.in_variance,
            factor * self.in_power,
            [(stretches, factor * by) for stretches, by in self.hazards],
            factor * self.in_log_hazard,
        )
