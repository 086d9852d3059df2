"""The main model's effects, in sentences, a table and a forest plot."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ... import plot
from ...plot._rows import MOST_ROWS, label_of, term_of
from ...proportional._fixed_effects import FixedEffectsRegressor
from ...proportional._frailty_likelihood import FrailtyRegressor
from ...proportional._joint_frailty import JointFrailtyRegressor
from ...summaries._fitted_model import summary, wald_test
from ...trial._effects import Effect
from ...trial._group_means import GroupMeans
from .. import _words as words
from .._analysis import FIGURE, Analysis
from .._compared import Comparison
from .._document import PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._main_fit import MAIN
from .._sentences import SIDE_BY_SIDE, in_sentences

DIRECTION = (
    "This model gives a direction, and no ratios: a positive value goes with more events, and only "
    "the signs and the sizes relative to each other have meaning."
)
NOT_THE_ANSWER = (
    "They are the model's coefficients, which compare subjects who are otherwise alike. The answer "
    "is a ratio of the mean counts by one time, over all the subjects, in which those with many "
    "events count for more. So the two can differ, most of all if the effect changes with time, "
    "and only the answer is comparable with the groups' totals by then."
)
AT_EQUAL_FRAILTY = (
    "These ratios compare living subjects who are equally prone to events. So, unlike a total or a "
    "while-alive rate, they do not change with who dies."
)
AS_DROP_OUT = (
    "This model takes death for drop-out. So its coefficients may differ from the total and the "
    "while-alive rate, and show too few events in a group whose frail subjects die."
)
NOT_COX = (
    "The model's own hazard ratios compare subjects who are equally frail. Cox's, in the answer, "
    "compare whoever is still alive. The group with the higher hazard loses its frail subjects "
    "sooner, so Cox's ratios usually lie nearer to 1."
)
ON_DEATH = "The effect of each covariate on death, by the joint frailty model."


def the_effects(
    analysis: Analysis, means: GroupMeans | Refusal | None, gives_totals: bool
) -> Section:
    """The model's coefficients. They are in the answer only if no means can take their place."""
    section = Section("The effects")
    if not analysis.is_converged:
        if analysis.answers_by_coefficients(means):
            section.findings.append(
                f"The {analysis.entry.name} did not converge, so this report gives no estimate."
            )
        section.blocks.append("The fit did not converge. Its warning says why, and what to do.")
        return section
    if analysis.design.columns.empty:
        section.blocks.append("The model has no covariates, so there are no effects to estimate.")
    else:
        _add_effects(section, analysis, means, gives_totals)
    if analysis.group is not None and not analysis.of_groups:
        section.limits.append(
            f"The model has no effect of {analysis.group.name}. The first table and the curves "
            "show its groups, with no adjustment and no test."
        )
    if isinstance(model := analysis.estimator, FrailtyRegressor):
        section.blocks.append(_of_frailty(model))
    if isinstance(model, JointFrailtyRegressor):
        _add_hazards(section, analysis, model)
    return section


def _add_hazards(section: Section, analysis: Analysis, model: JointFrailtyRegressor) -> None:
    """Add what the joint frailty model says of death: its link to the events, and its ratios."""
    power, error = model.frailty_power_, model.frailty_power_std_error_
    if model.frailty_variance_ > 0:
        how = f"is {power:z.2f}, with a standard error of {error:.2f}"
        section.blocks.append(
            f"A subject with twice another's proneness to events has {words.number(2**power)} "
            "times its hazard of death: the power of the frailty "
            f"{how if error else f'is held at {power:g}'}.".replace(" -", " −")
        )
    if analysis.design.columns.empty:
        return
    confidence = analysis.request.confidence
    tabulate = partial(summary, analysis.model, confidence, exponentiate=True, part="terminal")
    found = analysis.log.attempt(MAIN, tabulate)
    if isinstance(found, Refusal):
        section.blocks.append(f"There is no table of this model's hazard ratios. {found.reason}")
    elif len(found):
        table = _table(found, analysis, "Hazard ratio at equal frailty")
        section.blocks += [NOT_COX, replace(table, name="Effects on death", caption=ON_DEATH)]


