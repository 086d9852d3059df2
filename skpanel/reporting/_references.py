"""The papers that a report cites, and the look-up of a model's name and assumptions."""

from sklearn.base import BaseEstimator

from .._models import MEAN_RATIO, MODELS, RESAMPLERS, ModelEntry
from ..base import has_ratios

REFERENCES = {
    "Chiou2018": "Chiou, Xu, Yan and Huang (2018). Semiparametric estimation of the accelerated "
    "mean model with panel count data under informative examination times. Biometrics 74, 944–953.",
    "Ghosh2000": "Ghosh and Lin (2000). Nonparametric analysis of recurrent events and death. "
    "Biometrics 56, 554–562.",
    "Hu2003": "Hu, Sun and Wei (2003). Regression parameter estimation from panel counts. "
    "Scandinavian Journal of Statistics 30, 25–43.",
    "Huang2006": "Huang, Wang and Zhang (2006). Analysing panel count data with informative "
    "observation times. Biometrika 93, 763–775.",
    "Liu2004": "Liu, Wolfe and Huang (2004). Shared frailty models for recurrent events and a "
    "terminal event. Biometrics 60, 747–756.",
    "Liu2020": "Liu, Yuan and Sun (2020). Weighted rank estimation for random-effects monotonic "
    "index models with panel count data. Statistica Sinica, doi:10.5705/ss.202020.0359.",
    "Sun2000": "Sun and Wei (2000). Regression analysis of panel count data with covariate-"
    "dependent observation and censoring times. Journal of the Royal Statistical Society B 62, "
    "293–302.",
    "Wang2013": "Wang, Ma and Yan (2013). Augmented estimating equations for semiparametric panel "
    "count regression with informative observation times and censoring time. Statistica Sinica "
    "23, 359–381.",
    "Wellner2000": "Wellner and Zhang (2000). Two estimators of the mean of a counting process "
    "with panel count data. Annals of Statistics 28, 779–814.",
    "Wellner2007": "Wellner and Zhang (2007). Two likelihood-based semiparametric estimation "
    "methods for panel count data with covariates. Annals of Statistics 35, 2106–2142.",
    "Zhang2002": "Zhang (2002). A semiparametric pseudolikelihood estimation method for panel "
    "count data. Biometrika 89, 39–48.",
    "Zhou2017": "Zhou, Zhang, Sun and Sun (2017). Joint analysis of panel count data with an "
    "informative observation process and a dependent terminal event. Lifetime Data Analysis 23, "
    "560–584.",
}


def entry_of(model: BaseEstimator) -> ModelEntry:
    """The entry in `MODELS` that gives a model's name, assumptions and scale of effects.

    A subclass gets its parent's entry. A class that is not listed gets a plain one.
    """
    for entry in MODELS:
        if isinstance(model, entry.load()):
            return entry
    kind = type(model)
    return ModelEntry(
        kind.__name__,
        kind.__module__,
        name=f"model {kind.__name__}",
        assumes=f"The manual's page for {kind.__name__} says what it assumes.",
        scale=MEAN_RATIO if has_ratios(model) else None,
        has_closed_form=True,
    )


def draws_of(resampler: BaseEstimator) -> str:
    """The name for this resampler's resamples in a report's section on methods."""
    known = (entry.draws for entry in RESAMPLERS if type(resampler) is entry.load())
    return next(known, "resamples")


def cited(name: str, key: str | None) -> str:
    """The name of a method, followed by the authors and the year of its paper if it has one."""
    if key is None:
        return name
    authors, _, rest = REFERENCES[key].partition(" (")
    return f"{name} ({authors}, {rest[:4]})"
