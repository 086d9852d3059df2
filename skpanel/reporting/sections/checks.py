"""Each check of the main model, with a verdict and its advice."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import plot
from ..._solvers.assumptions.finding import LEVEL
from ..._solvers.convergence import INFINITE_COEFFICIENT
from ...base import MeanModel, PerturbableModel
from ...diagnostics import LackOfFit, lack_of_fit_test
from ...diagnostics._processes import BASELINE, INDEX
from ...trial._group_means import GroupMeans
from .. import _words as words
from .._analysis import Analysis
from .._document import PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._main_fit import MAIN

PASSED, SLIGHT, FAILED, NOT_RUN = "No fault found", "Small fault", "Fault", "Not checked"
POSSIBLE = "Possible fault"
QUESTIONS = {
    "visits": "Does the pattern of visits leave the effects alone?",
    "drop-out": "Do subjects leave only in ways that the model allows?",
    "feedback": "Are the covariates free of earlier counts?",
    "deaths": "Do terminal events, such as deaths, leave the effects alone?",
    "bursts": "Do events come singly enough for the model of the deaths?",
    "baseline": "Does the rate follow the baseline's formula over time?",
}
FIT = "Has each covariate the right form, and a steady effect?"
# One sound study in twenty has so small a p-value, which is too many to doubt their answers.
FIT_LEVEL = 0.05
WITHOUT_EVENTS = (
    "Where a group has no events, the model's coefficient is infinite. The answer does not need "
    "it, but there is no table of effects, and the model's assumptions cannot be checked."
)
LEAVING_UNRELATED = (
    "The figures take those who left alive to be no nearer to death than similar subjects who "
    "stayed. If some left because they were dying, there were more deaths than are shown."
)
AS_DROP_OUT = (
    "The main model, the {model}, takes a terminal event, such as death, as any other end of "
    "follow-up. So its own effects can be biased where groups differ in deaths. The joint frailty "
    "model is made for such data."
)


@dataclass(frozen=True)
class Check:
    question: str
    verdict: str
    advice: str
    p_value: float = np.nan


def the_checks(analysis: Analysis, means: GroupMeans | Refusal | None) -> Section:
    section = Section("The checks")
    section.blocks.append(f"What the {analysis.entry.name} assumes: {analysis.entry.assumes}")
    converged = "Did the fit converge?"
    if not analysis.estimator.converged_:
        failure = analysis.route.columns.renamed(analysis.trial.refit.solution.failure or "")
        check = Check(converged, FAILED, analysis.log.reword(failure))
        if isinstance(means, GroupMeans) and analysis.n_infinite <= means.n_without_events:
            check = Check(converged, SLIGHT, WITHOUT_EVENTS)
            analysis.log.withdraw(INFINITE_COEFFICIENT.code, MAIN)
        section.blocks.append(_table([check]))
        (section.doubts if check.verdict == FAILED else section.limits).append(check.advice)
        return section

    checks = [Check(converged, PASSED, "It reached its estimate."), *_assumptions(analysis)]
    fit = _lack_of_fit(analysis)
    if isinstance(fit, Refusal):
        checks.append(Check(FIT, NOT_RUN, fit.reason))
    else:
        checks.append(_judged(fit))
    section.blocks.append(_table(checks))
    section.doubts += [check.advice for check in checks if check.verdict == FAILED]
    _add_summary(section, analysis, checks[1:])
    if not isinstance(fit, Refusal):
        caption = (
            "The running total of observed less expected events, in the check that fits worst. It "
            "speaks against the model only if the blue line reaches the dashed one."
        )
        analysis.draw(section, "the lack of fit", caption, partial(plot.lack_of_fit, fit))
        section.methods.append(
            f"Lack of fit is tested by cumulative residuals, against "
            f"{len(fit.simulated_statistics):,} simulations."
        )
    return section


def _table(checks: list[Check]) -> PrintedTable:
    columns = [
        PrintedColumn.of_text("Check", [check.question for check in checks]),
        PrintedColumn.of_text("Verdict", [check.verdict for check in checks]),
        PrintedColumn.of_p_values([check.p_value for check in checks]),
        PrintedColumn.of_text("Advice", [check.advice for check in checks]),
    ]
    caption = (
        f"A fault is a p-value below {LEVEL}. It is small if it hardly moves the effects. For the "
        f"form of the effects, a p-value below {FIT_LEVEL} is a possible fault. A check can miss a "
        "fault, above all in a small study."
    )
    return PrintedTable("Checks", caption, columns)


def _assumptions(analysis: Analysis) -> list[Check]:
    found = analysis.log.attempt("The checks", partial(analysis.assumptions_of, analysis.single))
    if isinstance(found, Refusal):
        return [Check("Do the model's assumptions hold?", NOT_RUN, found.reason)]
    checks = []
    for finding in found:
        verdict = SLIGHT if finding.p_value <= LEVEL else PASSED
        verdict = FAILED if finding.matters else verdict
        advice = analysis.log.reword(finding.advice)
        checks.append(Check(QUESTIONS[finding.assumption], verdict, advice, finding.p_value))
    if not any(finding.assumption == "drop-out" for finding in found):
        advice = "These data cannot test that for this model. Find out why subjects left."
        if analysis.has_row_weights:
            advice = "The weights are taken to allow for whatever doses and leaving depend on."
        elif np.ptp(analysis.last_visits) == 0:
            advice = "There is nothing to test, since nobody left early."
        checks.append(Check(QUESTIONS["drop-out"], NOT_RUN, advice))
    return checks


def _lack_of_fit(analysis: Analysis) -> LackOfFit | Refusal:
    if not isinstance(analysis.estimator, MeanModel | PerturbableModel):
        return Refusal("This model predicts no counts, so it has no residuals to check.")
    request = analysis.request
    if analysis.has_row_weights:
        return Refusal("The test takes no weights that change with time.")
    test = partial(
        lack_of_fit_test,
        analysis.single,
        analysis.X,
        request.y,
        groups=request.groups,
        sample_weight=request.sample_weight,
        n_jobs=request.n_jobs,
        random_state=request.random_state,
    )
    return analysis.log.attempt("The test of lack of fit", test)


def _judged(fit: LackOfFit) -> Check:
    """The verdict on a test of lack of fit, with advice for the check that fits worst."""
    if fit.p_value >= FIT_LEVEL:
        return Check(FIT, PASSED, "The residuals stay within what chance gives.", fit.p_value)
    assert fit.table is not None
    name, kind = fit.table[["covariate", "check"]].iloc[0]
    forms = fit.table[(fit.table["check"] == "form") & (fit.table["covariate"] != INDEX)]
    at_fault = forms["covariate"][forms["p_adjusted"] < FIT_LEVEL]
    # One covariate's wrong form also shows in their sum, and is the likelier cause.
    if (name, kind) == (INDEX, "form") and len(at_fault):
        name = at_fault.iloc[0]
    p = words.p_equals(fit.p_value)
    if name == BASELINE:
        advice = (
            f"The rate does not follow the baseline's formula ({p}). Use a step or spline baseline."
        )
    elif kind == "form" and name == INDEX:
        cure = ", or the logarithm of a skewed covariate," if len(forms) else ""
        advice = (
            f"The covariates do not combine as the model has it ({p}), so the effects may be "
            f"biased. Try an interaction{cure} in a formula."
        )
    elif kind == "form":
        advice = (
            f"The counts do not follow {name} in the form that the model has ({p}). Its effect is "
            "then misstated, and the others may be. Try its logarithm or a spline, in a formula."
        )
    elif kind == "time":
        subject = "the covariates" if name == INDEX else name
        advice = (
            f"The effect of {subject} seems to change with time ({p}), so one ratio is only an "
            "average over this follow-up. Look at the mean curves, and estimate it by period."
        )
    else:
        advice = (
            f"The counts depart from the model ({p}), in a covariate's form or over time. Try a "
            "transformation, in a formula."
        )
    return Check(FIT, FAILED if fit.p_value < LEVEL else POSSIBLE, advice, fit.p_value)


def _add_summary(section: Section, analysis: Analysis, checks: list[Check]) -> None:
    """Add what the model's checks could and could not show to the report's list of limitations."""
    verdicts = [check.verdict for check in checks]
    if all(verdict == NOT_RUN for verdict in verdicts):
        section.limits.append("These data could check none of the model's assumptions.")
    elif POSSIBLE in verdicts:
        section.limits.append(f"A check found a possible fault. {checks[-1].advice}")
    elif FAILED not in verdicts:
        found = "only a small fault" if SLIGHT in verdicts else "no fault"
        section.limits.append(
            f"The checks of the model found {found}. They cannot show that it is right, nor see "
            "why subjects came or left when they did."
        )
    if analysis.has_deaths and analysis.entry.needs_terminal_events:
        section.limits.append(LEAVING_UNRELATED)
    elif analysis.has_deaths:
        section.limits.append(AS_DROP_OUT.format(model=analysis.entry.name))
