"""Checks that the data can identify each coefficient, and the whole of the baseline.

In the interval layout, a covariate may only repeat the stratum, the time or a fixed effect. Rows
may also change at times when a step baseline cannot.
"""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._cautions import Caution, WarningKind
from ..._utils.arrays import sum_at_risk, sum_by
from ..._utils.messages import Either, Template, Text
from ..._utils.symmetric import eigen
from ..._utils.typing import Flags, Floats, Ints
from ...data._flat_table import Panel
from ...data._rules import gap_after, is_continued
from ...data._study import Study
from ...data._y_split import PERIOD
from ...data.tables._interval_roles import TYPE
from ...exceptions import DataWarning
from ..likelihood.baselines.choice import place_knots
from ..likelihood.baselines.spline import SplineBasis, knots_over
from ..unobserved import unobserved_stretches

# A share of a covariate's variance below this is only rounding.
NOTHING = 1e-10
# A covariate cannot be told from a spline that leaves less than this share of its variance.
TOO_LITTLE = 0.01
# The share of the time at risk that a step baseline may give to the wrong row without a warning.
MISPLACED = 0.05
FLEXIBLE = ("step", "spline")

SMOOTH_BASELINE = Either(
    "Use baseline='spline' or 'power'.", "Use {argument:baseline='spline'} or power."
)
SMOOTH_CURVE = (
    "For a smooth curve, fit {estimator:PoissonLikelihoodRegressor} with a spline baseline."
)
CHANGE_AT_VISITS = "If you chose where the rows change, as for periods, choose times of visits."
CHANGES_BETWEEN_VISITS = WarningKind(
    "changes-between-visits",
    DataWarning,
    meaning="Covariates or exposures change at times when nobody has a visit. A step baseline "
    "rises only at visit times, so the time before such a change is credited to the values after "
    "it, which can bias the coefficients.",
    finding="Rows change between visit times, as at {time:g}, and a step baseline rises only at "
    "visit times. So {share:.0%} of the time at risk counts with the covariates and exposure of a "
    "later row.",
    cures=[
        SMOOTH_BASELINE,
        SMOOTH_CURVE,
        CHANGE_AT_VISITS,
    ],
)
ENTRIES_BETWEEN_VISITS = WarningKind(
    "entries-between-visits",
    DataWarning,
    meaning="Subjects enter, or come back after a gap, at times when nobody has a visit. A step "
    "baseline rises only at visit times, so it expects as many events of them as of those who were "
    "there all along. That biases the means, and the effect of anything that goes with late entry.",
    finding="Subjects enter between visit times, as at {time:g}, and a step baseline rises only at "
    "visit times. So it counts {share:.0%} more time at risk than there was, which biases the "
    "estimates.",
    cures=[SMOOTH_BASELINE],
)


def check_identified(
    study: Study[Panel],
    baseline: str,
    n_knots: int | None = None,
    knots: str = "quantile",
    is_curve: bool = False,
) -> list[Caution]:
    """Refuse covariates that are collinear with the baseline, as functions of stratum or time.

    Return warnings of any times that a step or spline baseline cannot describe. If the fit
    `is_curve`, a nonparametric mean function, it has no other baseline but can step at entries.
    """
    runs = study.y
    if runs.is_plain:
        return []
    for directions, what in _repeats_of_baseline(study, baseline, n_knots, knots):
        _refuse(study, directions, what)
    if baseline not in FLEXIBLE:
        return []
    found = []
    if baseline == "step":
        found += _changes_between_visits(study, SMOOTH_CURVE if is_curve else SMOOTH_BASELINE)
        found += [] if is_curve else _entries_between_visits(study)
    if not study.names:
        # The baseline is then the fit's only answer, and it is counted from the first entry.
        pauses = [stretch for stretch in unobserved_stretches(runs) if stretch.is_pause]
        found += [stretch.caution() for stretch in pauses[:1]]
    return found


def _repeats_of_baseline(
    study: Study[Panel], baseline: str, n_knots: int | None = None, knots: str = "quantile"
) -> Iterator[tuple[Floats, str]]:
    """Yield the combinations of the whitened covariates that are collinear with the baseline.

    Each item is a pair: an array with one combination in each column, and what those are functions
    of, which is "the stratum" or "time".
    """
    runs, Z = study.y, study.whitening.Z
    if runs.is_plain or not study.names:
        return
    if runs.stratum.any():
        yield _lacking(_within(Z, runs.stratum)), "the stratum"
    if baseline not in FLEXIBLE:
        return
    of_time = _lacking(_within_times(runs, Z))
    if baseline == "spline" and of_time.size:
        # A season or a sudden change is a function of time that a smooth curve cannot follow.
        left = _beside_spline(runs, Z @ of_time, n_knots, knots)
        of_time = of_time @ _lacking(left, TOO_LITTLE)
    yield of_time, "time"
    for clock in (runs.last_visit, runs.entry):
        # A run of several visits shows that its covariates do not follow the clock.
        if runs.n_visits.max() == 1 and clock.std() > 0:
            along = (clock - clock.mean()) @ Z / clock.std() / len(Z)
            centred = np.atleast_2d(np.cov(Z.T, bias=True))
            yield _lacking(centred - np.outer(along, along)), "time"


