"""The test of a model by its cumulative residuals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import Caution, WarningKind, warn
from .._utils.arrays import safe_ratio
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.parallel import one_blas_thread, repeat, repetition
from .._utils.params import check_count
from .._utils.typing import (
    CovariatesLike,
    Floats,
    Ints,
    LabelsLike,
    Records,
    Seed,
    WeightsLike,
)
from ..base import (
    WEIGHTS_NOT_GIVEN,
    Expected,
    MeanModel,
    PerturbableModel,
    Perturbation,
    Refit,
    Route,
)
from ..data._frames import index_of
from ..data._weights_and_groups import number_clusters
from ..exceptions import DataWarning, SmallSampleWarning
from ._processes import BASELINE, Process, processes

# A job simulates this many processes at once.
BATCH = 25
# With fewer subjects or clusters, their random signs have too few patterns to give p < 0.05.
FEWEST_UNITS = 6

CLUSTERS_NOT_GIVEN = WarningKind(
    "clusters-not-given",
    DataWarning,
    meaning="A model that was fitted with clusters was checked without them. The check then takes "
    "the subjects as independent, and its p-values are too small.",
    finding="The model was fitted with {argument:groups}, and without them the check rejects too "
    "often.",
    cures=["Give it the same {argument:groups}."],
)
PARTLY_CHECKED = WarningKind(
    "partly-checked",
    SmallSampleWarning,
    meaning="The data have too few distinct times for the lack-of-fit test to check the shape of "
    "the baseline, or whether effects change over time. A large p-value is no evidence that the "
    "model is right in those respects.",
    finding="{cause}, so the p-value says nothing of {unchecked}.",
)


@dataclass(frozen=True, eq=False)
class LackOfFit:
    """The result of :func:`lack_of_fit_test`.

    Attributes
    ----------
    statistic : float
        The supremum of the absolute cumulative residuals, in the process that fits worst.
    p_value : float
        The overall p-value, which allows for looking at every process.
    table : DataFrame
        A row for each process, the worst first: the ``covariate``; the ``check``, which is "form"
        for its functional form and "time" for its effect over time; its ``statistic``; its own
        ``p_value``; and ``p_adjusted``, which allows for the others. The joint model has one row.
    times : ndarray of shape (n_times,)
        The steps of the worst process. They are times or, for a check of form, values of the
        covariate.
    observed : ndarray of shape (n_times,)
        The absolute value of that process at each step. For a check over time, it is the largest
        over the covariate's thresholds.
    simulated : ndarray of shape (n_paths, n_times)
        Paths like `observed`, simulated under the model.
    simulated_statistics : ndarray of shape (n_resamples,)
        The supremum of the worst process in each simulation.
    simulated_worst : ndarray of shape (n_resamples,)
        The supremum of whichever process fits worst in each simulation, on the scale of
        `statistic`. The overall p-value is the chance that it reaches `statistic`.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.PoissonLikelihoodRegressor().fit(X[["baseline"]], y)
    >>> result = sp.diagnostics.lack_of_fit_test(model, X[["baseline"]], y, random_state=0)
    >>> result.table[["covariate", "check"]]
      covariate check
    0  baseline  form
    1  baseline  time
    """

    statistic: float
    p_value: float
    times: Floats = field(repr=False)
    observed: Floats = field(repr=False)
    simulated: Floats = field(repr=False)
    simulated_statistics: Floats = field(repr=False)
    table: pd.DataFrame | None = field(default=None, repr=False)
    simulated_worst: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True)
class _SimulateJoint:
    """One simulation of the joint model's residual process: its path, or only its supremum."""

    variation: Perturbation
    unit: Ints
    n_paths: int

    def __call__(self, rng: np.random.Generator) -> Floats:
        path = self.variation.residual_path(rng.standard_normal(self.unit.max() + 1)[self.unit])
        # Only the first few repetitions send back a whole path.
        return path if repetition(rng) < self.n_paths else path.max(keepdims=True)


@dataclass(frozen=True)
class _SimulateBatch:
    """The job that simulates a batch of paths of every cumulative residual process.

    It returns the suprema, with a column for each process, and a list of each process's paths. Only
    the first `n_paths` paths, counted over all the batches, are returned.
    """

    processes: list[Process]
    n_paths: int

    def __call__(self, rng: np.random.Generator) -> tuple[Floats, list[Floats]]:
        normal = rng.standard_normal((BATCH, len(self.processes[0].terms)))
        paths = [process.simulated(normal) for process in self.processes]
        wanted = max(self.n_paths - BATCH * repetition(rng), 0)
        return np.transpose([p.max(axis=1) for p in paths]), [p[:wanted] for p in paths]