def _add_effects(
    section: Section, analysis: Analysis, means: GroupMeans | Refusal | None, gives_totals: bool
) -> None:
    request, scale = analysis.request, analysis.entry.scale
    confidence, are_ratios = request.confidence, scale is not None
    tabulate = partial(summary, analysis.model, confidence, exponentiate=are_ratios)
    found = analysis.log.attempt(MAIN, tabulate, bears_on_answer=True)
    if isinstance(found, Refusal):
        section.blocks.append(f"There is no table of effects. {found.reason}")
        return
    is_the_answer = analysis.answers_by_coefficients(means)
    if gives_totals and analysis.is_joint_frailty and analysis.of_groups:
        is_the_answer = False
    if is_the_answer:
        _add_findings(section, analysis, means)
    elif isinstance(means, GroupMeans) and not gives_totals:
        section.findings += _where_coefficients_differ(analysis, means)
    _add_adjustment(section, analysis, found)
    section.blocks.append(
        f"These are by the {analysis.entry.name}, each with the others held fixed. "
        f"{scale.meaning if scale else DIRECTION}"
    )
    if analysis.is_joint_frailty:
        section.blocks.append(AT_EQUAL_FRAILTY)
    elif gives_totals and not analysis.entry.needs_terminal_events:
        section.blocks.append(AS_DROP_OUT)
    elif not (is_the_answer or gives_totals):
        section.blocks.append(NOT_THE_ANSWER)
    section.blocks.append(_table(found, analysis, scale.heading if scale else "Direction"))
    references = analysis.references
    n_rows = min(len(found) + len(references), MOST_ROWS)
    forest = partial(
        plot.forest,
        analysis.model,
        references=references,
        confidence=confidence,
        exponentiate=are_ratios,
    )
    caption = "The same effects. An interval that crosses the grey line allows no effect."
    analysis.draw(section, "the effects", caption, forest, (FIGURE[0], 1.1 + 0.34 * n_rows))


def _table(found: pd.DataFrame, analysis: Analysis, heading: str) -> PrintedTable:
    names = list(analysis.design.columns)
    alone = analysis.of_columns
    plain = {names[one.weights.argmax()]: one.label for one in alone if one.weights.max() == 1}
    # The table has each coefficient itself, even where a sentence is for a larger or smaller step.
    stepped = [
        name for name in names if any(one.label.startswith(f"{name}, per ") for one in alone)
    ]
    plain |= {name: f"{name}, per unit" for name in stepped}
    labels = [plain.get(name) or label_of(name, {}) for name in found.index]
    found = found.reindex(columns=["coef", "ci_lower", "ci_upper", "p_value"])
    caption = "The effect of each covariate. The p-values do not allow for their number."
    if len(alone) < len(names):
        caption += " The terms of an interaction or a curve have meaning only together."
    columns = [
        PrintedColumn.of_text("Covariate", labels),
        PrintedColumn.of_intervals(heading, analysis.request.level, found.to_numpy()[:, :3]),
        PrintedColumn.of_p_values(found["p_value"]),
    ]
    return PrintedTable("Effects", caption, columns)


def main_effect(analysis: Analysis, comparison: Comparison) -> Effect | Refusal:
    estimate = partial(Effect.of, analysis.model, comparison.weights, analysis.request.confidence)
    return analysis.log.attempt(MAIN, estimate, bears_on_answer=True)


def _add_findings(section: Section, analysis: Analysis, means: GroupMeans | Refusal | None) -> None:
    """Add sentences that give the report's main result from the model's coefficients.

    They are for a report whose result cannot be a ratio of the groups' adjusted means.
    """
    for comparison in analysis.compared:
        effect = main_effect(analysis, comparison)
        if isinstance(effect, Refusal):
            section.findings.append(f"There is no estimate for {comparison.label}. {effect.reason}")
            continue
        text = in_sentences(comparison, effect, analysis.entry.scale, analysis.request)
        if comparison.is_average:
            text += " The model lets this ratio differ between subjects, and this is its average."
        if analysis.has_deaths and not analysis.entry.needs_terminal_events:
            text = f"With death taken for drop-out: {text}"
        section.findings.append(text)
    if len(analysis.of_groups) > 1 and not analysis.modifiers:
        rows = [comparison.weights for comparison in analysis.of_groups]
        test = analysis.log.attempt(
            MAIN, partial(wald_test, analysis.model, rows), bears_on_answer=True
        )
        if not isinstance(test, Refusal):
            section.findings.append(
                f"One test of any difference among the {len(analysis.levels)} groups gives "
                f"{words.p_equals(test.p_value)}. The p-values above do not allow for there being "
                "several comparisons."
            )
    if analysis.of_changes:
        section.findings.append("That is a ratio of ratios.")
        section.limits.append(SIDE_BY_SIDE)
    if analysis.is_joint_frailty and analysis.compared:
        section.findings.append(AT_EQUAL_FRAILTY)
    elif analysis.of_groups:
        section.findings.append(_in_place_of_means(analysis, means))


