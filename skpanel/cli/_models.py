"""From the flags to an estimator and its kind of standard errors, and what is printed of a fit."""

import ast
import sys
from argparse import Namespace
from typing import TypedDict

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from .._models import MODEL_OF_FLAG, MULTIPLIER_BOOTSTRAP
from .._solvers.likelihood.baselines.choice import PARAMETRIC
from .._utils.sklearn_versions import logistic_regression
from .._utils.typing import Floats
from ..base import COUNT, TERMINAL, VISIT, Regressor
from ..formula import Formula
from ..proportional._fixed_effects import FixedEffectsRegressor
from ..proportional._frailty_likelihood import FrailtyRegressor
from ..proportional._joint_frailty import JointFrailtyRegressor
from ..proportional._likelihood import (
    LikelihoodRegressor,
)
from ..rank._weighted import WeightedRankRegressor
from ._data import ModelInputs, absorbed_column

DEFAULT_RESAMPLES = 200
DIRECTION = "a direction, so only signs and ratios count"
RATIOS_OF_PART = {TERMINAL: "hazard ratios", VISIT: "visit rate ratios"}


def make_estimator(args: Namespace, params: list[tuple[str, str]]) -> Regressor:
    name = args.model
    estimator = MODEL_OF_FLAG[name].load()()
    known = estimator.get_params()
    for key, text in params:
        if key not in known:
            raise ValueError(
                f"The model {name} has no parameter {key!r}. It has {', '.join(known)}."
            )
        try:
            value = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            value = text
        estimator.set_params(**{key: value})
    if args.weight_type and "weight_type" in known:
        if dict(params).get("weight_type", args.weight_type) != args.weight_type:
            raise ValueError("--weight-type and --param weight_type disagree. Give only one.")
        estimator.set_params(weight_type=args.weight_type)
    if (power := vars(args).get("frailty_power")) is not None:
        if "frailty_power" not in known:
            raise ValueError(
                f"The model {name} has no power of the frailty. Omit --frailty-power, or use "
                "--model joint-frailty, with --terminal."
            )
        if "frailty_power" in dict(params):
            raise ValueError(
                "--frailty-power and --param frailty_power are the same. Give only one."
            )
        estimator.set_params(frailty_power=power)
    if (absorb := absorbed_column(args)) is not None:
        estimator.set_params(absorb=absorb)
    return estimator


def choose_errors(estimator: Regressor, args: Namespace) -> str:
    """The value of --errors that was given, or else the one that suits the model and flags."""
    name = args.model
    asked = args.errors
    resampler = MODEL_OF_FLAG[name].resampler.flag
    is_smoothed = isinstance(estimator, WeightedRankRegressor) and estimator.smoothing is not None
    has_closed_form = MODEL_OF_FLAG[name].has_closed_form or is_smoothed
    if asked == "closed-form" and not has_closed_form:
        raise ValueError(f"The model {name} has no closed-form standard errors. Omit --errors.")
    if asked == MULTIPLIER_BOOTSTRAP.flag and resampler != asked:
        raise ValueError("--errors multiplier is only for --model joint. Omit --errors.")
    if asked == "closed-form" and args.resamples:
        raise ValueError("--errors closed-form takes no --resamples. Omit one of them.")
    resample = args.resamples or args.cluster or not has_closed_form
    return asked or (resampler if resample else "closed-form")


def make_propensity(args: Namespace) -> Pipeline | None:
    """The model for --propensity. It has no penalty, which would hide a chance of 0 or 1."""
    if args.propensity is None:
        return None
    regression = logistic_regression(penalty=1e-12, tol=1e-12, max_iter=10_000)
    return make_pipeline(Formula(args.propensity), StandardScaler(), regression)


class Running(TypedDict):
    n_jobs: int
    random_state: int
    verbose: int


def running(args: Namespace) -> Running:
    """The workers, the seed and the progress bar, as keywords for anything that resamples."""
    if args.jobs == 0:
        raise ValueError("--jobs cannot be 0. Give a number of workers, or -1 for all cores.")
    return {"n_jobs": args.jobs, "random_state": args.seed, "verbose": int(sys.stderr.isatty())}


def meaning_of(args: Namespace, part: str = COUNT) -> str:
    """A phrase that says what the printed coefficients mean, such as ratios or their logarithms."""
    if (scale := MODEL_OF_FLAG[args.model].scale) is None:
        return DIRECTION
    ratios = RATIOS_OF_PART.get(part, scale.ratios)
    return ratios if args.exponentiate else f"logarithms of {ratios}"


def about_model(args: Namespace, params: list[tuple[str, str]]) -> dict[str, object]:
    parameters = dict(params)
    if (power := vars(args).get("frailty_power")) is not None:
        parameters["frailty_power"] = f"{power:g}"
    return {"model": args.model, "parameters": parameters, "formula": args.formula}


def about_fit(model: Regressor, data: ModelInputs) -> dict[str, object]:
    about: dict[str, object] = {"reference_levels": data.references}
    if isinstance(model, FixedEffectsRegressor):
        about["absorbed"] = {
            "column": model.absorb or "(each subject)",
            "levels": len(model.factors_),
        }
        about["without_information"] = {
            "levels": model.n_uninformative_levels_,
            "subjects": model.n_uninformative_subjects_,
        }
    return about | {"converged": model.converged_, "estimates": estimates_of(model)}


def estimates_of(model: Regressor) -> dict[str, float]:
    """What a fitted model estimates besides its coefficients."""
    found: dict[str, float | None] = {}
    if isinstance(model, LikelihoodRegressor) and model.baseline in PARAMETRIC:
        found |= _by_stratum("scale", model.scale_, model)
        if model.baseline == "exponential":
            found |= _by_stratum("growth", model.growth_, model)
            found |= _by_stratum("growth_std_error", model.growth_std_error_, model)
        else:
            found |= _by_stratum("shape", model.shape_, model)
            found |= _by_stratum("shape_std_error", model.shape_std_error_, model)
    if isinstance(model, FrailtyRegressor) and not model.shared_frailty:
        found |= _by_type(model)
    else:
        found["frailty_variance"] = getattr(model, "frailty_variance_", None)
    if isinstance(model, JointFrailtyRegressor):
        found["frailty_power"] = model.frailty_power_
        found["frailty_power_std_error"] = model.frailty_power_std_error_
        if model.dispersion != 1:
            found["dispersion"] = model.dispersion_
    found["frailty_p_value"] = getattr(model, "frailty_p_value_", None)
    # They are left out for counts that are not whole, unless the fit has warned of those.
    if isinstance(model, LikelihoodRegressor) and "aic_" in vars(model):
        found["log_likelihood"] = model.log_likelihood_
        found["aic"] = model.aic_
    return {name: float(value) for name, value in found.items() if value is not None}


def _by_stratum(name: str, value: float | Floats, model: LikelihoodRegressor) -> dict[str, float]:
    if not isinstance(value, np.ndarray):
        return {name: float(value)}
    labels = [f"{name}[{stratum}]" for stratum in model.strata_]
    return dict(zip(labels, value.tolist(), strict=True))


def _by_type(model: FrailtyRegressor) -> dict[str, float]:
    types, variances = model.types_.tolist(), np.ravel(model.frailty_variance_)
    found = {f"frailty_variance[{kind}]": variances[k] for k, kind in enumerate(types)}
    for one, other in zip(*np.triu_indices(len(types), 1), strict=True):
        name = f"frailty_correlation[{types[one]}, {types[other]}]"
        found[name] = model.frailty_correlation_[one, other]
    return found
