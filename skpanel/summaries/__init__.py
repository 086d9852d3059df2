"""Tables that describe a study, or the coefficients and means of any fitted model."""