def _where_coefficients_differ(analysis: Analysis, means: GroupMeans) -> list[str]:
    """A sentence for each group whose coefficient leads to another conclusion than its mean."""
    if analysis.modifiers or analysis.request.propensity is not None:
        return []
    confidence, sentences = analysis.request.confidence, []
    ratios = map(Effect.of_ratio, means.headline.compared("ratio", confidence, None))
    for comparison, answer in zip(analysis.of_groups, ratios, strict=True):
        effect = main_effect(analysis, comparison)
        if isinstance(effect, Effect) and effect.is_clear(confidence) != answer.is_clear(
            confidence
        ):
            ratio = words.interval(effect.ratio, effect.lower, effect.upper)
            shows = "shows a" if effect.is_clear(confidence) else "shows no"
            sentences.append(
                f"The model's coefficient for {comparison.label}, a ratio of {ratio}, {shows} "
                "clear difference. It compares subjects who are otherwise alike, while in the "
                "answer those with many events count for more."
            )
    return sentences


def _in_place_of_means(analysis: Analysis, means: GroupMeans | Refusal | None) -> str:
    if analysis.entry.scale is None:
        what = "the sign of the model's coefficient, and its test"
    elif analysis.has_row_weights:
        what = (
            "from the coefficients of a marginal structural model, whose weights allow for "
            "whatever they were made from"
        )
    else:
        what = "from the model's coefficients, which compare subjects who are otherwise alike"
    why = "A model with fixed effects compares only within their levels."
    if isinstance(means, Refusal) and not isinstance(analysis.estimator, FixedEffectsRegressor):
        why = means.reason
    return f"This is {what}, and not a ratio of the groups' mean counts. {why}"


def _add_adjustment(section: Section, analysis: Analysis, found: pd.DataFrame) -> None:
    section.findings += _of_the_rest(analysis, found)
    if isinstance(model := analysis.estimator, FixedEffectsRegressor):
        if model.absorb is None:
            section.findings.append("Each subject is compared only with itself, at other times.")
        else:
            section.findings.append(f"Subjects are compared only within the same {model.absorb}.")
    section.limits.append(
        "These are associations. One shows a cause only if the covariate was assigned at random, "
        "or if nothing else that matters differs with it."
    )


def _of_the_rest(analysis: Analysis, found: pd.DataFrame) -> list[str]:
    """A sentence that names the covariates that the report's main result is adjusted for.

    The result omits their effects, so this says which of them are clearly associated with the
    count. `found` is the table of coefficients.
    """
    if not analysis.compared:
        hint = " Name the groups to compare, and the answer will be their ratio."
        text = "No covariate has a single effect in this model. The table has its terms."
        return [text if analysis.group is not None else text + hint]
    told = [*analysis.of_groups, *analysis.compared]
    is_told = np.any([comparison.weights != 0 for comparison in told], axis=0)
    if is_told.all():
        is_several = len(analysis.compared) > 1 and not analysis.of_groups
        return ["Each of these is adjusted for the others."] if is_several else []
    text = f"This is adjusted for {words.terms(found.index[~is_told])}"
    is_alone = np.any([one.weights != 0 for one in analysis.of_columns], axis=0)
    is_clear = (
        found.reindex(columns=["p_value"])["p_value"].to_numpy() < 1 - analysis.request.confidence
    )
    is_notable = ~is_told & is_alone & is_clear
    if not is_notable.any():
        return [f"{text}."]
    if len(set(map(term_of, found.index[~is_told]))) == 1:
        return [f"{text}, which is itself clearly associated with the count."]
    notable = words.terms(found.index[is_notable])
    return [f"{text}. Of those, the data show a clear association for {notable}."]


def _of_frailty(model: FrailtyRegressor) -> str:
    if not model.shared_frailty:
        return _of_frailties_by_type(model)
    variance, p_value = float(model.frailty_variance_), model.frailty_p_value_
    if p_value is None or np.isnan(p_value):
        return f"The variance of the subjects' own factors is {words.number(variance)}."
    p = words.p_equals(p_value)
    if p_value >= 0.05:
        return f"Subjects with the same covariates do not clearly differ in their rates ({p})."
    differ = (
        f"Subjects with the same covariates differ in their rates ({p}), which the intervals allow "
        "for."
    )
    if (deciles := model._law.deciles(variance)) is None:
        return f"{differ} The frailty variance is {words.number(variance)}."
    low, high = deciles
    least = f"{low:.2f}" if low >= 0.01 else "0.01"
    return (
        f"{differ} By the model, a tenth have over {high:.1f} times the average rate, and a tenth "
        f"under {least} times it: the frailty variance is {words.number(variance)}."
    )


def _of_frailties_by_type(model: FrailtyRegressor) -> str:
    types, variances = model.types_.tolist(), np.ravel(model.frailty_variance_)
    each = [f"{words.number(variances[k])} for {kind}" for k, kind in enumerate(types)]
    pairs = [
        f"{words.number(model.frailty_correlation_[one, other])} between {types[one]} and "
        f"{types[other]}"
        for one, other in zip(*np.triu_indices(len(types), 1), strict=True)
    ]
    return (
        "Each subject has its own proneness to each type of event. The frailty variance is "
        f"{words.listed(each)}. Their correlation is {words.listed(pairs)}."
    )
