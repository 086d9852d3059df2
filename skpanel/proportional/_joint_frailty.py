"""The joint frailty model of the counts and a terminal event, such as death."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._cautions import WarningKind
from .._solvers.assumptions.bursts import check_bursts
from .._solvers.assumptions.finding import Finding
from .._solvers.curves import Query, as_times
from .._solvers.likelihood.climb import maximise
from .._solvers.likelihood.deaths.errors import terminal_errors
from .._solvers.likelihood.deaths.fates import Fates
from .._solvers.likelihood.deaths.hazard import Deaths
from .._solvers.likelihood.deaths.mortality import JointCurve
from .._solvers.likelihood.deaths.power import check_power, power_to_hold
from .._solvers.likelihood.factors.gamma import GammaLaw
from .._solvers.likelihood.factors.joint import MOST_POWER, JointFrailty
from .._solvers.likelihood.fit import Fit
from .._solvers.likelihood.predictive import Predictive, dispersion_within
from .._solvers.newton import Maximum
from .._solvers.uncertainty.wald import Estimates
from .._utils.arrays import with_zeros
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.params import must_be
from .._utils.typing import CovariatesLike, Floats
from ..base import COUNT, TERMINAL, Columns, FittedMean, Parts, Strata, table_of_parts
from ..data._flat_table import Panel
from ..data._study import Study
from ..exceptions import SkpanelWarning, SmallSampleWarning
from ._frailty_likelihood import FrailtyRegressor, FrailtySolution
from ._likelihood import LikelihoodSolution

# The tolerance of a fit that only shows how far the estimates would move.
ROUGH_TOL = 1e-3
# A dispersion of 1, on no degrees of freedom.
UNMEASURED = (1.0, 0.0)

QUASI_LIKELIHOOD = WarningKind(
    "quasi-likelihood",
    SkpanelWarning,
    meaning="A joint frailty model with a dispersion above 1 maximises a quasi-likelihood. Its "
    "estimates and intervals hold, but its log likelihood and AIC cannot compare models.",
    finding="With a dispersion of {dispersion:.3g} the fit has no true likelihood, so its log "
    "likelihood and AIC cannot compare models.",
)
INFINITE_HAZARD_RATIO = WarningKind(
    "infinite-hazard-ratio",
    SmallSampleWarning,
    meaning="In the joint frailty model, some group has no terminal events, so its hazard is "
    "estimated as 0. The value that is printed for its hazard ratio is arbitrary, and has no "
    "interval or test. The coefficients of the counts are not affected.",
    finding="The hazard ratio of {columns:list} is 0, infinite or not identified, as when one "
    "group has no terminal events. Its value is arbitrary. The estimates for the counts hold.",
)


@dataclass(kw_only=True)
class JointFrailtySolution(FrailtySolution):
    """The maximum of the joint likelihood. For a resample, the optional fields stay None."""

    # The value at which the power was held before the climb, or None if it was free.
    held_power: float | None = None
    power_error: float | None = None
    # How far the deaths move the coefficients from those of the counts alone.
    correction: Floats = field(default_factory=lambda: np.empty(0))
    # The counts' dispersion within subjects, and its degrees of freedom.
    pearson: tuple[float, float] = UNMEASURED
    # The logarithms of the hazard ratios, for the columns that the hazard depends on.
    terminal: Estimates | None = None


@documented
class JointFrailtyRegressor(FrailtyRegressor):
    """Proportional means for the counts and hazards for a terminal event, with one gamma frailty.

    The model of Liu, Wolfe and Huang (2004), for counts at visits as well as exact times. While it
    lives, a subject with the frailty u has u exp(X @ `coef_`) times the baseline rate of events,
    and u ** `frailty_power_` exp(X @ `terminal_coef_`) times the baseline hazard of the terminal
    event. So a treatment that only kills the frail does not appear to prevent events, as it does in
    :class:`GammaFrailtyRegressor`. See :doc:`/deaths`.

    It takes both layouts, and X may be None. The baseline hazard is constant between a few
    quantiles of the terminal events' times, whatever `baseline` is. A subject who enters late is
    taken to have survived since the study's first entry, with the covariates of its first row.

    Parameters
    ----------
    baseline : {"step", "spline", "constant", "power", "exponential"}, default="spline"
        The baseline of the counts, as in :class:`GammaFrailtyRegressor`.
    {knots}
    frailty_power : float, optional
        Hold the power of the frailty at this value, from -5 to 5. With 0 the terminal event is
        unrelated to the counts, and with 1 the two share the frailty. By default it is estimated.
        If the data cannot estimate it, it is held, with a warning.
    dispersion : float or "auto", default=1.0
        How many times as much a subject's counts vary as Poisson counts would. Above 1, they are
        trusted that much less to show its frailty, which allows for events that come in bursts.
        "auto" is Pearson's estimate within subjects. With 1, `fit` warns if bursts matter.
    robust : bool, default=True
        Take the standard errors from the sandwich. False takes them from the model, with the normal
        law.
    shared_frailty : bool, default=True
        It must be True: one frailty links all the types of event to the terminal event.
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    terminal_coef_ : ndarray of shape (n_features,)
        Logarithms of hazard ratios between subjects of equal frailty. They lie further from 0 than
        those of a Cox model, which compares the survivors. With several types of event, the hazard
        depends on the rows of the first, and the columns of the others have 0.
    frailty_variance_ : float
        The variance of the frailty among those who were alive at the start.
    frailty_power_, frailty_power_std_error_ : float
        The power of the frailty in the hazard, and its standard error, which is 0 if it was held.
    dispersion_ : float
        The dispersion that was used.
    frailty_p_value_ : float
        The likelihood ratio test, on the counts alone, that the frailty has no variance.
    {likelihood}
    {fitted}

    Examples
    --------
    >>> from skpanel import JointFrailtyRegressor
    >>> from skpanel.datasets import load_bladder
    >>> X, y = load_bladder()
    >>> model = JointFrailtyRegressor().fit(X[["log_number", "thiotepa"]], y)
    >>> model.coef_.round(2), model.terminal_coef_.round(2)
    (array([ 0.84, -1.03]), array([0.07, 0.32]))
    """

    _law = GammaLaw()
    _models_terminal_event = True
    _curve: JointCurve

    def __init__(
        self,
        *,
        baseline: str = "spline",
        n_knots: int | None = None,
        knots: str = "quantile",
        frailty_power: float | None = None,
        dispersion: float | str = 1.0,
        robust: bool = True,
        shared_frailty: bool = True,
        max_iter: int = 100,
        tol: float = 1e-7,
        small_sample: bool = True,
        weight_type: str = "frequency",
    ) -> None:
        super().__init__(
            baseline=baseline,
            n_knots=n_knots,
            knots=knots,
            robust=robust,
            shared_frailty=shared_frailty,
            max_iter=max_iter,
            tol=tol,
            small_sample=small_sample,
            weight_type=weight_type,
        )
        self.frailty_power = frailty_power
        self.dispersion = dispersion

    def _check_params(self) -> None:
        super()._check_params()
        if not (
            self.frailty_power is None or _lies_in(self.frailty_power, -MOST_POWER, MOST_POWER)
        ):
            requirement = f"a number from -{MOST_POWER:g} to {MOST_POWER:g}"
            raise must_be("frailty_power", requirement, self.frailty_power)
        if not (self.dispersion == "auto" or _lies_in(self.dispersion, 1, 1e12)):
            raise must_be("dispersion", "'auto', or a number of at least 1", self.dispersion)
        if not (self.robust or self.dispersion == 1):
            raise ValueError(
                Text(
                    "With {argument:dispersion} the fit has no true likelihood to take errors "
                    "from. Use {argument:robust=True}."
                )
            )
        if not self.shared_frailty:
            raise ValueError(
                Text(
                    "{estimator:JointFrailtyRegressor} links the terminal event to one frailty for "
                    "all the types of event, so it cannot take {argument:shared_frailty=False}. "
                    "Omit that, or fit each type by itself."
                )
            )

    def _solve(self, study: Study[Panel], start: LikelihoodSolution | None) -> JointFrailtySolution:
        deaths = _deaths_of(study)
        apart, of_counts = self._fit_counts(study, start)
        problem, cautions, is_auto = apart.problem, of_counts.cautions, self.dispersion == "auto"
        # A resample is not tested for bursts, so it needs their size only to allow for them.
        pearson = dispersion_within(apart) if is_auto or start is None else UNMEASURED
        dispersion = max(pearson[0], 1.0) if is_auto else float(self.dispersion)
        if dispersion > 1:
            smaller = study.with_target(study.y.with_counts(study.y.count / dispersion))
            apart, of_counts = self._fit_counts(smaller, start)
        alone = deaths.without_frailty(self.tol)
        if isinstance(start, JointFrailtySolution):
            held = start.held_power
        else:
            held = power_to_hold(self.frailty_power, deaths, of_counts.frailty_p_value)
        guess = JointFrailty.start(study, apart, deaths, alone, held, dispersion)
        del apart
        fit = maximise(problem, guess, self.tol, self.max_iter)
        frailty = fit.frailties
        assert isinstance(frailty, JointFrailty)

        solution = JointFrailtySolution.of(fit, of_counts.knots)
        solution.curve = frailty.curve(solution.curve, alone)
        solution.frailty_variance, solution.held_power = fit.variance, held
        solution.correction, solution.pearson = solution.coef - of_counts.coef, pearson
        if start is None:
            solution.frailty_p_value = of_counts.frailty_p_value
            solution.cautions += cautions
            if self.frailty_power is None:
                solution.cautions += check_power(frailty, held, of_counts.frailty_p_value)
            n_parameters = len(deaths.at_death) + 1 + (held is None)
            self._complete(solution, fit, self.robust, n_parameters)
            self._add_terminal(solution, fit, frailty, alone)
            solution.predictive = _with_joint_variance(study, solution, fit)
            if dispersion > 1:
                solution.likelihood_cautions = (QUASI_LIKELIHOOD(dispersion=dispersion),)
        return solution

    def _test_assumptions(self, study: Study[Panel], solution: LikelihoodSolution) -> list[Finding]:
        assert isinstance(solution, JointFrailtySolution)
        found = super()._test_assumptions(study, solution)
        if self.dispersion != 1:
            return found
        shifts = partial(self._shifts_by_bursts, study, solution)
        return found + check_bursts(*solution.pearson, shifts)

    def _shifts_by_bursts(
        self, study: Study[Panel], solution: JointFrailtySolution
    ) -> dict[tuple[str, str], float]:
        """The standard errors by which each estimate moves if the dispersion is allowed for.

        That also weights the subjects differently, which moves a rate ratio by chance. So for those
        it is the correction for the deaths that is compared.
        """
        other = clone(self).set_params(dispersion="auto", tol=ROUGH_TOL)._solve(study, solution)
        terminal, curve = solution.terminal, other.curve
        assert terminal is not None
        assert isinstance(curve, JointCurve)
        hazard = curve.hazard.coef[np.isin(study.names, terminal.names)]
        parts = {
            "rate ratio": (
                study.names,
                other.correction - solution.correction,
                solution.covariance,
            ),
            "hazard ratio": (terminal.names, hazard - terminal.coef, terminal.covariance),
        }
        return {
            (ratio, name): float(shift)
            for ratio, (names, change, covariance) in parts.items()
            if covariance is not None
            for name, shift in zip(names, abs(change) / np.sqrt(np.diag(covariance)), strict=True)
        }

    def _add_terminal(
        self, solution: JointFrailtySolution, fit: Fit, frailty: JointFrailty, alone: Maximum
    ) -> None:
        """Give the solution the hazard ratios, and their errors and the power's."""
        study, deaths = fit.problem.study, frailty.deaths
        assert solution.predictive is not None
        is_robust = solution.predictive.covariance.meat is not None
        found, solution.power_error = terminal_errors(fit, frailty, is_robust, self.small_sample)
        names = list(compress(study.names, deaths.columns))
        infinite = deaths.infinite_columns(alone)
        if infinite.any():
            solution.cautions.append(INFINITE_HAZARD_RATIO(columns=list(compress(names, infinite))))
        unknown = infinite | found.unknown
        found.covariance[unknown, unknown] = np.inf
        coef = (deaths.to_raw() @ frailty.point)[deaths.columns]
        solution.terminal = Estimates(names, coef, found.covariance, found.reference)

    def _store(self, solution: LikelihoodSolution) -> None:
        super()._store(solution)
        assert isinstance(solution, JointFrailtySolution)
        assert solution.terminal is not None
        self._terminal = solution.terminal
        self.terminal_coef_ = with_zeros(self._curve.hazard.coef, self._left_out)
        self.frailty_power_ = self._curve.law.power
        self.dispersion_ = self._curve.dispersion
        self.frailty_power_std_error_ = solution.power_error

    @documented
    def summary(
        self, confidence: float = 0.95, *, exponentiate: bool = False, part: str = "count"
    ) -> pd.DataFrame:
        """Tabulate the coefficients of the counts, or those of the terminal event.

        Parameters
        ----------
        {confidence}
        {exponentiate}
        part : {"count", "terminal", "all"}, default="count"
            The logarithms of the rate ratios, those of the hazard ratios, or both, indexed by part
            and feature.

        Returns
        -------
        table : DataFrame
            With ``coef``, ``std_error``, ``z``, ``p_value``, ``ci_lower`` and ``ci_upper``. An
            infinite coefficient has no test: its ``z`` and ``p_value`` are NaN.
        """
        parts = self._parts()
        return table_of_parts(parts, part, lambda name: parts[name].table(confidence, exponentiate))

    def _parts(self) -> Parts:
        counts = self._inference()
        return {COUNT: counts, TERMINAL: replace(self._terminal, cautions=counts.cautions)}

    @documented
    def predict_survival(
        self, X: CovariatesLike | None, times: ArrayLike, *, stratum: Strata = None
    ) -> Floats:
        """Compute the chance of no terminal event by each time, for a subject of unknown frailty.

        Past the end of follow-up, the baseline hazard keeps its last value.

        Parameters
        ----------
        {X}
        times : array-like of shape (n_times,) or (n_subjects, n_times)
            Times since entry.
        stratum : label or array-like of labels, optional
            Each row's stratum, if the model has strata.

        Returns
        -------
        survival : ndarray of shape (n_subjects, n_times)
            The chances.
        """
        check_is_fitted(self)
        mean = FittedMean(self, Columns(self))
        place = mean.place_of(mean.strata_of(X, stratum))
        query = Query.checked(self._covariates(X), as_times(times), False, place)
        hazard = query.of(self._curve.hazard)
        return np.exp(self._curve.law.alive(hazard.ravel()).value).reshape(hazard.shape)


