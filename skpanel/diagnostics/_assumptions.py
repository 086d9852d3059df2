"""The tests of a fitted model's assumptions, as a table."""

from dataclasses import replace

import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import warn
from .._solvers.assumptions.finding import Finding, one_for_each
from .._utils.docs import documented
from .._utils.typing import CovariatesLike, LabelsLike, Records, WeightsLike
from ..base import Route
from ..data._checks import fields_of
from ..data._frames import index_of
from ..data._y_intervals import as_either
from ._lack_of_fit import unlike_the_fit


@documented
def check_assumptions(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    *,
    groups: LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
) -> pd.DataFrame:
    """Test the assumptions that a model makes, as far as the data can show them to be false.

    ``fit`` runs the same tests, and warns of the faults that matter. The assumptions are:

    ``"visits"``
        The pattern of visits alone gives no covariate an effect, and the number of visits depends
        on the counts no more than the model allows. If both are tested, the row has twice the
        smaller p-value.
    ``"drop-out"``
        Leaving depends on the counts no more than the model allows.
    ``"feedback"``
        No covariate responds to earlier counts.
    ``"baseline"``
        A parametric baseline has the right shape.
    ``"deaths"``
        The counts are not linked to a terminal event that the model takes as drop-out. It is
        tested if there are at least ten such events.
    ``"bursts"``
        Given its frailty, a subject's counts vary no more than Poisson counts. It is tested for
        :class:`~skpanel.JointFrailtyRegressor`, unless that has a `dispersion`.

    Parameters
    ----------
    {model}
    X, y : array-like
        The data that it was fitted to.
    groups : array-like, optional
        Labels of clusters, as in `fit`.
    {check_weights}

    Returns
    -------
    table : DataFrame
        A row for each assumption, with its ``p_value``; ``matters``, which is True if a test
        rejects at 0.01 and the fault :doc:`moves a coefficient </methods/assumptions>`; and
        ``advice``. An assumption that these data cannot test has no row, as for drop-out when
        nobody left.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_bladder()
    >>> X = X[["thiotepa", "log_number"]]
    >>> model = sp.PoissonLikelihoodRegressor(baseline="power").fit(X, y)
    >>> sp.diagnostics.check_assumptions(model, X, y)["matters"].to_dict()
    {'drop-out': False, 'baseline': False, 'deaths': False}
    """
    return as_table(findings_of(model, X, y, groups, sample_weight))


def as_table(findings: list[Finding]) -> pd.DataFrame:
    """The findings as the rows of a table, indexed by their assumptions."""
    rows = [(one.assumption, one.p_value, one.matters, str(one.advice)) for one in findings]
    columns = {"assumption": str, "p_value": float, "matters": bool, "advice": str}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns).set_index("assumption")


def findings_of(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    groups: LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
) -> list[Finding]:
    """Test a fitted model's assumptions as `check_assumptions` does, and list the findings.

    Their advice is not yet plain text, so it can still be worded for the command line.
    """
    route = Route.of(model)
    findings = one_for_each(route.refit(X, y, groups, sample_weight).findings())
    # The refit is silent, so y is read again to warn if its rows no longer match those of X.
    if "count" in fields_of(y):
        as_either(y, index_of(X))
    warn(*unlike_the_fit(route, groups, sample_weight))
    return [replace(one, advice=route.columns.renamed(one.advice)) for one in findings]
