"""The rows of a model's forest plot: which columns it shows, and what it calls them."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from .._cautions import WarningKind, warn
from .._utils.messages import Either
from ..base import Route
from ..exceptions import SkpanelWarning
from ..formula import Formula
from ..summaries._terms import rows_for

# Unless terms are named, a term with more than MOST_COLUMNS columns gets a single row, and the plot
# has at most MOST_ROWS rows.
MOST_COLUMNS, MOST_ROWS = 15, 40
# The name of an indicator column, such as "arm[drug]": its factor, and its level.
LEVEL = re.compile(r"([^\[]+)\[(.*)\]")
# A colon between two factors of a column's name, as opposed to one within a level.
CROSSING = re.compile(r":(?![^\[]*\])")

ROWS_NOT_DRAWN = WarningKind(
    "rows-not-drawn",
    SkpanelWarning,
    meaning="A forest plot would have had too many rows to read, so it shows only the first ones. "
    "The model and its table of coefficients are not affected.",
    finding="Only the first {n_drawn} of {n_rows} rows are drawn.",
    cures=[Either("Choose some with terms.", "")],
)


@dataclass(frozen=True)
class Row:
    """A row of a forest plot. It shows the estimate of a `column`, or else some `text`."""

    label: str
    column: str | None = None
    text: str = ""

    @property
    def is_reference(self) -> bool:
        return self.text == "reference"


def references_of(routes: list[Route], columns: list[str]) -> dict[str, Hashable]:
    """The reference level of each category in the models' formulas: the one without a column."""
    found = {}
    formulas = [step for r in routes for step in r.columns.steps if isinstance(step, Formula)]
    for formula in formulas:
        own = set(formula.get_feature_names_out())
        for name, levels in formula.levels_.items():
            absent = [level for level in levels if f"{name}[{level}]" not in own]
            # Models with different references have a column for every level between them.
            if len(absent) == 1 and f"{name}[{absent[0]}]" not in columns:
                found[name] = absent[0]
    return found


def rows_of(
    columns: list[str],
    terms: str | Sequence[str] | None,
    labels: Mapping[str, str],
    references: Mapping[str, Hashable],
) -> list[Row]:
    """The rows for these columns, or for the `terms` among them, with their reference levels."""
    if terms is not None:
        named = [terms] if isinstance(terms, str) else list(terms)
        if not named:
            raise ValueError("terms is empty. Name some terms or columns, or omit it.")
        places = [k for term in named for k in rows_for(term, columns).argmax(axis=1)]
        columns = [columns[k] for k in dict.fromkeys(places)]
    sizes = Counter(map(term_of, columns))
    rows = []
    for term, members in groupby(columns, term_of):
        if terms is None and sizes[term] > MOST_COLUMNS and len(sizes) > 1:
            rows.append(Row(label_of(term, labels), text=f"{sizes[term]} columns, not shown"))
            continue
        if term in references:
            rows.append(Row(label_of(f"{term}[{references[term]}]", labels), text="reference"))
        rows += [Row(label_of(column, labels), column) for column in members]
    if terms is None and len(rows) > MOST_ROWS:
        warn(ROWS_NOT_DRAWN(n_drawn=MOST_ROWS, n_rows=len(rows)))
        return rows[:MOST_ROWS]
    return rows


def term_of(column: str) -> str:
    """The term that a column belongs to, such as ``arm:male`` for ``arm[drug]:male``."""
    return ":".join(factor.partition("[")[0] for factor in CROSSING.split(column))


def label_of(column: str, labels: Mapping[str, str]) -> str:
    """A column's label, such as "arm: drug × male", in which `labels` may replace any part."""
    if column in labels:
        return labels[column]
    factors = CROSSING.split(column)
    words = []
    for factor in factors:
        if factor not in labels and (found := LEVEL.fullmatch(factor)):
            words.append(f"{labels.get(found[1], found[1])}: {found[2]}")
        else:
            words.append(labels.get(factor, factor))
    return column if words == factors else " × ".join(words)


def check_labels(labels: Mapping[str, str], columns: Sequence[str]) -> None:
    """Refuse a key of `labels` that names nothing in a forest plot of these columns.

    A key may be a column such as ``arm[drug]:male``, its term ``arm:male``, or a part such as
    ``arm[drug]`` or ``arm``.
    """
    factors = [factor for column in columns for factor in CROSSING.split(column)]
    known = {*columns, *factors, *map(term_of, [*columns, *factors])}
    if stray := [name for name in labels if name not in known]:
        raise ValueError(f"labels names {stray[0]!r}, which is not among {list(columns)}.")
