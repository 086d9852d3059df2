"""The report's section on the data: what was read and left out, a summary, and the mean curves."""

from functools import partial

import numpy as np
import pandas as pd

from ... import plot
from ..._solvers.assumptions.whole_counts import are_whole
from ...nonparametric._steps import has_exact_times
from ...plot._rows import label_of
from ...proportional._fixed_effects import FixedEffectsRegressor
from ...summaries._describe import describe
from .. import _words as words
from .._analysis import FIGURE, Analysis
from .._document import Items, PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._references import cited

ROWS = {
    "subjects": "Subjects",
    "subjects_with_events": "Subjects with events",
    "events": "Events",
    "terminal_events": "Terminal events, such as deaths",
    "visits": "Visits",
    "median_visits": "Visits, median",
    "follow_up": "Follow-up, total{unit}",
    "median_follow_up": "Follow-up, median{unit}",
    "event_rate": "Events per {per}, unadjusted",
    "dispersion": "Dispersion (1 if all subjects share one rate)",
}


def size_of(analysis: Analysis) -> str:
    found = describe(None, analysis.request.y, sample_weight=analysis.frequencies)["all"]
    nouns = ["subject", "visit", "event"] if found["visits"] else ["subject", "event"]
    size = ", ".join(words.counted(found[f"{noun}s"], noun) for noun in nouns)
    return size if analysis.frequencies is None else f"{size}, counted by their frequencies"


def the_data(analysis: Analysis, draws_totals: bool) -> Section:
    """The section on the data. It has no mean curves if the report `draws_totals` instead."""
    section = Section("The data", list(analysis.request.origin.notes))
    if warnings := analysis.request.origin.warnings:
        section.blocks.append(
            Items("In reading", [analysis.log.reword(text) for text in dict.fromkeys(warnings)])
        )
    if unused := _unused(analysis):
        section.blocks.append(" ".join(unused))
    if analysis.route.imputed is not None:
        section.blocks.append(_of_blanks(analysis))
    table = analysis.log.attempt("The first table", partial(_first_table, analysis))
    if isinstance(table, Refusal):
        section.blocks.append(f"There is no first table. {table.reason}")
    else:
        section.blocks.append(table)
    if not draws_totals:
        _add_curves(section, analysis)
    return section


def _unused(analysis: Analysis) -> list[str]:
    """A sentence for each kind of row or subject that is in the data, but adds no information."""
    panel, model, found = analysis.trial.panel, analysis.estimator, []
    if n := int(np.sum(panel.exposure == 0)):
        found.append(f"Rows without exposure or known events add nothing: {n:,} of them.")
    if n := int(np.sum(panel.n_visits == 0)):
        found.append(f"Subjects without a visit add no counts: {n:,} of them.")
    if isinstance(model, FixedEffectsRegressor) and (n := model.n_uninformative_subjects_):
        found.append(
            f"Subjects whose level has no events, or nothing to compare, add nothing to the "
            f"effects: {n:,} of them."
        )
    return found


def _of_blanks(analysis: Analysis) -> str:
    trial = analysis.trial
    is_filled = analysis.given_table.isna() & analysis.table.notna()
    by_subject = is_filled.iloc[trial.row].groupby(trial.panel.owner).any().sum()
    each = [f"{name} for {words.counted(n, 'subject')}" for name, n in by_subject.items() if n]
    if not each:
        return "No covariate was blank, so there was nothing to impute."
    return (
        f"Blanks were imputed {len(analysis.trials)} times, in {words.listed(each)}. The answer "
        "and the effects are pooled over those copies, and the checks are of the first."
    )


