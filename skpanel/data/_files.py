"""Reading a study from a file."""

from os import PathLike
from typing import Any

import pandas as pd

from .._typing import Records
from ._frames import panel_from_frame


def read_panel(path: str | PathLike[str], **columns: Any) -> tuple[pd.DataFrame, Records]:
    """Read a CSV file with one row per visit; the keywords are those of panel_from_frame."""
    return panel_from_frame(pd.read_csv(path), **columns)
