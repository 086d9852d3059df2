"""Fits the model that the flags ask for, for ``fit`` and the subcommands that analyse a trial."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from .._models import RESAMPLER_OF_FLAG
from .._utils.params import check_confidence
from ..base import Regressor, Route
from ..data._frames import to_pandas
from ..inference._base import Resampler
from ..meta._imputation import MultipleImputation
from ._data import ModelInputs, read_design
from ._models import DEFAULT_RESAMPLES, about_fit, about_model, running

DEFAULT_IMPUTATIONS = 20


class AsInFit(TypedDict):
    groups: pd.Series | None
    sample_weight: pd.Series | None


@dataclass(frozen=True)
class Fitted:
    data: ModelInputs
    # The model; and what knows its errors, which is itself or a resampler around it. If blanks are
    # imputed, the model and the data's X are those of the first copy, and the source pools all.
    model: Regressor
    source: Regressor | Resampler | MultipleImputation
    about: dict[str, object]

    @classmethod
    def of(
        cls,
        args: Namespace,
        model: Regressor,
        errors: str,
        data: ModelInputs,
        about: dict[str, object],
    ) -> "Fitted":
        """Fit the model, with standard errors by the method that `errors` names.

        `errors` is a value of --errors, such as "closed-form". `about` has the subcommand's
        settings, to print.
        """
        about = about_model(args, args.param) | about
        about |= {"confidence": args.confidence, "errors": errors}
        given = {"groups": data.clusters, "sample_weight": data.weights}
        source: Regressor | Resampler | MultipleImputation = model
        if errors != "closed-form":
            n_resamples, kind = args.resamples or DEFAULT_RESAMPLES, args.weight_type or "frequency"
            resampler = RESAMPLER_OF_FLAG[errors].load()
            source = resampler(model, n_resamples, weight_type=kind, **running(args))
        if args.missing == "impute" and data.covariates is not None:
            n_copies = args.imputations or DEFAULT_IMPUTATIONS
            source = MultipleImputation(
                _coded(data, source), n_imputations=n_copies, **running(args)
            )
            first = source.fit(data.table, data.y, **given).complete(data.table)[0]
            data = replace(data, X=data.code(to_pandas(first)))
            about |= {"imputations": n_copies, "seed": args.seed}
        elif source is model:
            model.fit(data.covariates, data.y, **given)
        else:
            source.fit(data.X, data.y, **given)
        route = Route.of(source)
        if isinstance(route.resampler, Resampler):
            about |= {
                "resamples": n_resamples,
                "failed": route.resampler.n_failed_,
                "seed": args.seed,
            }
        about |= {"cluster": args.cluster, "sample_weight": args.sample_weight}
        about |= {"weight_type": args.weight_type} if args.weight_type else {}
        return cls(data, route.model, source, about | about_fit(route.model, data))

    @property
    def single(self) -> BaseEstimator:
        """The fitted model or, if blanks were imputed, its fit to the first completed copy.

        It stays inside any resampler, which knows whether the weights are frequencies or
        probability weights.
        """
        return Route.of(self.source).resampler or self.model

    @property
    def from_table(self) -> BaseEstimator:
        """The fit as a model that takes the file's own columns, before they are coded."""
        if isinstance(self.source, MultipleImputation):
            return self.source
        return _coded(self.data, self.source)

    @property
    def as_in_fit(self) -> AsInFit:
        return {"groups": self.data.clusters, "sample_weight": self.data.weights}


def _coded(data: ModelInputs, model: BaseEstimator) -> Pipeline:
    return Pipeline([("code", FunctionTransformer(data.code)), ("model", model)])


def read_trial(args: Namespace, labels: Sequence[str] = ()) -> ModelInputs:
    """Read the data for a question about an effect, and refuse a model without covariates."""
    check_confidence(args.confidence)
    data = read_design(args, args.cluster, args.sample_weight, labels)
    if data.covariates is None:
        raise ValueError("The model has no effect to report. Give --covariates or --formula.")
    return data


def reference_of(args: Namespace, data: ModelInputs, name: str) -> object:
    """The level that --reference names for this column, as the table spells it, if there is one."""
    if name not in dict(args.reference):
        return None
    levels = data.table[name].unique()
    return next((level for level in levels if str(level) == data.references.get(name)), None)
