"""The report's section that estimates its effects by other models, and says whether they agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator

from ..._models import AMONG_SURVIVORS, MEAN_RATIO, MODELS, TIME_RATIO, ModelEntry
from ..._solvers.uncertainty.means import ArmMeans
from ...base import MeanModel, Model, Route
from ...data._y_intervals import with_fixed_covariates
from ...plot._intervals import limits_in_print
from ...proportional._fixed_effects import FixedEffectsRegressor
from ...trial._effects import Effect
from ...trial._group_means import GroupMeans
from .. import _words as words
from .._analysis import Analysis
from .._compared import Comparison
from .._deaths import DeathFigures
from .._document import Items, PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._means import headline_by
from .._references import cited, entry_of
from .effects import main_effect

# Models that take death for drop-out count as second opinions only if a smaller share died.
FEW_DEATHS = 0.05
BY_COEFFICIENTS = (
    "They are compared in their coefficients, and not in the total or the while-alive rate. A "
    "model that takes death for drop-out finds fewer events in a group whose frail subjects die."
)


@dataclass(frozen=True)
class Opinion:
    """One model's estimate of each of a report's comparisons, and the assumptions that it fails."""

    entry: ModelEntry
    effects: list[Effect]
    # Those of its assumptions that the data speak against. If there are any, it is not counted.
    faults: list[str]
    # Whether it takes deaths for drop-out, where they are too many for that. It is not counted.
    is_blind: bool = False

    @property
    def is_counted(self) -> bool:
        return not (self.faults or self.is_blind)


def the_others(
    analysis: Analysis, means: GroupMeans | Refusal | None, deaths: DeathFigures | None
) -> Section | None:
    """The other models' estimates. Give `means` only if they are the answer."""
    if not analysis.compared or not analysis.is_converged:
        return None
    if analysis.route.imputed is not None or analysis.request.propensity is not None:
        how = "with a propensity" if analysis.route.imputed is None else "to imputed covariates"
        text = f"No other model is fitted {how}, so the answer rests on one."
        return Section("Other models", [text], limits=[text])
    compared, effects, by_means = _of_main_model(analysis, means)
    if not compared:
        return None
    main = Opinion(analysis.entry, effects, [])
    if is_of_means := not analysis.answers_by_coefficients(means):
        main = Opinion(replace(analysis.entry, scale=MEAN_RATIO), effects, [])
    opinions, refused = [], []
    for model in _candidates(analysis):
        name = _source(entry_of(model))
        found = analysis.log.attempt(name, partial(_opinion, analysis, model, compared, by_means))
        if isinstance(found, Refusal):
            refused.append(f"{name}. {found.reason}")
        elif deaths is not None and deaths.share >= FEW_DEATHS:
            opinions.append(replace(found, is_blind=not found.entry.needs_terminal_events))
        else:
            opinions.append(found)

    section = Section("Other models")
    section.blocks.append(
        "Each model assumes something else, so a finding is safer if they agree. They use the same "
        "data and covariates: agreement is no second study, and the main model stays the answer."
    )
    if deaths is not None and not is_of_means:
        section.blocks.append(BY_COEFFICIENTS)
    about = "as to the coefficient, " if deaths is not None and not is_of_means else ""
    _add_agreement(section, analysis, compared, main, opinions, about)
    _add_uncounted(section, opinions, deaths)
    if opinions:
        if is_of_means and not by_means:
            section.blocks.append(
                "The main model's row has the answer. The other rows have each model's "
                "coefficient, which may differ from the answer that it would give as the main "
                "model."
            )
        section.blocks.append(_effects_table(analysis, compared, [main, *opinions]))
        section.blocks.append(_assumptions_table([main, *opinions]))
        _add_methods(section, analysis, opinions)
    if refused:
        section.blocks.append(Items("Models that could not run", refused))
    return section


def _of_main_model(
    analysis: Analysis, means: GroupMeans | Refusal | None
) -> tuple[list[Comparison], list[Effect], bool]:
    """The comparisons in a report's main result, for other models to estimate too.

    Return the comparisons, the main model's estimate of each, and whether other models must
    estimate them by adjusted means, since no coefficient is that ratio.
    """
    effects: Sequence[Effect | Refusal]
    if isinstance(means, GroupMeans) and not analysis.answers_by_coefficients(means):
        compared = analysis.of_changes or analysis.of_groups
        effects = _ratios(analysis, means.headline)
        by_means = any(comparison.is_average for comparison in compared)
    else:
        compared, by_means = analysis.compared, False
        effects = [main_effect(analysis, comparison) for comparison in compared]
    known = [
        (comparison, effect)
        for comparison, effect in zip(compared, effects, strict=True)
        if isinstance(effect, Effect) and not np.isnan(effect.p_value)
    ]
    if by_means and len(known) < len(compared):
        known = []
    return [comparison for comparison, _ in known], [effect for _, effect in known], by_means


def _ratios(analysis: Analysis, means: ArmMeans) -> list[Effect]:
    ratios = means.compared("ratio", analysis.request.confidence, None)
    return [Effect.of_ratio(ratio) for ratio in ratios]


