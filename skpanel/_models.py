"""The one table of the models, and of what each offers.

The package's exports, the command's flags, the report and the manual's list of estimators are all
made from it. It names each class and does not import it, so that ``skpanel --help`` needs no NumPy.
A new estimator takes an entry in `MODELS`, and an import below for type checkers.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .accelerated._regressor import AcceleratedMeanRegressor as AcceleratedMeanRegressor
    from .inference._multiplier import MultiplierBootstrap as MultiplierBootstrap
    from .inference._smoothed import SmoothedBootstrap as SmoothedBootstrap
    from .inference._weights import Bootstrap as Bootstrap
    from .inference._weights import RandomWeighting as RandomWeighting
    from .joint._regressor import JointPanelRegressor as JointPanelRegressor
    from .meta._calibrated import CalibratedRankRegressor as CalibratedRankRegressor
    from .meta._flexible import FlexibleMeanRegressor as FlexibleMeanRegressor
    from .nonparametric._comparison import MeanFunctionTest as MeanFunctionTest
    from .nonparametric._mean_function import MeanFunction as MeanFunction
    from .proportional._equations import HuSunWeiRegressor as HuSunWeiRegressor
    from .proportional._equations import SunWeiRegressor as SunWeiRegressor
    from .proportional._fixed_effects import FixedEffectsRegressor as FixedEffectsRegressor
    from .proportional._gamma_frailty import GammaFrailtyRegressor as GammaFrailtyRegressor
    from .proportional._informative import AugmentedEquationRegressor as AugmentedEquationRegressor
    from .proportional._informative import (
        ConditionalLikelihoodRegressor as ConditionalLikelihoodRegressor,
    )
    from .proportional._joint_frailty import JointFrailtyRegressor as JointFrailtyRegressor
    from .proportional._likelihood import PoissonLikelihoodRegressor as PoissonLikelihoodRegressor
    from .proportional._likelihood import PseudoLikelihoodRegressor as PseudoLikelihoodRegressor
    from .rank._correlation import RankCorrelationRegressor as RankCorrelationRegressor
    from .rank._weighted import WeightedRankRegressor as WeightedRankRegressor

PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True)
class Listed:
    """A public class, by its name and by the module of the package in which it is defined."""

    class_name: str
    module: str

    def load(self) -> type:
        return getattr(import_module(f"{PACKAGE}.{self.module}"), self.class_name)


@dataclass(frozen=True, kw_only=True)
class ResamplerEntry(Listed):
    # The value of --errors that chooses it.
    flag: str
    # What a report calls its resamples, as in "200 bootstrap resamples".
    draws: str


RANDOM_WEIGHTING = ResamplerEntry(
    "RandomWeighting", "inference._weights", flag="random-weighting", draws="random weightings"
)
BOOTSTRAP = ResamplerEntry(
    "Bootstrap", "inference._weights", flag="bootstrap", draws="bootstrap resamples"
)
SMOOTHED_BOOTSTRAP = ResamplerEntry(
    "SmoothedBootstrap",
    "inference._smoothed",
    flag="smoothed-bootstrap",
    draws="smoothed bootstrap resamples",
)
MULTIPLIER_BOOTSTRAP = ResamplerEntry(
    "MultiplierBootstrap",
    "inference._multiplier",
    flag="multiplier",
    draws="draws of normal multipliers",
)
RESAMPLERS = (RANDOM_WEIGHTING, BOOTSTRAP, SMOOTHED_BOOTSTRAP, MULTIPLIER_BOOTSTRAP)


@dataclass(frozen=True)
class Scale:
    """The words with which reports describe a model's exp(coefficient), such as "mean ratio"."""

    # The command's name for such ratios, and the heading of their column in a report.
    ratios: str
    heading: str
    meaning: str
    # The words around a ratio in a sentence, and those for a ratio below 1 and above 1.
    phrase: str
    less: str = "fewer"
    more: str = "more"


MEAN_RATIO = Scale(
    "mean ratios",
    "Mean ratio",
    "A mean ratio of 0.8 is 20% fewer events over the same time, and 1 is no difference.",
    "{} times as many events",
)
AMONG_SURVIVORS = Scale(
    "mean ratios",
    "Mean ratio among survivors",
    "A mean ratio of 0.8 is 20% fewer events among those still alive, and 1 is no difference.",
    "{} times as many events, among survivors,",
)
TIME_RATIO = Scale(
    "time ratios",
    "Time ratio",
    "A time ratio of 0.5 is the same course of events at half the speed, and 1 is no difference.",
    "events that came {} times as fast",
    "slower",
    "faster",
)


