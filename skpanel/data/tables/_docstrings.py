"""Text that the docstrings of the table readers share."""

from ..._utils.docs import Documented, documented

ID = """id : str, optional
    The column with the subject. Without it, each row is a subject of its own, and keeps its place.
    The ids are then a pandas frame's index, a polars frame's positions, or a file's rows from 1."""
TEXTS = {
    "id": ID,
    "path": """path : str or path
    A local file: delimited text or, with the ``files`` extra, Excel, Parquet, SAS, Stata or
    SPSS.""",
    "file_options": """categorical : sequence of str, default=()
    Covariates to read as labels, even if they look like numbers or flags.
encoding : str, optional
    The encoding of a text, SAS, Stata or SPSS file, such as "cp1250".
delimiter : str, optional
    The character between the cells of a text file, or "tab".
decimal : {".", ","}, optional
    The decimal mark.
date_order : {"dmy", "mdy", "ymd"}, optional
    The order of day, month and year.
sheet : str or int, optional
    The name, or position from 0, of an Excel sheet. By default the one with these columns.""",
    "missing": """missing : {"raise", "drop", "keep"}, default="raise"
    "drop" leaves out every subject with a missing value, and warns how many. "keep" leaves a
    missing covariate in `X`, for an imputer, and refuses any other missing value.""",
    "subject_columns": """covariates : sequence of str, default=()
    Columns that are constant within a subject. Text stays text.
cumulative : bool, default=False
    Whether `count` holds the number of events since entry.
follow_up : str, optional
    The column with the end of follow-up. By default follow-up ends at the last visit.
terminal : str, optional
    The column that is 1 or True if follow-up ended with a terminal event, either on all of a
    subject's rows or on the last alone. Without `follow_up`, a last row whose count is blank may
    give its time.
start : str, optional
    The column with the date of entry, when `time` and `follow_up` hold dates. Times are then
    in days, on the local clock. With numeric times, it is subtracted from them.""",
    "subject_blank": """blank : {"raise", "carry"}, default="raise"
    What a time without a count means. "raise": a missing value. "carry": there was no visit,
    and the next one counts the events since the one before.""",
    "interval_columns": f"""{ID}
time : str
    The column with the time at which the row ends.
count : str or list of str, optional
    The column with the events found at `time`. A list means several types of event: the table is
    stacked, with each column's name in a new column ``type``. That is the stratum, crossed with
    `stratum` if there is one, and it may be named among the `covariates`. A log in which each row
    is one event needs no such column, but then `exact` and `follow_up` must be given.
covariates : sequence of str, default=()
    Columns whose values hold during the row, up to `time`. Text stays text.
since : str, optional
    The column with the time at which the row begins, so that subjects may enter late and leave
    gaps. By default a row begins at the subject's previous row, or at 0.
exposure : str, optional
    The column with a factor of the row's mean, such as the units in service or the hours run each
    day. The mean also grows with the row's length.
total_exposure : str, optional
    In place of `exposure`, the column with the person-time or hours run over the whole row, as in
    a Poisson regression's offset. It is divided by the row's length.
exact : bool or str, default=False
    Whether a row's events happened at its `time`, and none before, as in start and stop data. The
    name of a column of flags mixes such rows with visits.
stratum : str, optional
    The column of labels whose rows share a baseline.
lagged : sequence of str, default=()
    Covariates that are measured at `time`, and hold until the next visit. A row at time 0, or a
    first row with `since` equal to `time`, gives their values at entry and is not an interval.
blank : {{"raise", "carry", "gap"}}, default="raise"
    What a time without a count means. "raise": a missing value. "carry": there was no visit, and
    the next one counts these events. "gap": the row's events are unknown, and it is left out.
cumulative : bool, default=False
    Whether `count` holds the number of events since entry. There can then be no gaps.
start : str, optional
    The column with the date of time 0, when `time` and `since` hold dates. Times are then in days,
    on the local clock. With numeric times, it is subtracted from them.""",
    "log_columns": """event : number, str or list of them, optional
    Says that `count` holds codes or words, and that these are events. Letter case is ignored. Each
    row then says what happened at its very time, as with ``exact=True``, unless `exact` names a
    column of flags.
terminal_event : number, str or list of them, optional
    The codes that end a subject's life. To count one as an event too, also name it in `event`.
follow_up : str, optional
    The column with the end of follow-up. After an exact row, the subject was watched until then
    and had no more events, so one that never had any needs only a row with a blank time.
terminal : str, optional
    The column that is 1 or True if follow-up ended with a terminal event, either on all of a
    subject's rows or on the last alone.
gaps : bool, default=False
    Whether `time` is the time since the subject's previous row, in the order of the table.""",
    "intervals": """X : pandas DataFrame
    A row for each record of y, indexed by the subject's id, in order of id and time.
y : structured ndarray of shape (n_rows,)
    With the fields ``subject``, ``since``, ``time``, ``count``, ``exposure`` and ``stratum``.
    A minus sign on ``exposure`` marks an exact row. There is a field ``terminal`` too if any
    follow-up ends in a terminal event, or after the last visit.""",
}


def documented_reader(public: Documented) -> Documented:
    return documented(public, TEXTS)
