"""Standard errors and bands by resampling."""