@documented
def lack_of_fit_test(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    *,
    groups: LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
    n_resamples: int = 1000,
    n_paths: int = 30,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> LackOfFit:
    """Test a model's mean structure by cumulative residuals.

    For a model with a baseline, it checks the functional form of each covariate and of the linear
    index, and whether their effects change over time. If the baseline has a formula, it checks that
    shape too. It warns of what the data cannot check.

    The test remains valid if doses and drop-out follow a subject's earlier counts, except for the
    models that allow informative visits. For a :class:`~skpanel.JointFrailtyRegressor` it checks
    the model of the counts, and not that of the hazard. A :class:`~skpanel.JointPanelRegressor` has
    the test of Zhou et al. (2017), section 4, which takes no weights.

    Parameters
    ----------
    {model}
    X, y : array-like
        The data that it was fitted to.
    groups : array-like, optional
        Labels of clusters, as in `fit`. Without them, subjects are taken as independent.
    {check_weights}
    n_resamples : int, default=1000
        The number of processes to simulate under the model.
    n_paths : int, default=30
        How many of their paths to keep for plotting.
    {running}

    Returns
    -------
    result : LackOfFit
        The overall p-value, a table of the processes, and the paths of the worst.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> X = X[["progabide", "log_baseline"]]
    >>> model = sp.GammaFrailtyRegressor().fit(X, y)
    >>> round(sp.diagnostics.lack_of_fit_test(model, X, y, random_state=0).p_value, 1)
    0.7
    """
    check_count("n_resamples", n_resamples, 1)
    check_count("n_paths", n_paths, 0)
    route = Route.of(model)
    simulate = partial(repeat, n_jobs=n_jobs, random_state=random_state, verbose=verbose)
    is_weighted = route.was_weighted or sample_weight is not None
    if isinstance(route.model, PerturbableModel) and is_weighted:
        cure = Text("Omit {argument:sample_weight}, from the fit as well as the test.")
        raise ValueError("The joint model's test of fit takes no weights. " + cure)
    warn(*unlike_the_fit(route, groups, sample_weight))
    cluster = number_clusters(groups, len(y), index_of(X))
    if isinstance(route.model, PerturbableModel):
        # Its multipliers are normal, so it can reject however few the subjects are.
        unit = np.arange(len(y)) if cluster is None else cluster
        return _of_joint_model(route.refit(X, y), unit, n_resamples, n_paths, simulate)
    if not isinstance(route.model, MeanModel):
        template = (
            "The lack-of-fit test is for {estimator:JointPanelRegressor} and for models with a "
            "baseline, such as {estimator:PoissonLikelihoodRegressor}. {estimator:{model}} has no "
            "baseline."
        )
        raise ValueError(Text(template, model=type(route.model).__name__))
    with one_blas_thread:
        expected = Expected(route.mean_function(), X, y)
        if cluster is not None:
            expected.panel.check_constant(cluster, "groups")
        unit = _units(expected.panel.owner if cluster is None else cluster[expected.row], cluster)
        weight = expected.subject_weights(sample_weight)
        if route.has_probability_weights:
            weight /= weight[weight > 0].mean()
        weight = weight[expected.panel.owner]
        are_copies = cluster is None and not route.has_probability_weights
        found = processes(expected, unit, verbose, weight, are_copies)
    if not found:
        raise ValueError(
            "The residuals have nothing to check. A covariate's form needs more distinct values "
            "than coefficients, and a change over time needs counts at more distinct times."
        )
    warn(*_not_checked(expected, found))
    job = _SimulateBatch(found, min(n_paths, n_resamples))
    batches = simulate(job, math.ceil(n_resamples / BATCH))
    suprema = np.vstack([batch[0] for batch in batches])[:n_resamples]
    observed = [process.paths(np.ones((1, len(process.terms))))[0] for process in found]
    table, of_worst = _judged(np.array([path.max() for path in observed]), suprema)
    worst = table.index[0]
    table.insert(0, "check", [found[k].kind for k in table.index])
    table.insert(0, "covariate", [found[k].covariate for k in table.index])
    simulated = np.vstack([batch[1][worst] for batch in batches])
    return _result(
        table, found[worst].axis, observed[worst], simulated, suprema[:, worst], of_worst
    )


def unlike_the_fit(
    route: Route, groups: LabelsLike | None, sample_weight: WeightsLike | None
) -> list[Caution]:
    """Warn if a check was not given the clusters or the weights that the model was fitted with."""
    found = []
    if route.was_clustered and groups is None:
        found.append(CLUSTERS_NOT_GIVEN())
    if route.was_weighted and sample_weight is None:
        found.append(WEIGHTS_NOT_GIVEN())
    return found


def _not_checked(expected: Expected, found: list[Process]) -> list[Caution]:
    """Warn if the data were too coarse to check the baseline's shape or effects over time.

    `found` has the cumulative residual processes that could be made.
    """
    missed = []
    form = expected.fit.parametric_form
    if form and all(process.covariate != BASELINE for process in found):
        missed.append(f"the shape of the {form} baseline")
    of_covariates = {process.kind for process in found if process.covariate != BASELINE}
    if of_covariates == {"form"}:
        missed.append("whether effects change over time")
    if not missed:
        return []
    cause = "The counts cover too few distinct spans of time"
    if expected.fit.allows_informative_visits:
        cause = "This model compares times within subjects, and they have too few visits"
    return [PARTLY_CHECKED(cause=cause, unchecked=", nor of ".join(missed))]


def _units(label: Ints, cluster: Ints | None) -> Ints:
    """Number the subjects or clusters from 0, and refuse too few of them."""
    labels, unit = np.unique(label, return_inverse=True)
    if len(labels) < FEWEST_UNITS:
        cure = Either(
            "Instead, compare models by aic_, and look at their residuals.",
            "Instead, compare models by their AIC.",
        )
        raise ValueError(
            f"The check compares {'subjects' if cluster is None else 'clusters'}, and with only "
            f"{len(labels)} it could never reject. It needs {FEWEST_UNITS} or more. " + Text(cure)
        )
    return unit


def _judged(
    observed: Floats, simulated: Floats, rounding: float = 0
) -> tuple[pd.DataFrame, Floats]:
    """Compare each process's observed supremum with its simulated ones.

    The table has a row for each process, the worst first, with its own p-value and one that is
    adjusted by the largest standardised supremum. The array has that largest value in each
    simulation, converted to the scale of the worst process.
    """
    every = np.vstack([observed - rounding, simulated])
    standard = safe_ratio(every - every.mean(axis=0), every.std(axis=0))
    table = {"statistic": observed, "p_value": np.mean(every >= every[0], axis=0)}
    table["p_adjusted"] = np.mean(standard.max(axis=1)[:, None] >= standard[0], axis=0)
    order = np.argsort(-standard[0], kind="stable")
    first = every[:, order[0]]
    of_worst = first.mean() + first.std() * standard[1:].max(axis=1)
    return pd.DataFrame(table).iloc[order], of_worst


def _result(
    table: pd.DataFrame,
    axis: Floats,
    observed: Floats,
    simulated: Floats,
    suprema: Floats,
    of_worst: Floats,
) -> LackOfFit:
    statistic, p_value = table[["statistic", "p_adjusted"]].iloc[0].tolist()
    table = table.reset_index(drop=True)
    return LackOfFit(statistic, p_value, axis, observed, simulated, suprema, table, of_worst)


def _of_joint_model(
    refit: Refit,
    unit: Ints,
    n_resamples: int,
    n_paths: int,
    simulate: Callable[[_SimulateJoint, int], list[Floats]],
) -> LackOfFit:
    """The test of Zhou et al. (2017), which has one process for all covariates and times."""
    variation, panel = refit.perturbation(), refit.study.y
    paths = simulate(_SimulateJoint(variation, unit, n_paths), n_resamples)
    observed, suprema = variation.residual_path(), np.array([path.max() for path in paths])
    # A saturated model leaves only the solver's rounding, which is no evidence against it.
    rounding = 1e-7 * panel.cumulative.sum() / np.sqrt(len(panel))
    table, of_worst = _judged(observed.max(keepdims=True), suprema[:, None], rounding)
    table.insert(0, "check", "form and time")
    table.insert(0, "covariate", "all")
    simulated = np.reshape(paths[:n_paths], (-1, len(observed)))
    return _result(table, variation.times, observed, simulated, suprema, of_worst)
