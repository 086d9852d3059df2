"""Each paper's simulations and data analyses, beside the published figures."""