def columns_to_leave_out(study: Study[Panel], baseline: str) -> list[int]:
    """The positions of the columns that a formula adds unasked, and that repeat the baseline.

    In "arm * type", for example, the strata already hold the effect of the type. The first column
    of each such repeat is left out, so that the products that remain compare with the reference
    level. A column whose own effect was asked for is kept, and `check_identified` refuses it.
    """
    is_by_product = _are_by_products(study.names)
    kept = np.ones(len(study.names), dtype=bool)
    while is_by_product.any():
        part = study.with_columns(kept)
        repeats = (found for found, _ in _repeats_of_baseline(part, baseline) if found.size)
        if (directions := next(repeats, None)) is None:
            break
        involved = np.flatnonzero(kept)[part.whitening.columns_along(directions)]
        if not is_by_product[involved].all() or kept.sum() == 1:
            break
        kept[involved[0]] = False
    return np.flatnonzero(~kept).tolist()


def _are_by_products(names: tuple[str, ...]) -> Flags:
    """Flag the columns that a formula may have added without their own effects being wanted.

    They are interactions, the main effects of their variables, and indicators of the type of event
    or of the period.
    """
    factors = [re.sub(r"\[.*?\](?=:|$)", "", name).split(":") for name in names]
    crossed = {factor for term in factors if len(term) > 1 for factor in term}
    is_level = [name.startswith((f"{TYPE}[", f"{PERIOD}[")) for name in names]
    return np.array([term[0] in crossed for term in factors], dtype=bool) | np.array(is_level, bool)


def check_varies_within(study: Study[Panel], level_name: str, baseline: str) -> None:
    """Refuse covariates that, within each level of a fixed effect, are constant or follow time."""
    level, panel = study.level, study.y
    assert level is not None
    if not study.names:
        return
    one_row = np.empty(level.max() + 1, dtype=np.intp)
    one_row[level] = np.arange(len(level))
    repeats: Flags = (study.X.take(one_row[level], axis=0) == study.X).all(axis=0)
    if not repeats.any():
        Z = study.whitening.Z
        has_clock = baseline in ("step", "spline", "exponential") and panel.n_visits.max() == 1
        clocks = [panel.last_visit, panel.entry] if has_clock and not panel.is_plain else []
        within = _within(np.column_stack([Z, *clocks]), level)
        p = len(study.names)
        repeats = study.whitening.columns_along(_lacking(within[:p, :p]))
    if repeats.any():
        template = (
            "{which} {columns:list} does not vary within any {level} that has events, so the "
            "fixed effects absorb it. Remove it: it is adjusted for already, and its products with "
            "other columns can stay, though for a category only as in I(arm == 'drug'):male. To "
            "estimate its own effect, use {estimator:GammaFrailtyRegressor}."
        )
        which = "Column" if repeats.sum() == 1 else "Each, or a combination, of"
        raise ValueError(
            Text(template, which=which, columns=study.named(repeats), level=level_name)
        )
    for k in range(p, len(within)):
        if within[k, k] > 0:
            left = within[:p, :p] - np.outer(within[k, :p], within[k, :p]) / within[k, k]
            _refuse(study, _lacking(left), "time", f" within each {level_name}")


def _within(Z: Floats, stratum: Ints) -> Floats:
    """The covariance of Z about the mean of each stratum."""
    sizes = np.maximum(np.bincount(stratum), 1)[:, None]
    centred = Z - (sum_by(stratum, Z, len(sizes)) / sizes).take(stratum, axis=0)
    return centred.T @ centred / len(Z)


def _within_times(runs: Panel, Z: Floats) -> Floats:
    """The covariance of the covariates Z among the rows at risk in one stratum at one time.

    It is pooled over the strata and the visit times. A function of time has no variance in it.
    """
    size = len(runs.grid) + 1
    entry, exit = runs.entry_cell + 1, runs.at_last_visit(runs.cell + 1)
    total, pairs = np.zeros((Z.shape[1],) * 2), 0.0
    for k in np.unique(runs.stratum):
        rows = runs.stratum == k
        values = np.column_stack([np.ones(rows.sum()), Z[rows]])
        sums = sum_at_risk(exit[rows], values, size) - sum_at_risk(entry[rows], values, size)
        means = sums[:, 1:] / np.maximum(sums[:, :1], 0.5)
        total += (Z[rows].T * (exit - entry)[rows]) @ Z[rows] - sums[:, 1:].T @ means
        pairs += sums[:, 0].sum()
    return total / pairs


