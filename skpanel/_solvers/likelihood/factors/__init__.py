"""The factors by which a subject's rate may differ from what its covariates predict."""
