"""The warnings of a fit that did not converge, which solvers of several families share."""

from .._cautions import WarningKind
from ..exceptions import ConvergenceWarning

ITERATION_LIMIT = WarningKind(
    "iteration-limit",
    ConvergenceWarning,
    meaning="A solver used all of its iterations and was still moving. The estimates are wherever "
    "it stopped, and their intervals and tests do not hold.",
    finding="The {what} did not converge in {n_iter} iterations.",
    cures=[
        "Raise {argument:max_iter} or {argument:tol}, and look for extreme covariates or counts."
    ],
)
INFINITE_COEFFICIENT = WarningKind(
    "infinite-coefficient",
    ConvergenceWarning,
    meaning="The fit improves without end as a coefficient grows, or does not depend on it at all. "
    "The usual cause is a group without events. The value that is printed for it is arbitrary.",
    finding="The {part}coefficient of {columns:list} is infinite or not identified, as when one "
    "group has no events. Its value is arbitrary.",
    cures=["Merge that group with another, or remove the column."],
)
