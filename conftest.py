"""Shared by the tests and the examples in docstrings."""

import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "agg")


# The codes of warnings that most small studies in the tests give. Each has tests of its own.
ROUTINE = (
    "follow-up-ends-at-last-visit|no-direction|direction-not-fixed|few-carry-the-effect|"
    "no-standard-errors|time-past-last-visit|time-in-gap"
)
# One study in a hundred fails a test of an assumption by chance. So do those whose frequency
# weights are made up, since they repeat its subjects' luck.
ASSUMPTIONS = "informative-drop-out|leaving-after-counts|feedback|baseline-shape|deaths-as-drop-out"


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("assumptions_aside"):
            item.add_marker(pytest.mark.filterwarnings(rf"ignore:.*\[({ASSUMPTIONS})\]$"))


def pytest_configure(config):
    config.addinivalue_line("markers", "assumptions_aside: its studies may break an assumption")
    config.addinivalue_line("filterwarnings", rf"ignore:.*\[({ROUTINE})\]$")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