def _beside_spline(runs: Panel, Z: Floats, n_knots: int | None, spacing: str) -> Floats:
    """The residual covariance of the covariates Z, after regression on a spline of time.

    Each interval is an observation, and the regressors are the mean rates over it of the spline
    baseline's basis functions. Each stratum has its own regression.
    """
    total, n = np.zeros((Z.shape[1],) * 2), 0
    for k in np.unique(runs.stratum):
        rows = runs.stratum == k
        part = runs.select(rows)
        if not part.count.any():
            continue
        length = part.time.max() - part.entry.min()
        lasts = ~part.is_instant
        basis = SplineBasis(knots_over(part, place_knots(part, n_knots, spacing)))
        since, time = part.since[lasts], part.time[lasts]
        rates = sparse.diags_array(length / (time - since)) @ (basis(time) - basis(since))
        values = Z[rows][part.subject[lasts]]
        slopes = np.linalg.lstsq((rates.T @ rates).toarray(), rates.T @ values, rcond=1e-12)[0]
        residual = values - rates @ slopes
        total += residual.T @ residual
        n += len(residual)
    return total / n


def _lacking(covariance: Floats, least: float = NOTHING) -> Floats:
    """The eigenvectors, as columns, along which the variance is less than `least`."""
    values, vectors = eigen(covariance)
    return vectors[:, values < least]


def _refuse(study: Study[Panel], directions: Floats, what: str, where: str = "") -> None:
    """Raise an error that says which columns are collinear with the baseline, if any are.

    They are those in `directions`, whose columns are combinations of the whitened covariates.
    `what` is what they repeat, such as "time", and `where` follows it in the message.
    """
    repeats: Flags = study.whitening.columns_along(directions)
    if repeats.any():
        template = (
            "Column {columns:list} only repeats {what}{where}, so it is collinear with the "
            "baseline and has no effect to estimate. Remove it"
        )
        template += ", or use {argument:baseline='constant'}." if what == "time" else "."
        raise ValueError(Text(template, columns=study.named(repeats), what=what, where=where))


def _changes_between_visits(study: Study[Panel], cure: Template) -> list[Caution]:
    """Warn if a step baseline would credit much of the time at risk to the wrong rows.

    Steps come only at visit times. So a row that ends without a visit loses its time since the
    last step to a later row.
    """
    runs, copies = study.y, study.copies[study.subject]
    is_carried = ~runs.is_visit
    if not is_carried.any():
        return []
    since, time = runs.since[is_carried], runs.time[is_carried]
    last_step = np.append(0, runs.grid)[runs.cell[is_carried] + 1]
    lost = time - np.maximum(since, last_step)
    share = copies[runs.subject[is_carried]] @ lost / (copies @ (runs.last_visit - runs.entry))
    if share <= MISPLACED:
        return []
    when = float(time[lost.argmax()])
    return [CHANGES_BETWEEN_VISITS(time=when, share=float(share), cures=[cure, CHANGE_AT_VISITS])]


def _entries_between_visits(study: Study[Panel]) -> list[Caution]:
    """Warn if a step baseline would credit subjects with much time from before their entries.

    The step at a visit stands for the time since the step before or, if nobody was at risk just
    then, since the first entry after it. Each stratum has its own steps.
    """
    runs, copies = study.y, study.copies[study.subject]
    goes_on = np.roll(is_continued(runs) & (gap_after(runs) == 0), 1)
    enters = ~goes_on & (runs.entry > 0) & (runs.n_visits > 0)
    enters[enters] = ~runs.is_exact[runs.offsets[:-1][enters]]
    gained = np.zeros(len(runs))
    for stratum in np.unique(runs.stratum[enters]):
        own = runs.stratum == stratum
        steps = np.unique(np.append(0, runs.time[runs.is_visit & own[runs.subject]]))
        starts, ends = np.sort(runs.entry[own]), np.sort(runs.last_visit[own])
        entry = runs.entry[own & enters]
        step = steps[np.searchsorted(steps, entry, side="right") - 1]
        n_started = np.searchsorted(starts, step, side="right")
        is_covered = n_started > np.searchsorted(ends, step, side="right")
        first_entry = starts[np.minimum(n_started, len(starts) - 1)]
        gained[own & enters] = entry - np.where(is_covered, step, first_entry)
    share = copies @ gained / (copies @ (runs.last_visit - runs.entry))
    if share <= MISPLACED:
        return []
    return [ENTRIES_BETWEEN_VISITS(time=float(runs.entry[gained.argmax()]), share=float(share))]
