"""From a table to ``(X, y)``, in either layout, and back.

The public functions:
    _from_visits            one row per visit, to a record for each subject
    _from_wide              a column for each visit, to a record for each subject
    _from_intervals         one row per stretch of time, to the interval layout
    _to_frame               either layout, back to a table
    _docstrings             the text that the readers' docstrings share
The steps that the readers share:
    _named_columns          the columns that the user names, out of a frame
    _blanks                 empty cells: no visit, or a missing value
    _column_values          a column as checked ids, numbers, times or flags
    _calendar               dates and time zones, and the days between them
The steps for the interval layout:
    _interval_roles         the part that each column plays
    _interval_timeline      the rows in order of time, and the rules that they must obey
Warnings for valid tables that look like another kind of data:
    _lookalikes             calendar years, cumulative counts, and times of events
    _lookalike_periods      counts by period, with some periods missing
    _lookalike_exposures    person-time and meter readings
    _lookalike_intervals    all of these, applied to a table of intervals
"""