def _first_table(analysis: Analysis) -> PrintedTable:
    request, group = analysis.request, analysis.ordered_group
    taken = analysis.design
    if isinstance(analysis.X, pd.DataFrame):
        taken = analysis.given_table[analysis.X.columns]
    covariates = taken.drop(columns=[] if group is None else [group.name], errors="ignore")
    found = describe(
        covariates,
        request.y,
        group,
        sample_weight=analysis.subject_weights,
        weight_type=analysis.weight_type,
    )
    length, per = analysis.rate_unit
    found = found.drop(["terminal_event_share", "terminal_event_rate"], errors="ignore")
    found.loc["event_rate"] *= length
    absent = [name for name in ("terminal_events", "visits") if found["all"][name] == 0]
    absent += ["median_visits"] if "visits" in absent else []
    # The dispersion of a cost is in the cost's unit, so 1 is no yardstick for it.
    absent += [] if are_whole(analysis.trial.panel.count) else ["dispersion"]
    order = [name for name in ROWS if name not in absent]
    order += [name for name in found.index if name not in ROWS]
    found = found.loc[order]

    unit = f" ({request.unit})" if request.unit else ""
    labels = [
        ROWS[name].format(unit=unit, per=per) if name in ROWS else _covariate(name, order, analysis)
        for name in order
    ]
    columns = [PrintedColumn.of_text("", labels)]
    for level in found:
        heading = "All" if level == "all" or group is None else f"{group.name} = {level}"
        columns.append(PrintedColumn.of_numbers(heading, found[level]))
    caption = f"The subjects, their events and their covariates.{analysis.weighting}"
    if not (analysis.trial.panel.has_one_run_each or covariates.columns.empty):
        caption += " A number that changes with time is given as on each subject's first row."
    return PrintedTable("Study", caption, columns)


def _covariate(row: str, rows: list[str], analysis: Analysis) -> str:
    """The label to print for one of the `rows` in which `describe` summarises a covariate."""
    name = row.removesuffix(", mean")
    if name != row and f"{name}, sd" not in rows:
        return f"{name} = {analysis.named(name, 1)}, share"
    if row.endswith("]"):
        return f"{label_of(row, {})}, subjects"
    return row.removesuffix("sd") + "standard deviation" if row.endswith(", sd") else row


def _add_curves(section: Section, analysis: Analysis) -> None:
    request = analysis.request
    caption = (
        "The mean number of events since entry, with no adjustment for covariates. A curve ends "
        "where too few subjects are left to read it."
    )
    if analysis.has_deaths:
        caption += (
            " It adds up the rate among the living, as if each death were a drop-out, and so lies "
            "above the total that really happens."
        )
    y = request.y
    if analysis.at_risk.exposure is not None:
        panel, y = analysis.trial.panel, y.copy()
        usual = float(np.average(panel.exposure, weights=panel.last_visit - panel.entry))
        y["exposure"] /= usual
        each = (request.unit or "unit of time").removesuffix("s")
        caption += (
            f" It is for the average exposure, {analysis.at_risk.amount(usual)} in each {each}."
        )
    caption += analysis.weighting.replace("The figures", "The curves")
    if request.n_resamples:
        caption += f" Bands and bars are {request.level} intervals at each time"
        caption += "." if request.groups is None else ", which do not allow for the clusters."
    curves = partial(
        plot.mean_functions,
        y,
        analysis.ordered_group,
        sample_weight=analysis.subject_weights,
        weight_type=analysis.weight_type,
        confidence=request.confidence,
        n_resamples=request.n_resamples,
        n_jobs=request.n_jobs,
        random_state=request.random_state,
        verbose=request.verbose,
    )
    size = FIGURE[0], FIGURE[1] + 0.17 * len(analysis.levels)
    analysis.draw(section, "the mean curves", caption, curves, size)
    if analysis.has_pictures and has_exact_times(analysis.trial.panel):
        bands = ", with intervals from robust standard errors" if request.n_resamples else ""
        section.methods.append(f"The mean curves are Nelson–Aalen estimates{bands}.")
    elif analysis.has_pictures:
        section.methods.append(
            f"The mean curves are {cited('nonparametric likelihood estimates', 'Wellner2000')}."
        )
        section.references.append("Wellner2000")
