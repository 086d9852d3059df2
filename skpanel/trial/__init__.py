"""Questions about the arms of a trial: their means, subgroups, drop-out and sample size."""