@dataclass(frozen=True, kw_only=True)
class ModelEntry(Listed):
    """One estimator's entry in the table of models: its names, assumptions and abilities.

    ``tests/test_models.py`` checks each claim against the class.
    """

    # What a report calls it, after "the"; and the sentences that say what it assumes.
    name: str
    assumes: str
    # The value of --model that chooses it, or None if only Python can.
    flag: str | None = None
    # A key of the references in ``reporting/_references.py``.
    reference: str | None = None
    # None if its coefficients are only a direction, or if it has none.
    scale: Scale | None = MEAN_RATIO
    # Whether a fit has standard errors of its own; and the resampler that suits it.
    has_closed_form: bool = False
    resampler: ResamplerEntry = BOOTSTRAP
    # Whether it predicts mean counts, and whether adjusted means then need no resamples.
    has_means: bool = False
    has_closed_form_means: bool = False
    # Whether it takes the interval layout. The command lets such a model go without covariates.
    takes_intervals: bool = False
    # Whether it forecasts; and whether `dropout_sensitivity` can draw the counts of those who left.
    forecasts: bool = False
    completes_counts: bool = False
    # Whether a report fits it beside the main model; and whether only if there were deaths.
    is_second_opinion: bool = False
    needs_terminal_events: bool = False

    @property
    def needs_resampler(self) -> bool:
        """Whether the model estimates ratios, but needs resampling to give them intervals."""
        return self.scale is not None and not self.has_closed_form


_MULTIPLIES = "Each covariate multiplies the mean count by one factor at all times."
_UNINFORMATIVE = (
    "Visits and leaving do not depend on a subject's proneness to events, or its counts."
)
_INFORMATIVE = (
    "Visits and leaving may depend on a subject's proneness to events, but not on its counts."
)
_PROPORTIONAL_VISITS = "Covariates may change how often a subject is seen, but not when."
_RISES = "The mean count rises with a weighted sum of the covariates, in any way"

