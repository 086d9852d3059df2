"""Shared by the tests and the examples in docstrings."""

import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "agg")


# True of most small studies in the tests, and tested where they are the subject.
ROUTINE_WARNINGS = (
    "Follow-up ends at the last visit",
    "The data show no direction",
    "The study is too small to fix the direction",
    "Few (subjects|clusters) carry",
    ".* so its summary has only coef",
    "Time .* (is past the last visit|lies in a gap)",
)

# One study in a hundred fails a test of an assumption by chance. So do those whose frequency
# weights are made up, since they repeat its subjects' luck.
ASSUMPTIONS = "How long subjects stay|.* after high counts|The rate does not follow"


ROUTINE_CODES = (
    "follow-up-ends-at-last-visit",
    "no-direction",
    "direction-not-fixed",
    "few-carry-the-effect",
    "no-standard-errors",
    "time-past-last-visit",
    "time-in-gap",
)
ASSUMPTION_CODES = (
    "informative-drop-out",
    "leaving-after-counts",
    "visits-after-counts",
    "feedback",
    "baseline-shape",
)
ROUTINE_WARNINGS += tuple(rf".*\[{code}\]$" for code in ROUTINE_CODES)
ASSUMPTIONS += "".join(rf"|.*\[{code}\]$" for code in ASSUMPTION_CODES)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("assumptions_aside"):
            item.add_marker(pytest.mark.filterwarnings(f"ignore:{ASSUMPTIONS}"))


def pytest_configure(config):
    config.addinivalue_line("markers", "assumptions_aside: its studies may break an assumption")
    for start in ROUTINE_WARNINGS:
        config.addinivalue_line("filterwarnings", f"ignore:{start}")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
