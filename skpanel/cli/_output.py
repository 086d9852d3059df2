"""A report as a table, CSV or JSON."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._utils.text import visible
from .._utils.typing import Floats, Records
from ..summaries._describe import describe

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA = ("=", "+", "-", "@", "\t", "\r")
# So many settings or estimates go on one line.
PAIRS = 3


@dataclass
class Report:
    # None for a subcommand that reads no study.
    y: Records | None
    about: dict[str, object]
    table: pd.DataFrame
    # Draws the figure for --plot on the axes `ax`.
    draw: Callable[..., object] | None = None
    # Likewise, by the names of further flags.
    more_figures: dict[str, Callable[..., object]] = field(default_factory=dict)
    # For people alone: what to print in place of `table`, and text above and below it.
    shown: pd.DataFrame | None = None
    above: list[str] = field(default_factory=list)
    below: list[str] = field(default_factory=list)
    # For programs alone: further keys of the JSON, and further columns of the CSV.
    keys: dict[str, object] = field(default_factory=dict)
    columns: dict[str, float] = field(default_factory=dict)


def coefficients_report(
    y: Records, about: dict[str, object], table: pd.DataFrame, df: Floats, ratios: str | None = None
) -> Report:
    """With each test's degrees of freedom. `ratios` says what exponentiated coefficients are."""
    shown = table.copy()
    if ratios is not None:
        ratio = ratios.removesuffix("s").replace(" ", "_")
        shown = shown.rename(columns={"coef": ratio, "std_error": "std_error_of_log"})
    if "z" in table:
        df = np.where(table["z"].isna(), np.nan, df)
        if np.isfinite(df).any():
            shown = shown.rename(columns={"z": "t"})
            shown["df"] = ["-" if np.isnan(value) else f"{value:.1f}" for value in df]
    return Report(y, about, table.assign(df=df), shown=shown)


def render(report: Report, form: str, cautions: list[str]) -> str:
    rows = report.table.reset_index()
    if form == "csv":
        # A model without covariates has only its baseline to report.
        rows = rows if len(rows) else pd.DataFrame(index=[0])
        rows = rows.assign(**report.columns)
        if "df" in rows and "coef" in rows:
            # It came last, and programs may read the others by their positions.
            rows["df"] = rows.pop("df")
        rows = rows.map(_as_text).rename(columns=_as_text)
        return rows.to_csv(index=False, lineterminator="\n").rstrip("\n")
    size = {} if report.y is None else _size(report.y)
    if form == "json":
        whole = size | report.about | report.keys | {"warnings": cautions, "results": rows}
        return json.dumps(_for_json(whole), indent=2)
    lines = [", ".join(f"{number:,} {name}" for name, number in size.items())] if size else []
    for name, value in report.about.items():
        if isinstance(value, dict):
            pairs = [f"{_plain(key)} = {_plain(item)}" for key, item in value.items()]
            in_lines = (", ".join(pairs[k : k + PAIRS]) for k in range(0, len(pairs), PAIRS))
            text = ",\n  ".join(in_lines)
        else:
            text = "" if value is None else _plain(value)
        if text:
            lines.append(f"{name.replace('_', ' ').capitalize()}: {text}")
    table = report.table if report.shown is None else report.shown
    table = table.rename_axis([None] * table.index.nlevels)
    parts = ["\n".join([*lines, *report.above]), tabulate(table), *report.below]
    return "\n\n".join(filter(None, parts))


def tabulate(table: pd.DataFrame, index: bool = True) -> str:
    if len(table) == 0:
        return ""
    table = table.map(_visible_cell).rename(index=_visible_cell, columns=_visible_cell)
    return table.to_string(float_format=short, na_rep="-", index=index)


def _visible_cell(cell: object) -> object:
    return visible(cell) if isinstance(cell, str) else cell


def _size(y: Records) -> dict[str, float]:
    found = describe(None, y)["all"]
    size = {name: float(found[name]) for name in ("subjects", "visits", "events")}
    return {name: int(n) if n % 1 == 0 else float(n) for name, n in size.items()}


def _plain(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_plain, value))
    return f"{value:g}" if isinstance(value, float) else visible(str(value))


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return visible(f"'{cell}" if cell.lstrip(" ").startswith(FORMULA) else cell)


def _for_json(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return [_for_json(row) for row in value.to_dict("records")]
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def short(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.2e}"
