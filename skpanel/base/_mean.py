"""Models that predict counts."""

from typing import Any

from numpy.typing import ArrayLike

from .._solvers.curves import Query
from .._utils.cautions import warn
from .._utils.docs import documented
from .._utils.typing import Floats
from ._model import Model


class MeanModel(Model):
    """A model that estimates a baseline mean function."""

    @documented
    def predict_mean(
        self, X: ArrayLike, times: ArrayLike, *, interpolate: bool = False, stratum: Any = None
    ) -> Floats:
        """Compute expected cumulative counts.

        Parameters
        ----------
        {X}
        {times}

        Returns
        -------
        mean : ndarray of shape (n_subjects, n_times)
            The expected number of events by each time.
        """
        return self._query(X, times, interpolate, stratum).of(self._curve)

    def _query(self, X: Any, times: Any, interpolate: bool, stratum: Any) -> Query:
        """A checked request for means, which any resample's curve can answer too."""
        query = Query.checked(self._covariates(X), times, interpolate, stratum)
        warn(*query.cautions(self._curve))
        return query
