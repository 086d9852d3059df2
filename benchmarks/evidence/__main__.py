from ..runner import main
from . import rank_correlation, weighted_rank

main("Rerun the papers' simulations and data analyses.", [weighted_rank, rank_correlation])
