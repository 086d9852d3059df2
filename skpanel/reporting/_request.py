"""What a report is asked for, by the function or by the command."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import Caution
from .._utils.typing import CovariatesLike, Flags, Floats, LabelsLike, Records, WeightsLike

N_RESAMPLES = 100


@dataclass(frozen=True)
class Origin:
    """Where the data came from, and how the report is made again."""

    name: str | None
    # Paragraphs on what was read and left out, and the warnings of the reading.
    notes: Sequence[str]
    warnings: Sequence[Caution]
    command: str
    # Puts the library's messages in the words of whoever asked.
    reword: Callable[[str], str] = str


@dataclass(frozen=True, eq=False)
class ForecastRequest:
    """The forecast that a report is asked to include."""

    # The window in words, such as "in the 30 days after each subject's last visit".
    words: str
    horizon: float | Floats
    # The length of each stretch that the backtest hides.
    stretch: float
    # Sentences on the values that the forecast assumes, and the subjects that it leaves out.
    provisos: Sequence[str] = ()
    # These three are the arguments of `forecast`.
    start: Floats | None = None
    ahead: pd.DataFrame | None = None
    entry: pd.Series | None = None
    # Whether each subject is forecast, or None if all are.
    is_kept: Flags | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The model, the data and the options of one report. `report` documents most of the fields."""

    model: BaseEstimator
    X: CovariatesLike | None
    y: Records
    origin: Origin
    by: Hashable | None = None
    title: str | None = None
    groups: LabelsLike | None = None
    sample_weight: WeightsLike | None = None
    # The kind of those weights, where neither the model nor its resampler says.
    weight_type: str = "frequency"
    # None leaves the choice to the report.
    estimand: str | None = None
    delta: float = 1.0
    propensity: BaseEstimator | None = None
    multiplicity: str | None = None
    # The name of the column of exposures, as a factor of the rate or as a row's total.
    exposure: str | None = None
    total_exposure: str | None = None
    # The reference levels of indicators that no Formula made.
    references: Mapping[str, Hashable] = field(default_factory=dict)
    # For each column that the file wrote in words such as no and yes, its words for 0 and 1.
    flag_words: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    forecast: ForecastRequest | None = None
    unit: str | None = None
    confidence: float = 0.95
    n_resamples: int = N_RESAMPLES
    n_jobs: int | None = None
    random_state: int = 0
    verbose: int = 0

    @property
    def level(self) -> str:
        return f"{100 * self.confidence:g}%"