MODELS = (
    ModelEntry(
        "GammaFrailtyRegressor",
        "proportional._gamma_frailty",
        flag="gamma-frailty",
        name="gamma frailty model",
        assumes=f"{_MULTIPLIES} Each subject has its own proneness to events. Visits and leaving "
        "may depend on the counts seen so far, but on nothing unseen.",
        has_closed_form=True,
        has_means=True,
        has_closed_form_means=True,
        takes_intervals=True,
        forecasts=True,
        completes_counts=True,
        is_second_opinion=True,
    ),
    ModelEntry(
        "JointFrailtyRegressor",
        "proportional._joint_frailty",
        flag="joint-frailty",
        name="joint frailty model",
        assumes="Each covariate multiplies a living subject's rate of events by one factor, and "
        "its hazard of the terminal event by another. Each subject has its own proneness to "
        "events, which may raise that hazard too. Visits and other leaving may depend on the "
        "counts seen so far, but on nothing unseen.",
        reference="Liu2004",
        has_closed_form=True,
        has_means=True,
        has_closed_form_means=True,
        takes_intervals=True,
        forecasts=True,
        is_second_opinion=True,
        needs_terminal_events=True,
    ),
    ModelEntry(
        "PoissonLikelihoodRegressor",
        "proportional._likelihood",
        flag="poisson-likelihood",
        name="Poisson likelihood",
        assumes=f"{_MULTIPLIES} {_UNINFORMATIVE}",
        reference="Wellner2007",
        has_closed_form=True,
        has_means=True,
        has_closed_form_means=True,
        takes_intervals=True,
        forecasts=True,
        completes_counts=True,
        is_second_opinion=True,
    ),
    ModelEntry(
        "FixedEffectsRegressor",
        "proportional._fixed_effects",
        flag="fixed-effects",
        name="fixed effects model",
        assumes=f"{_MULTIPLIES} Only comparisons within a level of the absorbed labels, or within "
        "a subject, count. Covariates, visits and leaving do not respond to the counts.",
        has_closed_form=True,
        has_means=True,
        takes_intervals=True,
        forecasts=True,
    ),
    ModelEntry(
        "PseudoLikelihoodRegressor",
        "proportional._likelihood",
        flag="pseudo-likelihood",
        name="pseudo-likelihood",
        assumes=f"{_MULTIPLIES} {_UNINFORMATIVE}",
        reference="Zhang2002",
        has_closed_form=True,
        has_means=True,
    ),
    ModelEntry(
        "AugmentedEquationRegressor",
        "proportional._informative",
        flag="augmented-equation",
        name="augmented equations",
        assumes=f"{_MULTIPLIES} {_INFORMATIVE}",
        reference="Wang2013",
        has_means=True,
        is_second_opinion=True,
    ),
    ModelEntry(
        "ConditionalLikelihoodRegressor",
        "proportional._informative",
        flag="conditional-likelihood",
        name="conditional likelihood",
        assumes=f"{_MULTIPLIES} {_INFORMATIVE}",
        reference="Huang2006",
        has_means=True,
    ),
    ModelEntry(
        "SunWeiRegressor",
        "proportional._equations",
        flag="sun-wei",
        name="Sun–Wei equations",
        assumes=f"{_MULTIPLIES} {_UNINFORMATIVE} They depend on the covariates only as the model "
        "adjusts.",
        reference="Sun2000",
        has_closed_form=True,
    ),
    ModelEntry(
        "HuSunWeiRegressor",
        "proportional._equations",
        flag="hu-sun-wei",
        name="Hu–Sun–Wei equations",
        assumes=f"{_MULTIPLIES} {_UNINFORMATIVE} Visit times are shared, or their rate is "
        "modelled.",
        reference="Hu2003",
        has_closed_form=True,
    ),
    ModelEntry(
        "AcceleratedMeanRegressor",
        "accelerated._regressor",
        flag="accelerated-mean",
        name="accelerated mean model",
        assumes="Each covariate speeds up or slows down the whole course of events. "
        f"{_INFORMATIVE}",
        reference="Chiou2018",
        scale=TIME_RATIO,
        resampler=SMOOTHED_BOOTSTRAP,
        has_means=True,
        is_second_opinion=True,
    ),
    ModelEntry(
        "WeightedRankRegressor",
        "rank._weighted",
        flag="weighted-rank",
        name="rank test",
        assumes=f"{_RISES}, so there is a sign and no size. {_PROPORTIONAL_VISITS}",
        reference="Liu2020",
        scale=None,
        resampler=RANDOM_WEIGHTING,
        is_second_opinion=True,
    ),
    ModelEntry(
        "JointPanelRegressor",
        "joint._regressor",
        flag="joint",
        name="joint model",
        assumes="Among survivors, each covariate multiplies the mean count by one factor. Counts, "
        f"visits and the terminal event may be linked in any way. {_PROPORTIONAL_VISITS}",
        reference="Zhou2017",
        scale=AMONG_SURVIVORS,
        resampler=MULTIPLIER_BOOTSTRAP,
        is_second_opinion=True,
        needs_terminal_events=True,
    ),
    ModelEntry(
        "RankCorrelationRegressor",
        "rank._correlation",
        name="rank correlation model",
        assumes="Each subject has one response, perhaps censored, which rises in any way with a "
        "weighted sum of the covariates and an independent error.",
        scale=None,
        resampler=RANDOM_WEIGHTING,
    ),
    ModelEntry(
        "CalibratedRankRegressor",
        "meta._calibrated",
        name="calibrated rank model",
        assumes=f"{_RISES}, and with time. {_UNINFORMATIVE}",
        scale=None,
        has_means=True,
    ),
    ModelEntry(
        "FlexibleMeanRegressor",
        "meta._flexible",
        name="flexible mean model",
        assumes="The covariates together multiply the mean count by one factor at all times, "
        f"which may be any function of them. {_UNINFORMATIVE}",
        scale=None,
        has_means=True,
        takes_intervals=True,
    ),
    ModelEntry(
        "MeanFunction",
        "nonparametric._mean_function",
        name="mean function",
        assumes=f"The mean count may follow any course in time. {_UNINFORMATIVE}",
        reference="Wellner2000",
        scale=None,
        has_means=True,
        takes_intervals=True,
    ),
    ModelEntry(
        "MeanFunctionTest",
        "nonparametric._comparison",
        name="test of equal mean functions",
        assumes=f"The mean count may follow any course in time. {_UNINFORMATIVE} Unless the "
        "method is the likelihood, the groups have the same pattern of visits.",
        scale=None,
        takes_intervals=True,
    ),
)
MODEL_OF_FLAG = {entry.flag: entry for entry in MODELS if entry.flag is not None}
RESAMPLER_OF_FLAG = {entry.flag: entry for entry in RESAMPLERS}


def model_flags(**offers: bool) -> list[str]:
    """The values of --model for the models with these properties, as in ``forecasts=True``.

    Each keyword is a field of ModelEntry.
    """
    return [
        flag
        for flag, entry in MODEL_OF_FLAG.items()
        if all(getattr(entry, name) == value for name, value in offers.items())
    ]
