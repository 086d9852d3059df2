from ..runner import main
from . import accelerated, joint, proportional, rank_correlation, two_sample, weighted_rank

main(
    "Rerun the papers' simulations and data analyses.",
    [weighted_rank, rank_correlation, two_sample, proportional, accelerated, joint],
)
