"""The values over a forecast's window: the last measured, those of --ahead, and the seasons."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._utils.typing import Floats
from ..data._faults import brief, plain
from ..data._flat_periods import cut
from ..data._y_split import pieces_of
from ..data.tables._calendar import DAY
from ..forecasting._future_covariates import EXPOSURE, UNTIL
from ..formula import levels_of
from ._data import ModelInputs, is_level
from ._outlook import YEAR, Outlook
from ._register import Register

SEASONS = ["season_cos", "season_sin"]
# The season changes in steps of this many days, counted from the start of 1970.
STEP = YEAR / 12


def with_seasons(data: ModelInputs, register: Register) -> ModelInputs:
    """The rows cut at each step of the calendar, with a yearly wave as two more covariates."""
    if not register.has_dates:
        raise ValueError("--season needs dates. Give --time and --start as dates, or omit it.")
    if taken := [name for name in SEASONS if name in data.table or name in data.X]:
        raise ValueError(f"--season adds a covariate {taken[0]!r}, and there is one. Rename it.")
    shift = _days(register.entry.loc[data.y["subject"]])
    cuts = _steps(shift + data.y["since"], shift + data.y["time"])
    row, period, y = pieces_of(data.y, cuts, shift)
    table = data.table.iloc[row].assign(**_wave(cuts[period]))
    code = partial(_with_wave, data.code)
    clusters = None if data.clusters is None else data.clusters.iloc[row]
    weights = None if data.weights is None else data.weights.iloc[row]
    data = replace(data, clusters=clusters, weights=weights)
    return replace(data, X=code(table), y=y, table=table, code=code)


def _with_wave(code: Callable[[pd.DataFrame], pd.DataFrame], table: pd.DataFrame) -> pd.DataFrame:
    wave = {name: table[name].to_numpy() for name in SEASONS}
    return code(table.drop(columns=SEASONS)).assign(**wave)


def _days(dates: pd.Series) -> Floats:
    return (dates.to_numpy() - np.datetime64("1970-01-01")) / DAY


def _steps(start: Floats, end: Floats) -> Floats:
    """The ends of the steps, up to the one that holds the last day."""
    return STEP * np.arange(np.floor(start.min() / STEP), np.ceil(end.max() / STEP) + 1)


def _wave(step_end: Floats) -> dict[str, Floats]:
    angle = 2 * np.pi * (step_end - STEP / 2) / YEAR
    return dict(zip(SEASONS, (np.cos(angle), np.sin(angle)), strict=True))


def values_ahead(
    args: Namespace, data: ModelInputs, register: Register, outlook: Outlook
) -> pd.DataFrame | None:
    values = register.last[args.lagged].copy()
    for name in args.lagged:
        _check_known(name, values[name][outlook.is_kept], data)
    for name, text in args.ahead:
        if name in data.table and name not in SEASONS:
            values[name] = _value(name, text, data.table[name])
        elif name == args.exposure:
            values[EXPOSURE] = _number(name, text)
        elif name == args.total_exposure:
            values[EXPOSURE] = _number(name, text) / outlook.length if outlook.length else 0.0
        else:
            raise ValueError(
                f"--ahead names {name!r}, which is neither a covariate nor the exposure."
            )
    if not args.season:
        return None if values.empty else values

    opens = _days(outlook.last_visit if outlook.start is None else register.entry)
    opens = opens if outlook.start is None else opens + outlook.start
    cuts = _steps(opens, opens + outlook.length)
    subject, period, _, _ = cut(opens, opens + outlook.length, cuts, True)
    steps = values.iloc[subject].assign(**_wave(cuts[period]))
    return steps.set_index(pd.Index(cuts[period] - opens[subject], name=UNTIL), append=True)


def _check_known(name: str, values: pd.Series, data: ModelInputs) -> None:
    if name in data.references and not (is_known := values.isin(data.table[name])).all():
        k = int(is_known.argmin())
        raise ValueError(
            f"Subject {plain(values.index[k])!r} has {brief(values.iloc[k])!r} in column {name!r} "
            "at its last visit. No count has followed that level, so its effect is unknown. "
            "Correct it, or merge it with another."
        )


def _number(name: str, text: str) -> float:
    text = {"yes": "1", "true": "1", "no": "0", "false": "0"}.get(text.casefold(), text)
    number = float(pd.to_numeric(text, errors="coerce"))
    if not np.isfinite(number):
        raise ValueError(f"--ahead gives {text!r} to column {name!r}, which holds numbers.")
    return number


def _value(name: str, text: str, column: pd.Series) -> object:
    if column.dtype.kind != "O":
        return _number(name, text)
    levels = levels_of(column)
    if not (found := [level for level in levels if is_level(level, text)]):
        raise ValueError(f"Column {name!r} has no level {text!r} for --ahead. It has {levels}.")
    return found[0]
