from ..runner import main
from . import accelerated, clinic, joint, proportional, rank_correlation, two_sample, weighted_rank

main(
    "Rerun the papers' simulations and data analyses.",
    [clinic, weighted_rank, rank_correlation, two_sample, proportional, accelerated, joint],
)
