"""The classes of skpanel's warnings. The manual's page of warnings lists the codes of each."""

from sklearn import exceptions as sklearn_exceptions

__all__ = [
    "AssumptionWarning",
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "FitFailedWarning",
    "SkpanelWarning",
    "SmallSampleWarning",
]


class SkpanelWarning(UserWarning):
    """The base class of every warning that skpanel gives.

    Attributes
    ----------
    code : str
        Which warning this is, such as ``"unequal-visits"``. A code keeps its meaning in later
        releases, whereas the wording of its message may change.
    facts : dict
        The names and numbers that the message quotes. Where the message cuts a list of subjects
        short, the list is whole here. The keys are for reading, and may change with the wording.
    cures : tuple of str
        What can be done about it. These are the last sentences of the message.

    Examples
    --------
    >>> import warnings
    >>> import skpanel as sp
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     y = sp.make_intervals(["a", "a"], [0, 2], [2, 6], [1, None])
    >>> warning = caught[0].message
    >>> warning.code, warning.facts["subjects"]
    ('uncounted-rows', ['a'])
    """

    def __str__(self) -> str:
        # With the code in the text, a reader can look it up, and a filter can match it.
        text = super().__str__()
        return f"{text} [{self.code}]" if self.code else text

    @property
    def code(self) -> str:
        return getattr(self._caution, "code", "")

    @property
    def facts(self) -> dict[str, object]:
        return dict(getattr(self._caution, "facts", {}))

    @property
    def cures(self) -> tuple[str, ...]:
        return getattr(self._caution, "cures", ())

    @property
    def _caution(self) -> object:
        """The object that this warning was issued with, which holds its code, facts and advice.

        That is a `Caution`, but a warning that a user made may have plain text in its place.
        """
        return self.args[0] if self.args else None


class DataWarning(SkpanelWarning):
    """The data may not mean what they were taken to mean, or a part of them was left out.

    Examples
    --------
    >>> import warnings
    >>> import skpanel as sp
    >>> with warnings.catch_warnings(action="error", category=sp.exceptions.DataWarning):
    ...     sp.make_intervals(["a", "a"], [0, 2], [2, 6], [1, None])
    Traceback (most recent call last):
    skpanel.exceptions.DataWarning: ...
    """


class AssumptionWarning(SkpanelWarning):
    """The data go against something that the model assumes, by enough to change its answer.

    Examples
    --------
    In this block, a fit that breaks an assumption would be an error:

    >>> import warnings
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> with warnings.catch_warnings(action="error", category=sp.exceptions.AssumptionWarning):
    ...     model = sp.GammaFrailtyRegressor().fit(X[["progabide", "log_baseline"]], y)
    """


class SmallSampleWarning(SkpanelWarning):
    """There are too few subjects, clusters, events or resamples for an interval or test to hold.

    Examples
    --------
    >>> from skpanel.exceptions import SkpanelWarning, SmallSampleWarning
    >>> issubclass(SmallSampleWarning, SkpanelWarning)
    True
    """


class ExtrapolationWarning(SkpanelWarning):
    """The answer is for times or covariates beyond those that the data support.

    Examples
    --------
    >>> from skpanel.exceptions import ExtrapolationWarning, SkpanelWarning
    >>> issubclass(ExtrapolationWarning, SkpanelWarning)
    True
    """


class ConvergenceWarning(SkpanelWarning, sklearn_exceptions.ConvergenceWarning):
    """A fit stopped before it found its estimate. Filters on scikit-learn's class catch it too.

    Examples
    --------
    >>> import warnings
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = sp.GammaFrailtyRegressor(max_iter=1).fit(X[["progabide"]], y)
    >>> caught[0].category.__name__, model.converged_
    ('ConvergenceWarning', False)
    """


class FitFailedWarning(SkpanelWarning, sklearn_exceptions.FitFailedWarning):
    """Some resamples could not be fitted. Filters on scikit-learn's class catch it too.

    Examples
    --------
    >>> import sklearn.exceptions
    >>> from skpanel.exceptions import FitFailedWarning
    >>> issubclass(FitFailedWarning, sklearn.exceptions.FitFailedWarning)
    True
    """