def _source(entry: ModelEntry) -> str:
    """A model's name as it appears in a report's progress messages and table of warnings."""
    return f"The {entry.name}"


def _candidates(analysis: Analysis) -> list[Model]:
    """The models to try beside the main one, with its baseline and its kind of weights."""
    return [
        analysis.like_main(entry)
        for entry in MODELS
        if entry.is_second_opinion
        and (analysis.has_deaths or not entry.needs_terminal_events)
        and not isinstance(analysis.estimator, entry.load())
    ]


def _opinion(
    analysis: Analysis, model: BaseEstimator, compared: list[Comparison], by_means: bool
) -> Opinion:
    """Fit another model and estimate each comparison, or raise the reason why it cannot."""
    request, entry = analysis.request, entry_of(model)
    if by_means and not isinstance(model, MeanModel):
        raise ValueError(
            "It predicts no counts, and no coefficient is the ratio of the means here."
        )
    if isinstance(analysis.estimator, FixedEffectsRegressor):
        raise ValueError("It has no fixed effects, so it would estimate something else.")
    if not entry.takes_intervals:
        refusal = "It needs visits from time 0 with fixed covariates, and these rows are intervals."
        with_fixed_covariates(analysis.request.y, None, refusal)
    # Means move each subject between the groups, which only the steps from X can do.
    X = analysis.seen if by_means else analysis.design
    # It is fitted once first, since each resample of a fit that fails would use all its iterations.
    if not entry.needs_resampler or request.n_resamples:
        fit = analysis.fitted(model, X)
        if not Route.of(fit).coefficients().converged:
            raise ValueError("It did not converge; see the warnings.")
    if entry.needs_resampler:
        fit = analysis.resampled(entry.resampler, model, X, request.n_resamples)
    if by_means:
        effects = _ratios(analysis, headline_by(analysis, analysis.after_steps(fit)))
        entry = replace(entry, scale=MEAN_RATIO)
    else:
        effects = [Effect.of(fit, one.weights, request.confidence) for one in compared]
    findings = analysis.assumptions_of(fit, X)
    return Opinion(entry, effects, [one.assumption for one in findings if one.matters])


def _add_agreement(
    section: Section,
    analysis: Analysis,
    compared: list[Comparison],
    main: Opinion,
    opinions: list[Opinion],
    about: str,
) -> None:
    voters = [opinion for opinion in opinions if opinion.is_counted]
    if not voters:
        why = "passed its own checks" if opinions else "could run on these data"
        if opinions and all(opinion.is_blind for opinion in opinions):
            why = "that allows for deaths could run here"
        section.limits.append(f"No other model {why}, so the answer rests on one.")
        section.blocks.append(section.limits[-1])
        return
    agreed = []
    for k, comparison in enumerate(compared):
        others = [(voter.entry, voter.effects[k]) for voter in voters]
        verdict = agreement(main.entry, main.effects[k], others, analysis.request.confidence)
        text = f"For {comparison.label}, {about}{verdict.text}"
        if len(compared) == 1:
            text = words.capital(about + verdict.text)
        section.blocks.append(text)
        if verdict.is_doubt:
            section.doubts.append(text)
        elif verdict.is_unanimous and len(compared) > 1:
            agreed.append(text)
        else:
            section.findings.append(text)
    if len(agreed) == len(compared):
        who = "the one other model" if len(voters) == 1 else f"each of {len(voters)} other models"
        section.findings.append(words.capital(f"{about}{who} comes to the same conclusions."))
    else:
        section.findings += agreed


def _add_uncounted(section: Section, opinions: list[Opinion], deaths: DeathFigures | None) -> None:
    """Say which models were not counted, and which were although they take death for drop-out."""
    counted = [one for one in opinions if one.is_counted]
    named = {
        "Not counted, for taking death as drop-out": [one for one in opinions if one.is_blind],
        "Not counted, since the data speak against an assumption": [
            one for one in opinions if counted and one.faults and not one.is_blind
        ],
        f"Counted despite taking death as drop-out, since under {FEW_DEATHS:.0%} died": [
            one for one in counted if deaths is not None and not one.entry.needs_terminal_events
        ],
    }
    for reason, chosen in named.items():
        if chosen:
            text = f"{reason}: {words.listed([f'the {one.entry.name}' for one in chosen])}."
            section.blocks.append(text)
            section.limits.append(text)


@dataclass(frozen=True)
class Verdict:
    text: str
    # Whether it speaks against the main model's answer.
    is_doubt: bool = False
    is_unanimous: bool = False


