"""The accelerated mean model: covariates change the time scale."""
