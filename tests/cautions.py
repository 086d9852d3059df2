"""Checks of warnings by their codes and facts."""

import warnings
from contextlib import contextmanager

from skpanel.exceptions import SkpanelWarning


@contextmanager
def warns(code, **facts):
    """Expect a warning with this code and these facts. Those with other codes pass on.

    It yields a list, which afterwards holds the warnings that had the code.
    """
    found = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield found
    for one in caught:
        if isinstance(one.message, SkpanelWarning) and one.message.code == code:
            found.append(one.message)
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    assert found, f"No warning had the code {code!r}."
    seen = [{name: warning.facts.get(name) for name in facts} for warning in found]
    assert facts in seen, f"No {code!r} had the facts {facts}; they had {seen}."


@contextmanager
def recorded():
    """Yield a list, which afterwards holds all of skpanel's warnings. Any others pass on."""
    found = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield found
    for one in caught:
        if isinstance(one.message, SkpanelWarning):
            found.append(one.message)
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


@contextmanager
def ignoring(*codes):
    """Drop the warnings with these codes, whether or not any arises. Others pass on."""
    with recorded() as found:
        yield
    for warning in found:
        if warning.code not in codes:
            warnings.warn(warning, stacklevel=3)
