"""Small invented studies, each of which stands for a kind of fault."""

from pathlib import Path

import pandas as pd

from skpanel import panel_from_frame


def case(name, time="week", count="n", **columns):
    return panel_from_frame(table_of(name), id="id", time=time, count=count, **columns)


def table_of(name):
    return pd.read_csv(path_of(name))


def path_of(name):
    return Path(__file__).with_name(f"{name}.csv")
