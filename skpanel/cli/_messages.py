"""The library's messages in the command's words: flags for arguments, and names for classes."""

import re
from collections.abc import Callable

from .._utils.messages import Text, Wording, message_of
from .._utils.text import visible
from ._flags import MODELS, RESAMPLERS
from ._wording import CommandWording

LONGEST_MESSAGE = 800
FILE_OPTIONS = "missing|blank|categorical|encoding|delimiter|decimal|date_order|sheet"
TEST_OPTIONS = "method|alternative|weight|types|weight_type"
TRIAL_OPTIONS = (
    "per|end|effect|margin|ratio|mean|frailty_variance|visits(?= must be increasing)|dropout|"
    "allocation|power|alpha|propensity|multiplicity"
)
PARAMETERS = (
    "solver|smoothing|anchor|baseline|adjust|visits|peers|robust|n_knots|knots|tau|init|max_iter|"
    "tol|shrinkage|shrink_to|small_sample|weight_type|count_weight|shared_frailty"
)
FLAGS = {kind: f"--model {name}" for name, kind in MODELS.items()}
FLAGS |= {kind: f"--errors {name}" for name, kind in RESAMPLERS.items()}

PHRASES = {
    "`start`": "--start",
    "`since`, in intervals_from_frame or read_intervals": "--since",
    "use cumulative=False": "omit --cumulative",
    "use cumulative=True": "add --cumulative",
    "read the table with intervals_from_frame or read_intervals, and set exact=True": "add --exact "
    "(not for compare)",
    "set exact=True": "add --exact",
    "exposure and total_exposure": "--exposure and --total-exposure",
    "Use exponentiate=False": "Omit --exponentiate",
    "Without absorb,": "Without --absorb,",
    "y has one record for each subject, whose covariates never change. Name a column of labels in "
    "absorb, or read covariates that change with intervals_from_frame or read_intervals": "no "
    "covariate changes. Name a column of labels in --absorb, or those that change in --varying",
    "exposure='observed'": "--at-exposure observed",
    "Either way, per counts": "Either way, --per counts",
    "per=1 gives": "--per 1 gives",
    "Name their column as the groups,": "Name their column in --group,",
    "With per, give": "With --per, give",
    "Each of deltas": "Each --delta",
    ", as pandas.cut does": "",
    "in the unit of y;": "in the unit of --time;",
    "and by takes": "and --by takes",
    "let Formula build it": "let --formula build it",
    "Give follow_up": "Give --follow-up",
    "groups holds": "--cluster holds",
    "Omit groups": "Omit --cluster",
    "omit groups": "omit --cluster",
    "in column 'groups'. It must": "in the column of --cluster. It must",
    ", in column 'horizon'": ", with this --horizon",
    "one finite time, or one for each of": "a finite time for all",
    "use intervals_from_frame or read_intervals": "name it in --varying (not for compare)",
    "Confirm it with PoissonLikelihoodRegressor": "Confirm it with `skpanel fit --model "
    "poisson-likelihood`",
    "Add a covariate for the season, and give its values over the horizon as ahead.": "With dates, "
    "add --season.",
    "Give its values over the horizon as ahead.": "Set it with --ahead, or use --season.",
    "give their exposure as ahead": "set the exposure with --ahead",
    "or n_cuts=": "or --backtest ",
    "Correct it, or convert the column with pandas.to_datetime": "Write it as 2020-03-04",
    "Give one value in each cell, as DataFrame.explode does": "Give one value in each cell",
    "; for a category, leave out one level, as Formula does": "",
    "as exposure or total_exposure when you read the data": "with --exposure or --total-exposure",
    "or read the column as labels": "or name the column in --categorical",
    "Make the column an ordered categorical, or use": "Use",
    ", or pool rare and new levels with the formula's min_frequency": "",
    'To pass it to MultipleImputation, use missing="keep".': 'To impute it, use --missing "impute" '
    "(for report, fit, means and contrast).",
    # The command has no splitter, and no table in memory.
    " If you split the rows, split them by subject with skpanel.PanelKFold.": "",
    ", or load the table yourself and call panel_from_frame": "",
    "; build y with make_panel": "",
}
Replacement = str | Callable[[re.Match[str]], str]


def _dashed(text: str) -> str:
    return text.replace("_", "-")


# At each place in a message, the first pattern that matches applies.
RULES: dict[str, Replacement] = {
    **{re.escape(phrase): flag for phrase, flag in PHRASES.items()},
    r"\bFixedEffectsRegressor\(absorb=(.*?)\)": r"--model fixed-effects --absorb \1",
    # What a message quotes is the user's own, even a column that is called follow_up.
    r"(?<![\w=])'[^']*'": r"\g<0>",
    r"^X has 0 feature.*": "This model needs --covariates or --formula.",
    r"(?<=\()n_samples=": "",
    r"\btotal_exposure\b": "--total-exposure",
    rf'\b({FILE_OPTIONS})=(?=")': lambda m: f"--{_dashed(m[1])} ",
    rf"^The option ({FILE_OPTIONS})\b": lambda m: f"--{_dashed(m[1])}",
    r"^(categorical|covariates|count|lagged|delimiter) (?=names|must)": r"--\1 ",
    rf"^({TRIAL_OPTIONS})\b(?= must| is | has|, which| equals| needs| acts)": lambda m: (
        f"--{_dashed(m[1])}"
    ),
    r"^time (?=is |must)": "--at ",
    r"^n (?=is |must)": "--subjects ",
    r"^sample_weight\b": "--sample-weight",
    r"^(confidence|horizon)\b": r"--\1",
    rf"\b({TEST_OPTIONS})='([\w-]+)'": lambda m: f"--{_dashed(m[1])} {_dashed(m[2])}",
    r"\bbaseline='(\w+)' or '(\w+)'": r"--param baseline=\1 or \2",
    rf"(?<!--param )\b({PARAMETERS})=(?:'(\w+)')?": r"--param \1=\2",
    rf"^({PARAMETERS})(?= must| is|,)": r"--param \1",
    r"\bRaise max_iter or tol\b": "Raise --param max_iter or --param tol",
    rf"\b(Raise|later) ({PARAMETERS})\b": r"\1 --param \2",
    rf"\b({'|'.join(FLAGS)})\b(?:\(\))?": lambda m: FLAGS[m[1]],
}
_ANY = re.compile("|".join(f"(?P<rule{k}>{pattern})" for k, pattern in enumerate(RULES)))


def for_the_shell(message: object, wording: Wording = CommandWording(("param",))) -> str:  # noqa: B008
    """One line, with flags in place of Python's names."""
    message = message_of(message) if isinstance(message, BaseException) else message
    if getattr(message, "code", "") == "unconverted":  # TRANSITION
        message = message.facts["text"]  # type: ignore
    if isinstance(message, Text):
        text = visible(" ".join(message.worded(wording).split()))
    else:
        text = visible(_ANY.sub(_replace, " ".join(str(message).split())))
    # A message may quote a long cell. It names the fault at its start, and the cure at its end.
    half = LONGEST_MESSAGE // 2
    return text if len(text) <= LONGEST_MESSAGE else f"{text[:half]} ... {text[-half:]}"


def _replace(found: re.Match[str]) -> str:
    pattern, replacement = list(RULES.items())[int(str(found.lastgroup).removeprefix("rule"))]
    # Matched again alone, so that its groups count from 1.
    match = re.compile(pattern).match(found.string, found.start()) or found
    return replacement(match) if callable(replacement) else match.expand(replacement)
