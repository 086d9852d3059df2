"""The parts of scikit-learn whose interface changed in version 1.10."""

from sklearn.linear_model import LogisticRegression

try:
    from sklearn.impute import IterativeImputer
except ImportError:
    # The imputer once had to be enabled. Now that it need not be, enabling it gives a warning.
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

__all__ = ["IterativeImputer", "logistic_regression", "penalty_of"]


def logistic_regression(penalty: float, **params: float) -> LogisticRegression:
    """A logistic regression whose ridge penalty has the given positive strength."""
    regression = LogisticRegression(**params)
    if "alpha" in regression.get_params():
        return regression.set_params(alpha=penalty)
    return regression.set_params(C=1 / penalty)


def penalty_of(regression: LogisticRegression) -> float:
    """The strength of a logistic regression's penalty, whether it was given as alpha or as C."""
    params = regression.get_params()
    inverse = params.get("C", "deprecated")
    return float(params["alpha"] if inverse == "deprecated" else 1 / inverse)
