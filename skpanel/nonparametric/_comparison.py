"""Tests that several groups share one mean function."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._cautions import Caution, collected, omitting, warn
from .._solvers.assumptions.deaths import DEATHS_AS_DROP_OUT
from .._solvers.curves import Steps
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.parallel import repeat
from .._utils.params import check_choice, check_count
from .._utils.stored import Upgraded
from .._utils.typing import Floats, Ints, Records, Seed
from ..base import well_followed
from ..data._faults import plain
from ..data._flat_table import Panel
from ..data._weights_and_groups import check_groups
from ._groups import GroupedStudy, check_drop_out, check_schedules, grouped_study
from ._mean_function import MeanFunction, mean_solution
from ._permutations import (
    Permutation,
    as_extreme,
    check_group_sizes,
    is_small,
    sequential_p_value,
)
from ._statistics import (
    Effects,
    LikelihoodScore,
    ParkSunZhao,
    SunFang,
    Weight,
    extremeness,
    group_means,
    maximum_p_value,
    single_p_value,
)
from ._unusual import how_unusual, refusal_of_cumulative_counts

METHODS = ("auto", "park_sun_zhao", "sun_fang", "likelihood")
WEIGHTS = ("unit", "at_risk", "at_risk_product")


@documented
class MeanFunctionTest(Upgraded, BaseEstimator):
    """Test that groups have the same mean function (Park, Sun and Zhao, 2007).

    For ordinary counts at visits, the default statistic is a weighted integral of the difference
    between the groups' isotonic estimates, which assumes that the groups are visited alike. For
    exact times it is the log-rank score with a robust variance. None of the tests needs Poisson
    counts, and none has much power against curves that cross.

    It takes either layout of y. With strata or types of event, the groups are compared within
    each, and the differences are added up. A subject's group may change at a visit or at the end of
    an exact row; the test then compares the rates of those who are in each group at the time.

    Parameters
    ----------
    method : {"auto", "park_sun_zhao", "sun_fang", "likelihood"}, default="auto"
        "sun_fang" is the test of Sun and Fang (2003), for two groups. "likelihood" is the robust
        score test of the groups in the Poisson likelihood, which stays valid when they are visited
        differently. Neither has a choice of weight. Only "likelihood" allows exact times, late
        entry, gaps, exposures, strata and groups that change. "auto" is "likelihood" with any of
        those, and "park_sun_zhao" otherwise.
    weight : str, callable or list, default="unit"
        "unit", "at_risk" (the share of subjects not past their last visit), "at_risk_product"
        (the product of the groups' shares, over the pooled one), or a function of time. A list
        gives the test of the largest statistic, with a p-value that allows for the choice.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        For two groups, "greater" means more events in the first. Labels are sorted, unless they
        are ordered categories.
    n_permutations : "auto" or int, default="auto"
        The number of permutations of the labels that give the p-value; 0 for the asymptotic law.
        "auto" permutes if a group has fewer than 50 subjects with events: 1,999 times, or until
        100 are as extreme as the data. It gives the same answer on every run. Subjects are
        permuted whole, within strata, and never if their groups change.
    {running}

    Attributes
    ----------
    method_ : str
        The method that was used.
    statistic_ : float
        For two groups, standard normal under the null, and positive if the first has more events.
        For k groups, chi-square on k − 1 degrees of freedom. For several weights, the most extreme.
    p_value_ : float
        The p-value.
    groups_ : ndarray of shape (n_groups,)
        The labels, in order.
    horizon_ : float
        The last time at which enough subjects remain in every group; `predict` reads the curves
        there.
    mean_functions_ : list of MeanFunction
        Each group's curve, in that order, as :class:`MeanFunction` estimates it by default.

    Examples
    --------
    >>> from skpanel import MeanFunctionTest
    >>> from skpanel.datasets import make_two_sample
    >>> X, y = make_two_sample(100, effect=0.3, random_state=0)
    >>> test = MeanFunctionTest().fit(X, y)
    >>> test.statistic_ < 0, test.p_value_ < 0.01
    (True, True)
    """

    # The warnings about the groups' curves, which do not bear on the test and wait for `predict`.
    _reservations: tuple[Caution, ...] = ()

    def __init__(
        self,
        *,
        method: str = "auto",
        weight: Weight | Sequence[Weight] = "unit",
        alternative: str = "two-sided",
        n_permutations: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.method = method
        self.weight = weight
        self.alternative = alternative
        self.n_permutations = n_permutations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # An earlier release always made the number of permutations that was asked for.
        if "p_value_" in state and "_permutations" not in state:
            self._permutations = int(self.n_permutations)
        if "p_value_" in state and "method_" not in state:
            self.method_ = self.method

    @documented
    def fit(self, X: ArrayLike, y: Records) -> Self:
        """Run the test.

        Parameters
        ----------
        X : array-like of shape (n_records,) or (n_records, 1)
            The group of each record of y. Labels may be of any type.
        {either_y}

        Returns
        -------
        self : object
            The fitted test.
        """
        weights = self._weights()
        study = grouped_study(X, y)
        panel, group, labels = study.panel, study.of_run, study.labels
        k = len(labels)
        method = self.method
        if method == "auto":
            method = "park_sun_zhao" if panel.is_plain else "likelihood"
        if k > 2 and (method == "sun_fang" or self.alternative != "two-sided"):
            template = Either(
                "With {n_groups} groups, use alternative='two-sided', and not method='sun_fang'; "
                "the others compare two groups.",
                "With {n_groups} groups, use --alternative two-sided, and not --method sun-fang; "
                "the others compare two groups.",
            )
            raise ValueError(Text(template, n_groups=k))
        statistic = _statistic(method, panel, weights, k)
        is_permuted = self._is_permuted(study)
        if method != "likelihood":
            warn(*check_schedules(panel, group, labels))
        effects = statistic(group)
        contrasts = effects.contrasts()
        warn(*check_drop_out(study))
        evidence = extremeness(contrasts, self.alternative)
        best = int(evidence.argmax())
        p_values = single_p_value(evidence, k, self.alternative)
        self._permutations = 0
        if is_permuted:
            p_value, self._permutations = self._permute(statistic, study, evidence[best])
        elif len(weights) > 1:
            p_value = maximum_p_value(effects, evidence[best], self.alternative)
        else:
            p_value = p_values[0]
        if is_permuted or study.of_subject is None:
            warn(*check_group_sizes(study.sizes(), p_value))

        self._statistics = contrasts[:, 0] if k == 2 else evidence**2
        self._p_values = p_values
        self._best = best
        self._direction = contrasts[best] @ effects.standardiser()[best]
        self._sizes = study.sizes()
        self.method_ = method
        self.statistic_ = float(self._statistics[best])
        self.p_value_ = float(p_value)
        self.groups_ = labels
        # The test has given its own warning about deaths.
        with collected() as cautions, omitting(DEATHS_AS_DROP_OUT):
            self.mean_functions_ = _mean_functions(study, y)
        self._reservations = tuple(dict.fromkeys(cautions))
        self.horizon_ = min(function.horizon_ for function in self.mean_functions_)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Give each subject's group mean at `horizon_`, before the curves' unstable ends.

        Parameters
        ----------
        X : array-like of shape (n_subjects,) or (n_subjects, 1)
            Group labels that were seen in :meth:`fit`.

        Returns
        -------
        mean : ndarray of shape (n_subjects,)
            The value of the group's mean function.
        """
        check_is_fitted(self)
        group, labels = check_groups(X, np.shape(X)[0], "X")
        known = pd.Index(self.groups_).get_indexer(labels)
        if (known < 0).any():
            unknown = plain(labels[known.argmin()])
            raise ValueError(f"Group {unknown!r} is new. Use only {self.groups_.tolist()}.")
        if any(hasattr(function, "strata_") for function in self.mean_functions_):
            raise ValueError(
                "Each group has a mean for each stratum. Read them from mean_functions_, whose "
                "curves take a stratum."
            )
        warn(*self._reservations)
        horizon = min(function._horizon() for function in self.mean_functions_)
        # A likelihood's curve may start late or have holes, of which `predict_mean` warns.
        means = [
            function.predict_mean(None, [horizon]).item()
            if function.method_ == "likelihood"
            else function._at(horizon)
            for function in self.mean_functions_
        ]
        return np.array(means)[known][group]

    @documented
    def score(self, X: ArrayLike, y: Records) -> float:
        """Give the statistic on these subjects, signed by the direction seen in training.

        A weight chosen by this score has seen the data, so it must be tested on other subjects.
        To choose and test on the same subjects, give `weight` a list.

        Parameters
        ----------
        X : array-like of shape (n_records,) or (n_records, 1)
            The group of each record of y; the same groups as in `fit`.
        {either_y}

        Returns
        -------
        score : float
            Standard normal if the groups do not differ; positive if the difference repeats. With
            more groups, it is for the contrast between them that was largest in training.
        """
        check_is_fitted(self)
        study = grouped_study(X, y)
        labels = study.labels
        if labels.tolist() != self.groups_.tolist():
            raise ValueError(
                f"These subjects are in the groups {labels.tolist()}, not {self.groups_.tolist()}. "
                "Split the data so that every part has every group."
            )
        weights = [self._weights()[self._best]]
        effects = _statistic(self.method_, study.panel, weights, len(labels))(study.of_run)
        effects.standardiser()
        spread = effects.spread(self._direction)
        return float(self._direction @ effects.values[:, 0] / spread) if spread else 0.0

    def summary(self) -> pd.DataFrame:
        """Report the test.

        Returns
        -------
        report : DataFrame
            A row for each weight and, for several, a last row for their maximum. The columns are
            ``method``, ``groups``, ``alternative``, ``statistic``, ``reference`` (the null law)
            and ``p_value``. The last row holds `statistic_` and `p_value_`.
        """
        check_is_fitted(self)
        k = len(self.groups_)
        law = "normal" if k == 2 else f"chi-square({k - 1})"
        rows = [
            (getattr(weight, "__name__", str(weight)), statistic, law, p_value)
            for weight, statistic, p_value in zip(
                self._weights(), self._statistics, self._p_values, strict=True
            )
        ]
        if len(rows) > 1:
            name = "maximum"
            law = "joint normal"
        else:
            name = rows.pop()[0]
        if self._permutations:
            law = f"{self._permutations} permutations"
        rows.append((name, self.statistic_, law, self.p_value_))
        report = pd.DataFrame(rows, columns=["weight", "statistic", "reference", "p_value"])
        groups = (f"{label} (n={n})" for label, n in zip(self.groups_, self._sizes, strict=True))
        report.insert(0, "alternative", self.alternative)
        report.insert(0, "groups", (" - " if k == 2 else ", ").join(groups))
        report.insert(0, "method", self.method_)
        return report.set_index("weight")

    def _weights(self) -> list[Weight]:
        """Check the parameters, and return the weight or weights as a list."""
        check_choice("method", self.method, METHODS)
        check_choice("alternative", self.alternative, ("two-sided", "greater", "less"))
        if self.n_permutations != "auto":
            check_count(Text("{argument:n_permutations}, if not 'auto',"), self.n_permutations, 0)
        weights: list[Any] = (
            list(self.weight) if isinstance(self.weight, list | tuple) else [self.weight]
        )
        for weight in weights or [self.weight]:
            if not callable(weight):
                check_choice("weight, if not a function of time,", weight, WEIGHTS)
        if self.method in ("sun_fang", "likelihood") and weights != ["unit"]:
            template = Either(
                "method={method!r} has no choice of weight. Use weight='unit'.",
                "--method {typed} has no choice of weight. Use --weight unit.",
            )
            raise ValueError(
                Text(template, method=self.method, typed=self.method.replace("_", "-"))
            )
        return weights

    def _is_permuted(self, study: GroupedStudy) -> bool:
        """Whether the p-value is to come from permutations."""
        if self.n_permutations == "auto":
            return study.of_subject is not None and is_small(study)
        if self.n_permutations and study.of_subject is None:
            template = Either(
                "Some subjects are in more than one group, so they have no one label to permute. "
                "Use n_permutations='auto'.",
                "Some subjects are in more than one group, so they have no one label to permute. "
                "Omit --resamples.",
            )
            raise ValueError(Text(template))
        return bool(self.n_permutations)

    def _permute(
        self, statistic: Callable[[Ints], Effects], study: GroupedStudy, observed: float
    ) -> tuple[float, int]:
        """The permutation p-value of `observed`, and the number of permutations made."""
        job = Permutation(statistic, study, self.alternative)
        run = partial(repeat, job, n_jobs=self.n_jobs, verbose=self.verbose)
        if self.n_permutations == "auto":
            return sequential_p_value(run, observed, self.random_state)
        n = int(self.n_permutations)
        n_extreme = as_extreme(run(n, random_state=self.random_state), observed).sum()
        return (1 + n_extreme) / (1 + n), n

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.one_d_array = True
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags


def _statistic(
    method: str, panel: Panel, weights: list[Weight], k: int
) -> Callable[[Ints], Effects]:
    """This method's statistic of `k` groups, as a function of the group of each run."""
    if method != "likelihood":
        if not panel.is_plain:
            raise refusal_of_cumulative_counts(method, panel)
        return SunFang(panel) if method == "sun_fang" else ParkSunZhao(panel, weights, k)
    if weights != ["unit"]:
        template = (
            "Only the likelihood test takes these data, since {found}, and it has no choice of "
            "weight. Use {argument:weight='unit'}."
        )
        raise ValueError(Text(template, found=how_unusual(panel)))
    return LikelihoodScore(panel, k)


def _mean_functions(study: GroupedStudy, y: Records) -> list[MeanFunction]:
    """Each group's curve, at its own visit times. All are estimated by the same method."""
    panel, group, k = study.panel, study.of_run, len(study.labels)
    if not panel.is_plain:
        return [MeanFunction(method="likelihood").fit(None, y[study.of_row == g]) for g in range(k)]
    means, visits, _ = group_means(panel, group, k, np.empty((0, len(panel.grid))))
    functions = [MeanFunction() for _ in range(k)]
    for g, function in enumerate(functions):
        last_visit = panel.last_visit[group == g]
        function.horizon_ = well_followed(last_visit, np.ones(len(last_visit)))
        seen = visits[g] > 0
        curve = Steps.through(panel.grid[seen], means[g, seen])
        function._store(mean_solution("isotonic", panel.grid[seen], [curve]))
    return functions
