"""A report as a table, CSV or JSON."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._utils.typing import Records
from ..data._targets import as_panel

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA = ("=", "+", "-", "@", "\t", "\r")


@dataclass
class Report:
    y: Records
    about: dict[str, Any]
    table: pd.DataFrame
    # Draws the figure for --plot on the axes `ax`.
    draw: Callable[..., Any]


def render(report: Report, form: str, cautions: list[str]) -> str:
    panel, rows = as_panel(report.y), report.table.reset_index()
    events = float(panel.count.sum())
    size = {
        "subjects": len(panel),
        "visits": len(panel.time),
        "events": int(events) if events.is_integer() else events,
    }
    if form == "csv":
        return rows.map(_as_text).to_csv(index=False, lineterminator="\n").rstrip("\n")
    if form == "json":
        results = [{k: _finite(v) for k, v in row.items()} for row in rows.to_dict("records")]
        return json.dumps(
            size | report.about | {"warnings": cautions, "results": results}, indent=2
        )
    lines = [", ".join(f"{number:,} {name}" for name, number in size.items())]
    for name, value in report.about.items():
        if isinstance(value, dict):
            value = ", ".join(f"{key} = {item}" for key, item in value.items()) or None
        if value is not None:
            lines.append(f"{name.replace('_', ' ').capitalize()}: {value}")
    table = report.table.rename_axis(None).to_string(float_format=_short, na_rep="fixed")
    return "\n".join([*lines, "", table])


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA) else cell


def _finite(cell: Any) -> Any:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _short(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.2e}"
