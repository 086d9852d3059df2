"""The test of whether terminal events, such as deaths, mislead a model that takes them as drop-out.

If the frail die first, a subject's fate tells of its frailty. To first order, its mean count given
that fate is the usual mean times 1 + κ (d − H), where d is 1 if it died and H is its cumulative
hazard. So the residual d − H is added to the fitted mean as a column. Its score tests the link κ,
and one Newton step shows how far the coefficients would move if the link were allowed for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._cautions import WarningKind
from ..._utils.arrays import renumbered, safe_ratio
from ..._utils.messages import Either, Template, Text, joined
from ..._utils.typing import Flags, Floats
from ...data._flat_table import Panel, Response
from ...data._study import Study
from ...exceptions import AssumptionWarning
from ..curves import MeanCurve
from ..likelihood.deaths.hazard import Deaths
from .counts import Counts, new_counts
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .frailty_fit import MOVED, TOL
from .score import Scores, roughly_fitted

# With fewer deaths than this, the score is far from normal and there is no test.
FEWEST_DEATHS = 10
# The hazard must differ with a column at this level, which is shared among the columns. It is
# looser than LEVEL, since the link must be significant as well.
HAZARD_LEVEL = 0.05
# With a frailty of this variance, every subject with a visit has about the same weight.
EQUAL_WEIGHTS = 100.0

_LINKED = (
    "Subjects with {linked} events are likelier to have a terminal event, such as death ({p}), and "
    "this model takes the {n_deaths:,.0f} terminal events as drop-out."
)
_MOVES_COEFFICIENT = (
    " The hazard also differs with {columns:list}, so the survivors are not comparable. That "
    "shifts the effect of {column!r} towards {towards} events, by about {shift:.1f} standard "
    "errors."
)
_MOVES_MEAN = (
    " So its mean follows the survivors, and is {side} what it would be if nobody died, by about "
    "{shift:.1f} standard errors. Nor is it the mean count that really happens."
)
_ONLY_BASELINE = (
    "That biases the baseline, but does not clearly move a coefficient, which it can do only if "
    "the hazard differs with a covariate."
)
USE_JOINT = "Use {estimator:JointFrailtyRegressor}, which models them with the counts."
FOR_RATIOS = (
    "Use {estimator:JointFrailtyRegressor}, which models them with the counts. It takes covariates "
    "to multiply the rate, so its coefficients are logarithms of rate ratios."
)
FOR_LEVELS = Either(
    "Use JointFrailtyRegressor, which models them with the counts. It cannot absorb a column, so "
    "code that one as indicators or, if it has many labels, pass it as groups.",
    "Use --model joint-frailty, which models them with the counts. It cannot absorb a column, so "
    "name that one in --covariates and --categorical or, if it has many labels, in --cluster.",
)
FOR_GROUPS = Either(
    "Test the groups with JointFrailtyRegressor, which models them with the counts.",
    "Test the groups with `skpanel fit --model joint-frailty`, with their column in --covariates.",
)
FOR_SCENARIOS = Either(
    "Every scenario has that bias. Take the effect from the summary of a JointFrailtyRegressor.",
    "Every scenario has that bias. Take the effect from `skpanel fit --model joint-frailty`.",
)
FOR_VISITS = "If frail subjects are also seen more often, use {estimator:JointPanelRegressor}."
DEATHS_AS_DROP_OUT = WarningKind(
    "deaths-as-drop-out",
    AssumptionWarning,
    meaning="A subject's rate of events is linked to its hazard of a terminal event, such as "
    "death, so the survivors are a selected group. That biases a mean curve. If the hazard differs "
    "with a covariate, it biases that coefficient too: a treatment that only kills the frail seems "
    "to prevent events.",
    finding=_LINKED + _MOVES_COEFFICIENT,
    cures=[USE_JOINT, FOR_RATIOS, FOR_LEVELS, FOR_GROUPS, FOR_SCENARIOS, FOR_VISITS],
)


@dataclass(frozen=True, eq=False)
class _Mortality:
    """What a proportional hazards model of the deaths alone says of a study."""

    n_deaths: float
    # For each run of the study, its subject's d − H.
    residual: Floats
    # For each column of the study, whether the hazard clearly differs with it.
    differs: Flags

    @classmethod
    def of(cls, study: Study[Panel]) -> "_Mortality | None":
        """Fit the hazard to all subjects, with those who had no visit. None if too few died."""
        lives, given = study.lifetimes, study.given
        if lives is None or given is None:
            return None
        lives = lives.select((given.weight[lives.row] > 0) & (lives.stop > lives.start))
        if not lives.died.any():
            return None
        weight, owner = given.weight[lives.row[lives.is_first]], lives.owner[lives.is_first]
        if study.probability:
            weight = weight / weight.mean()
        died = np.bincount(renumbered(lives.owner), lives.died) > 0
        copies = np.ones(len(weight)) if study.probability else np.maximum(weight, 1)
        if (n_deaths := float(copies @ died)) < FEWEST_DEATHS:
            return None

        everyone: Study = Study(
            np.empty((len(died), 0)), Response(weight, died), weight, given.names
        )
        lives = replace(lives, owner=renumbered(lives.owner)).with_covariates(given.X)
        deaths = Deaths.of(everyone, lives)
        fit = deaths.without_frailty(TOL)
        # The study may have lost its last subjects, if they had no visit.
        residual = np.zeros(max(owner.max(), study.y.owner.max()) + 1)
        residual[owner] = died - deaths.at_risk.at(fit.point).total

        to_raw = deaths.to_raw()[deaths.columns]
        # This is 1 / n_deaths for frequencies, and allows for the spread of probability weights.
        scale = (weight**2 / copies) @ died / deaths.number**2
        errors = np.sqrt(scale * np.abs(np.diag(to_raw @ fit.inverse @ to_raw.T)))
        p_values = 2 * ndtr(-np.abs(safe_ratio(to_raw @ fit.point, errors)))
        differs = (len(p_values) * p_values <= HAZARD_LEVEL) | deaths.infinite_columns(fit)
        clear = set(compress(compress(given.names, deaths.columns), differs))
        is_clear = np.array([name in clear for name in study.names], dtype=bool)
        return cls(n_deaths, residual[study.y.owner], is_clear)


def check_deaths(
    study: Study[Panel],
    counts: Callable[[], Counts],
    cures: Sequence[Template] = (USE_JOINT,),
    of_mean: bool = False,
) -> list[Finding]:
    """Test whether the counts are linked to the terminal event, and whether that moves the answer.

    `counts` gives the model's fit, and so says how it weights the subjects. The answer is its
    coefficients; or its mean curve, if it has no covariates or `of_mean` is set.
    """
    if (mortality := _Mortality.of(study)) is None or not study.y.count.any():
        return []
    scores = Scores.of(study, counts(), mortality.residual[None])
    test = scores.test_last(1)
    if test.p_value is None:
        return []
    if test.p_value > LEVEL:
        return [Finding("deaths", test.p_value)]
    facts: dict[str, Any] = {
        "linked": "more" if test.z[0] > 0 else "fewer",
        "n_deaths": mortality.n_deaths,
        "p_value": test.p_value,
        "p": in_words(test.p_value),
    }
    seen = Text(_LINKED, **facts)

    if of_mean or not study.names:
        [bias] = _bias(scores, scores.mean_level()[None])
        if abs(bias) <= SIZEABLE:
            return [Finding("deaths", test.p_value, False, seen + " That hardly moves the mean.")]
        facts |= {"side": "below" if bias < 0 else "above", "shift": abs(float(bias))}
        advice = DEATHS_AS_DROP_OUT(finding=_LINKED + _MOVES_MEAN, cures=cures, **facts)
        return [Finding("deaths", test.p_value, True, advice)]

    slopes = np.eye(len(study.names), len(scores.information))
    bias = _bias(scores, study.whitening.to_raw @ slopes) * mortality.differs
    if not (is_moved := np.abs(bias) > MOVED).any():
        return [Finding("deaths", test.p_value, False, joined([seen, _ONLY_BASELINE]))]
    k = int(np.abs(bias).argmax())
    facts |= {"columns": study.named(is_moved), "column": study.names[k]}
    facts |= {"towards": "fewer" if bias[k] < 0 else "more", "shift": abs(float(bias[k]))}
    return [Finding("deaths", test.p_value, True, DEATHS_AS_DROP_OUT(cures=cures, **facts))]


def check_deaths_by_totals(
    study: Study[Panel], coef: Floats | None = None, cures: Sequence[Template] = (USE_JOINT,)
) -> list[Finding]:
    """Test the deaths for a model of cumulative counts, whose log mean ratios may be `coef`."""

    def counts() -> Counts:
        start = np.zeros(len(study.names)) if coef is None else coef
        return roughly_fitted(study, start, np.empty((0, len(study.y)))).counts

    return check_deaths(study, counts, cures)


def check_deaths_by_rates(
    study: Study[Panel], curve: MeanCurve, cure: Template = USE_JOINT
) -> list[Finding]:
    """Test the deaths for a model that averages the subjects' own rates.

    Such a model is misled only by those who die before their first visit, and so have no rate.
    """
    return check_deaths_by_frailty(study, curve, EQUAL_WEIGHTS, [cure, FOR_VISITS])


def check_deaths_by_frailty(
    study: Study[Panel], curve: MeanCurve, variance: float, cures: Sequence[Template] = (USE_JOINT,)
) -> list[Finding]:
    """Test the deaths for a model with a frailty of this `variance`."""

    def counts() -> Counts:
        # The information is the expected one. The observed one weights each subject by its
        # posterior frailty, which follows its fate, and would hide much of the bias.
        found = new_counts(study, curve)
        if variance == 0:
            return found
        mean = study.by_subject(found.expected.sum(axis=0))
        absorbed = 1 / (1 / variance + mean)
        excess = ((study.by_subject(study.y.total) - mean) * absorbed)[study.subject]
        return replace(found, observed=found.observed - excess * found.expected, absorbed=absorbed)

    return check_deaths(study, counts, cures)


def _bias(scores: Scores, directions: Floats) -> Floats:
    """The bias, in standard errors, of the combinations of parameters in the rows of `directions`.

    It is the estimate without the last column, less the estimate with it.
    """
    bias = directions @ (np.append(scores.step(1), 0) - scores.step(0))
    return safe_ratio(bias, scores.errors(directions[:, :-1]))
