"""Write the pages of the manual that are made from the package's own tables. conf.py calls this."""

import pkgutil
import re
import string
from importlib import import_module
from pathlib import Path

import skpanel
from skpanel import exceptions
from skpanel._cautions import WarningKind
from skpanel._models import MODELS
from skpanel._utils.messages import PYTHON, Either

ESTIMATORS = """\
Estimators
==========

.. currentmodule:: skpanel

For advice on which estimator to use, see :doc:`choosing`.

What each one is
----------------

.. autosummary::
   :toctree: generated
   :nosignatures:

{names}

What each one offers
--------------------

The second column is the value of ``--model`` that chooses the estimator in
:doc:`the command <command>`, if there is one. An estimator whose standard errors have no closed
form gets them from a :doc:`resampler <inference>`, and the table names the one that suits it.

.. list-table::
   :header-rows: 1

   * - Estimator
     - ``--model``
     - Standard errors
     - Also offers
{rows}
"""
WARNINGS = """\
Warnings
========

.. currentmodule:: skpanel.exceptions

Every warning ends with its code in square brackets, such as ``[unequal-visits]``. This page lists
the codes under their classes. Each entry says when the warning arises and what it does to the
answer, and then lists what you can do. A message gives only the advice that suits your case. A word
in ⟨angle brackets⟩ stands for one of your own names or numbers.

.. contents::
   :local:
   :backlinks: none

Filtering and catching them
---------------------------

A code keeps its meaning in later releases, whereas the wording may change. So filter by the class
or by the code:

>>> import warnings
>>> import skpanel as sp
>>> with warnings.catch_warnings():
...     warnings.filterwarnings("error", category=sp.exceptions.AssumptionWarning)
...     warnings.filterwarnings("ignore", r".*\\[uncounted-rows\\]")
...     y = sp.make_intervals(["a", "a"], [0, 2], [2, 6], [1, None])

A warning that you catch has the attributes ``code``, ``facts`` and ``cures``: see
:class:`SkpanelWarning`. The command and the report give the same warnings, with flags in place of
arguments.
"""
# Code in the text of a cure: a name between backticks, an argument with its value, a call, or a
# quoted value. As plain text, its quotation marks would be curled.
CODE = re.compile(
    r"`(\w+)`"
    r"|(\w+=(?:'[^']*'|\w+(?:\(\))?)|[\w.]+\((?:[^()]|\([^()]*\))*\)|(?<!\w)'\w+')"
)


def warning_kinds():
    """Every kind of warning that the package defines, in order of its code."""
    found = {}
    for module in pkgutil.walk_packages(skpanel.__path__, "skpanel."):
        if not module.name.endswith("__main__"):
            values = vars(import_module(module.name)).values()
            found |= {id(value): value for value in values if isinstance(value, WarningKind)}
    return sorted(found.values(), key=lambda kind: kind.code)


def marked_up(text):
    """Plain text as reStructuredText, with the code in it set as literals."""
    escaped = text.replace("*", r"\*").replace("|", r"\|")
    return CODE.sub(lambda found: f"``{found[1] or found[2]}``", escaped)


def in_the_manual(template):
    """A template's text for Python, with the name of each fact in place of its value."""
    if isinstance(template, Either):
        template = template.python or template.command
    pieces = []
    for text, field, specification, _ in string.Formatter().parse(template):
        pieces.append(marked_up(text))
        if field in ("argument", "estimator"):
            name, is_set, value = re.sub(r"\{(\w+)[^}]*\}", r"⟨\1⟩", specification).partition("=")
            pieces.append(f"``{PYTHON.argument(name, value if is_set else None)}``")
        elif field is not None:
            pieces.append(f"⟨{field.replace('_', ' ')}⟩")
    return "".join(pieces)


def warnings_page():
    kinds, parts = warning_kinds(), [WARNINGS]
    for name in sorted(exceptions.__all__, key=lambda name: name == "SkpanelWarning"):
        about = getattr(exceptions, name).__doc__.partition("\n")[0]
        if name == "SkpanelWarning":
            about += " Those below belong to no narrower class."
        parts.append(f"{name}\n{'-' * len(name)}\n\n{about}\n\n.. rst-class:: warning-codes\n")
        for kind in (kind for kind in kinds if kind.category.__name__ == name):
            cures = [f"   - {in_the_manual(cure)}" for cure in kind.cures]
            parts.append("\n".join([f"``{kind.code}``", f"   {kind.meaning}", "", *cures, ""]))
    return "\n".join(parts)


def estimators_page():
    rows = []
    for entry in MODELS:
        errors = f":class:`{entry.resampler.class_name}`" if entry.flag else "see its page"
        offers = {
            "mean counts": entry.has_means,
            "the interval layout": entry.takes_intervals,
            "forecasts": entry.forecasts,
        }
        cells = [
            f":class:`{entry.class_name}`",
            f"``{entry.flag}``" if entry.flag else "",
            "closed form" if entry.has_closed_form else errors,
            ", ".join(name for name, is_offered in offers.items() if is_offered),
        ]
        rows.append("   * - " + "\n     - ".join(cells))
    names = "\n".join(f"   {entry.class_name}" for entry in MODELS)
    return ESTIMATORS.format(rows="\n".join(rows), names=names)


def write_pages():
    for name, text in {"estimators": estimators_page(), "warnings": warnings_page()}.items():
        Path(__file__).with_name(f"{name}.rst").write_text(text, encoding="utf-8")