def _lies_in(value: object, low: float, high: float) -> bool:
    """Whether the value is a number from `low` to `high`."""
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high


def _with_joint_variance(
    study: Study[Panel], solution: JointFrailtySolution, fit: Fit
) -> Predictive:
    """What forecasts need, with the frailty's variance under the joint law, allowing for bursts."""
    predictive, curve, lives = solution.predictive, solution.curve, study.lives
    assert predictive is not None
    assert isinstance(curve, JointCurve)
    assert lives is not None
    variance, dispersion = solution.frailty_variance, predictive.dispersion
    if variance > 0 and dispersion > 1:
        count, mean = (study.by_subject(one) for one in (study.y.total, fit.means.run_mean))
        fates = Fates(curve, lives, lives.stratum)
        variance = fates.best_variance(count / dispersion, mean / dispersion, study.subject_weight)
    return replace(predictive, variance=variance)


def _deaths_of(study: Study[Panel]) -> Deaths:
    """Prepare the deaths for the likelihood. A study without any is refused."""
    lives = study.lives
    if lives is None or not lives.died.any():
        where = Either("Name their column with terminal= in the reader", "Give --terminal")
        raise ValueError(
            Text(
                "{estimator:JointFrailtyRegressor} needs terminal events, such as deaths, and "
                "these data have none. {where}; or, if nobody died, use "
                "{estimator:GammaFrailtyRegressor}.",
                where=Text(where),
            )
        )
    return Deaths.of(study, lives)
