from itertools import product

import numpy as np
import pytest

from skpanel._models import MODEL_OF_FLAG
from skpanel.reporting import _words as words
from skpanel.reporting.sections.others import agreement
from skpanel.trial._effects import Effect

MAIN, OTHER = MODEL_OF_FLAG["gamma-frailty"], MODEL_OF_FLAG["poisson-likelihood"]


def effect(ratio, is_clear):
    spread = 1.1 if is_clear else 3
    return Effect(ratio > 1, 0.001 if is_clear else 0.4, ratio, ratio / spread, ratio * spread)


def test_models_agree_only_if_they_reach_one_conclusion():
    effects = [effect(*pair) for pair in product([0.5, 0.52, 0.8, 2], [True, False])]
    for main, first, second in product(effects, repeat=3):
        verdict = agreement(MAIN, main, [(OTHER, first), (OTHER, second)], 0.95)
        conclusions = {one.is_more if one.p_value < 0.05 else None for one in (main, first, second)}
        are_close = all(main.lower <= one.ratio <= main.upper for one in (first, second))
        assert ("agree" in verdict.text) == (len(conclusions) == 1 and are_close)
        if {True, False} <= conclusions or not are_close:
            assert verdict.is_doubt


def test_a_large_study_does_not_quarrel_over_a_percent():
    main = Effect(False, 0, 0.5, 0.499, 0.501)
    assert agreement(MAIN, main, [(OTHER, effect(0.505, True))], 0.95).is_unanimous
    assert agreement(MAIN, main, [(OTHER, effect(0.55, True))], 0.95).is_doubt


def test_a_time_ratio_is_not_held_to_the_size_of_a_mean_ratio():
    others = [(MODEL_OF_FLAG["accelerated-mean"], effect(0.2, True))]
    assert agreement(MAIN, effect(0.5, True), others, 0.95).is_unanimous


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1234567, "1,234,567"),
        (1234.56, "1,235"),
        (4.5, "4.5"),
        (-0.012345, "−0.0123"),
        (np.nan, "–"),
    ],
)
def test_numbers(value, text):
    assert words.number(value) == text


def test_a_change_is_never_rounded_to_none_or_all():
    changes = [words.change(ratio, "fewer", "more") for ratio in (0.001, 0.76, 1.002, 3)]
    assert changes == ["over 99% fewer", "24% fewer", "0.2% more", "200% more"]


def test_a_p_value_that_rounds_up_gains_no_digit():
    assert [words.p_value(p) for p in (0.0994, 0.0999, 0.1)] == ["0.099", "0.10", "0.10"]