def agreement(
    entry: ModelEntry, main: Effect, others: list[tuple[ModelEntry, Effect]], confidence: float
) -> Verdict:
    """Say whether the other models agree with the main one about a comparison.

    They are compared in the sign, in whether they rule out chance, and in the size of a mean ratio.
    Sound models often fall on both sides of a p-value's threshold, so that alone is no doubt.
    """

    def names(chosen: list[tuple[ModelEntry, Effect]]) -> str:
        # Beside the joint frailty model, "the joint model" would seem to be the same one.
        ends = [" of the survivors" if one.scale is AMONG_SURVIVORS else "" for one, _ in chosen]
        pairs = zip(chosen, ends, strict=True)
        return words.listed([f"the {one.name}{end}" for (one, _), end in pairs])

    clear = [(one, effect) for one, effect in others if effect.is_clear(confidence)]
    unclear = [(one, effect) for one, effect in others if not effect.is_clear(confidence)]
    is_clear = main.is_clear(confidence)
    signs = {effect.is_more for _, effect in clear} | ({main.is_more} if is_clear else set())
    if len(signs) > 1:
        return Verdict("the models contradict each other: some find more events, some fewer.", True)
    outside = [
        (one, effect)
        for one, effect in others
        if one.scale is entry.scale is MEAN_RATIO and main.rules_out(effect.ratio)
    ]
    if outside:
        printed = [limits_in_print(e.ratio, e.lower, e.upper)[0] for _, e in outside]
        pairs = zip(printed, outside, strict=True)
        ratios = words.listed([f"{ratio} by the {one.name}" for ratio, (one, _) in pairs])
        return Verdict(
            f"the models differ in size: the ratio is {ratios}, outside the main model's interval.",
            True,
        )
    everyone = names(others) if len(others) == 1 else f"all {len(others)} other models"
    everyone = everyone.replace("all 2 ", "both ")
    verb = "agrees" if len(others) == 1 else "agree"
    if not signs:
        return Verdict(
            f"{everyone} {verb} that the data show no clear difference.", is_unanimous=True
        )
    found = "more events" if signs.pop() else "fewer events"
    if not is_clear:
        return Verdict(
            f"the main model finds no clear difference, but there are clearly {found} by "
            f"{names(clear)}. So the conclusion depends on the model."
        )
    if not unclear:
        return Verdict(f"{everyone} {verb} that there are clearly {found}.", is_unanimous=True)
    if against := [(one, effect) for one, effect in unclear if effect.is_more != main.is_more]:
        return Verdict(
            f"the estimate points the other way by {names(against)}, though not clearly. So the "
            "conclusion depends on the model."
        )
    return Verdict(
        f"every model points to {found}, but chance is not ruled out by {names(unclear)}. So the "
        "strength of the evidence depends on the model."
    )


def _effects_table(
    analysis: Analysis, compared: list[Comparison], opinions: list[Opinion]
) -> PrintedTable:
    rows = [
        (comparison, opinion, opinion.effects[k])
        for k, comparison in enumerate(compared)
        for opinion in opinions
    ]
    level, effects = analysis.request.level, [effect for _, _, effect in rows]
    names = [_name(analysis, opinion) for _, opinion, _ in rows]
    measures = [
        opinion.entry.scale.heading
        if opinion.entry.scale
        else f"Sign: {'more' if effect.is_more else 'fewer'}"
        for _, opinion, effect in rows
    ]
    columns = [
        PrintedColumn.of_text("Comparison", [comparison.label for comparison, _, _ in rows]),
        PrintedColumn.of_text("Model", names),
        PrintedColumn.of_text("Measure", measures),
        PrintedColumn.of_intervals(
            "Estimate", level, [(e.ratio, e.lower, e.upper) for e in effects]
        ),
        PrintedColumn.of_p_values([effect.p_value for effect in effects]),
    ]
    scales = dict.fromkeys(opinion.entry.scale for opinion in opinions)
    caption = f"A difference is called clear if p is below {1 - analysis.request.confidence:g}."
    if analysis.request.multiplicity and len(compared) > 1:
        caption += " Here no model's figures allow for there being several comparisons."
    if TIME_RATIO in scales:
        caption += f" {TIME_RATIO.meaning} Its size is not comparable with a mean ratio's."
    return PrintedTable("Other models", caption, columns, is_grouped=True)


def _name(analysis: Analysis, opinion: Opinion) -> str:
    name = words.capital(opinion.entry.name)
    if opinion.entry.name == analysis.entry.name:
        return f"{name} (main)"
    if not opinion.is_counted:
        return f"{name} (not counted)"
    return f"{name} (see warnings)" if analysis.log.has_warned(_source(opinion.entry)) else name


def _assumptions_table(opinions: list[Opinion]) -> PrintedTable:
    columns = [
        PrintedColumn.of_text("Model", [words.capital(opinion.entry.name) for opinion in opinions]),
        PrintedColumn.of_text("It assumes", [_assumed(opinion) for opinion in opinions]),
    ]
    return PrintedTable("Assumptions", "What each model assumes.", columns)


def _assumed(opinion: Opinion) -> str:
    if not opinion.faults:
        return opinion.entry.assumes
    return f"{opinion.entry.assumes} It fails its check of {words.listed(opinion.faults)} here."


def _add_methods(section: Section, analysis: Analysis, opinions: list[Opinion]) -> None:
    parts = []
    for entry in (opinion.entry for opinion in opinions):
        part = f"the {cited(entry.name, entry.reference)}"
        if entry.needs_resampler:
            part += f" with {analysis.request.n_resamples} {entry.resampler.draws}"
        parts.append(part)
        if entry.reference:
            section.references.append(entry.reference)
    section.methods.append(f"The effects are estimated again by {words.listed(parts)}.")
