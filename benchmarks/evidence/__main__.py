from ..runner import main
from . import (
    accelerated,
    answers,
    beyond,
    checks,
    clinic,
    deaths,
    doubts,
    exact,
    fixed_effects,
    forecasts,
    frailty,
    imperfect,
    joint,
    proportional,
    rank_correlation,
    rank_intervals,
    trial,
    two_sample,
    weighted_rank,
)

PAPERS = [weighted_rank, rank_correlation, two_sample, proportional, accelerated, joint]
OURS = [
    clinic,
    rank_intervals,
    imperfect,
    checks,
    frailty,
    forecasts,
    exact,
    fixed_effects,
    beyond,
    trial,
    answers,
    deaths,
    doubts,
]
main("Rerun the simulations and data analyses.", [*OURS, *PAPERS])
