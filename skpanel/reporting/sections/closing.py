"""The sections that draw on all the others: the answer, the warnings and the methods."""

import sys

from ...inference._base import Resampler
from ...plot._rows import term_of
from ...proportional._fixed_effects import FixedEffectsRegressor
from ...proportional._gamma_frailty import GammaFrailtyRegressor
from ...proportional._likelihood import LikelihoodRegressor
from .. import _words as words
from .._analysis import Analysis
from .._document import Code, Items, PrintedColumn, PrintedTable, Section
from .._log import READING, Log
from .._references import REFERENCES, cited, draws_of

BASELINES = {
    "step": "a step function with no set shape",
    "spline": "a monotone spline",
    "constant": "that of a constant rate",
    "power": "a power of time",
    "exponential": "that of an exponential rate",
}


def the_answer(sections: list[Section], log: Log) -> Section:
    """Build a report's opening summary from its other sections and its warnings.

    It gives any deaths, then any reasons for doubt, the sections' findings, and their limitations.
    """
    in_order = sorted(sections, key=lambda section: not section.leads_the_answer)
    findings = [text for section in in_order for text in section.findings]
    doubts = [text for section in sections for text in section.doubts]
    limits = [text for section in sections for text in section.limits]
    opening = [text for section in sections for text in section.opening]
    answer = Section(
        "The answer", [*opening], opening=opening, findings=findings, doubts=doubts, limits=limits
    )
    grave = [log.reword(text) for text, one in log.cautions.items() if one.bears_on_answer]
    # A misread table can cause all the rest.
    of_reading = [log.reword(text) for text, one in log.cautions.items() if READING in one.sources]
    reasons = list(dict.fromkeys([*of_reading, *doubts, *grave]))
    if reasons:
        points = "point" if len(reasons) == 1 else f"{len(reasons)} points"
        answer.caveat = f"Read it together with the {points} below."
        if doubts:
            doubted = "what this answer says of the events" if opening else "this answer"
            answer.caveat = f"There is reason to doubt {doubted}. See the {points} below."
        answer.blocks.append(Items("Before you rely on it", reasons, is_alert=True))
    answer.blocks += findings or ["The model has no effects to report. The data are below."]
    if lesser := [one for one in log.cautions.values() if not one.bears_on_answer]:
        sources = dict.fromkeys(source for one in lesser for source in one.sources)
        named = words.listed([source[:1].lower() + source[1:] for source in sources])
        limits.append(
            f"Near the end you will find {words.counted(len(lesser), 'warning')}, from {named}."
        )
    if limits:
        answer.blocks.append(Items("Its limits", limits))
    return answer


def the_warnings(log: Log) -> Section:
    if not log.cautions:
        return Section("Warnings", ["None arose."])
    sources = ["; ".join(caution.sources) for caution in log.cautions.values()]
    columns = [
        PrintedColumn.of_text("Where", sources),
        PrintedColumn.of_text("Warning", map(log.reword, log.cautions)),
    ]
    caption = (
        "Every warning that arose. Its advice is for the model that gave it, not the main one."
    )
    return Section("Warnings", [PrintedTable("Warnings", caption, columns)])


def the_methods(analysis: Analysis, sections: list[Section]) -> Section:
    request = analysis.request
    version = sys.modules[__name__.partition(".")[0]].__version__
    sentences = [*_of_main_model(analysis), *(text for one in sections for text in one.methods)]
    sentences.append(
        f"Tests are two-sided. The analysis is by skpanel {version}, with the seed "
        f"{request.random_state}."
    )
    section = Section("Methods", [" ".join(sentences)])
    keys = {analysis.entry.reference, *(key for one in sections for key in one.references)}
    if references := [text for key, text in REFERENCES.items() if key in keys]:
        section.blocks.append(Items("References", references))
    section.blocks += ["To make this report again:", Code(request.origin.command)]
    return section


def _of_main_model(analysis: Analysis) -> list[str]:
    """The sentences of the methods that describe the main model and its standard errors."""
    request, entry, model = analysis.request, analysis.entry, analysis.estimator
    terms = list(dict.fromkeys(map(term_of, analysis.design.columns)))
    covariates = f"{words.listed(terms)} in the model" if terms else "no covariates"
    name = cited(entry.name, entry.reference)
    if isinstance(model, GammaFrailtyRegressor):
        name += ", a negative binomial likelihood for proportional means"
    sentences = [f"The counts are analysed by the {name}, with {covariates}."]
    if isinstance(model, LikelihoodRegressor):
        sentences.append(f"The baseline mean is {BASELINES[model.baseline]}.")
    if isinstance(model, FixedEffectsRegressor):
        level = "subject" if model.absorb is None else f"level of {model.absorb}"
        sentences.append(f"Each {level} has a free factor.")
    units = "subjects" if request.groups is None else "clusters"
    settings = model.get_params(deep=False)
    if isinstance(resampler := analysis.route.resampler, Resampler) and entry.scale:
        kind = draws_of(resampler)
        sentences.append(f"Standard errors are from {resampler.n_resamples} {kind} of {units}.")
    elif not settings.get("robust", True):
        sentences.append("Standard errors are from the model.")
    elif entry.scale:
        corrected = ", corrected for small samples" if settings.get("small_sample") else ""
        sentences.append(f"Standard errors are robust, by the sandwich over {units}{corrected}.")
    if request.sample_weight is not None:
        holders = "Rows" if analysis.has_row_weights else "Subjects"
        sentences.append(f"{holders} have {analysis.weight_type} weights.")
    if analysis.route.imputed is not None:
        sentences.append(
            f"Blank covariates are imputed {len(analysis.trials)} times, given the other columns "
            "and the counts, and the fits are pooled by Rubin's rules."
        )
    return sentences
