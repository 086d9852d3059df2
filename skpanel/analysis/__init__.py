"""Questions put to a study or to a fitted model."""
