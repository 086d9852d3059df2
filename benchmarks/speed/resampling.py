"""What a resample costs beside a fresh fit, and what a second worker gains."""

from functools import partial

import skpanel as sp
from skpanel.datasets import make_monotone_index, make_transformation
from tests.studies import reference, trial

from .measure import duration, seconds
from .scaling import FIVE

BOOTSTRAPPED = {
    "poisson-likelihood": sp.PoissonLikelihoodRegressor,
    "gamma-frailty": sp.GammaFrailtyRegressor,
    "pseudo-likelihood": sp.PseudoLikelihoodRegressor,
    "augmented-equation": sp.AugmentedEquationRegressor,
    "conditional-likelihood": sp.ConditionalLikelihoodRegressor,
    "sun-wei": sp.SunWeiRegressor,
    "hu-sun-wei": sp.HuSunWeiRegressor,
}


def _fits(model, data, times):
    for _ in range(times):
        model.fit(*data)


def speed_resampling(run):
    """200 resamples of the skin cancer trial, or of a simulated study where one is named."""
    skin = trial(reference("accelerated_mean"))
    cases = [
        ("weighted-rank", sp.WeightedRankRegressor(), sp.RandomWeighting, skin),
        *((name, kind(), sp.Bootstrap, skin) for name, kind in BOOTSTRAPPED.items()),
        ("accelerated-mean", sp.AcceleratedMeanRegressor(), sp.SmoothedBootstrap, skin),
        ("joint, bladder trial", sp.JointPanelRegressor(), sp.MultiplierBootstrap,
         trial(reference("joint"))),
        ("weighted-rank, n = 2,000", sp.WeightedRankRegressor(), sp.RandomWeighting,
         make_monotone_index(run.size(2000, 50), coef=FIVE, random_state=0)),
        ("rank correlation, n = 400", sp.RankCorrelationRegressor(), sp.RandomWeighting,
         make_transformation(400, random_state=0)[:2]),
    ]  # fmt: skip
    n_resamples, n_fits = run.size((200, 30), (4, 1))
    # Workers take a few seconds to start, once per Python process.
    sp.Bootstrap(sp.SunWeiRegressor(), run.size(2000, 4), n_jobs=2).fit(*skin)
    for name, model, resampler, data in cases:
        analyses = [resampler(model, n_resamples, n_jobs=jobs, random_state=0) for jobs in (1, 2)]
        calls = [partial(analysis.fit, *data) for analysis in analyses]
        fresh, one, two = seconds([partial(_fits, model, data, n_fits), *calls], run.size(3, 1))
        fresh /= n_fits
        yield {
            "Model": name,
            "Fresh fit": duration(fresh),
            "Analysis": duration(one),
            "Resample / fit": f"{(one - fresh) / n_resamples / fresh:.2f}",
            "Gain from two jobs": f"{one / two:.2f}",
        }


TABLES = [speed_resampling]
