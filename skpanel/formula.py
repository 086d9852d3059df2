"""Columns from a formula."""

import ast
import re
from collections.abc import Mapping
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .data._checks import Labels, plain
from .data._frames import no_such_column, to_pandas
from .data._study import whiten
from .data._targets import as_numbers

__all__: list[str] = []

# These depend on the other rows, so they would mean something else in `transform` than in `fit`.
STATISTICS = re.compile(
    r"(nan)?(mean|median|std|var|min|max|sum|quantile|percentile)|"
    r"average|mode|ptp|rank|argsort|cumsum|diff|shift|lag"
)


def _with_defaults(name: str, **defaults: Any) -> Any:
    @stateful_transform
    def transform(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS[name](x, *args, _state=_state, **defaults | options)

    return transform


@stateful_transform
def _category(values: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    """formulaic's own would code a new level as the reference."""
    seen = pd.unique(np.asarray(values)).tolist()
    known = _state.setdefault("levels", seen)
    if new := [level for level in seen if level not in known]:
        raise ValueError(f"it has the new level {new[0]!r}. Correct it, or merge rare levels.")
    return TRANSFORMS["C"](values, *args, **options)


# A held-out subject may lie past the knots; and a baseline takes the place of the intercept.
FUNCTIONS = {
    "C": _category,
    "bs": _with_defaults("bs", extrapolation="clip"),
    "cr": _with_defaults("cr", constraints="center"),
    "cc": _with_defaults("cc", constraints="center"),
    "sqrt": np.sqrt,
    "log1p": np.log1p,
}


class Formula(TransformerMixin, BaseEstimator):
    """Build numeric columns from a formula: categories, interactions, transformations, splines.

    The syntax is that of the formulaic library, without a left-hand side. There is never an
    intercept, since every model here has a baseline. Levels and knots are learned in `fit`, and a
    ``bs`` spline stays level past the range that it saw there.

    Parameters
    ----------
    formula : str
        Such as ``"arm * male + log(prior) + bs(age, df=4) + C(stage)"``. Put backticks round a name
        with spaces. The formula itself runs as Python; the names and values in X never do.
    reference : dict, optional
        The reference level of any columns, which it also marks as categories. By default it is the
        first: in the order of a pandas categorical, or else by value or alphabet.

    Attributes
    ----------
    levels_ : dict
        The levels of each categorical column, with the reference first.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import Formula
    >>> X = pd.DataFrame({"arm": ["placebo", "drug"] * 2, "male": [0, 0, 1, 1]})
    >>> Formula("arm * male", reference={"arm": "placebo"}).fit_transform(X)
       arm[drug]  male  arm[drug]:male
    0        0.0   0.0             0.0
    1        1.0   0.0             0.0
    2        0.0   1.0             0.0
    3        1.0   1.0             1.0
    """

    def __init__(self, formula: str, *, reference: Mapping[str, Any] | None = None) -> None:
        self.formula = formula
        self.reference = reference

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the levels and knots from the data frame X; y is ignored."""
        self._columns, marked = columns_of(self.formula)
        if not isinstance(self.reference, Mapping | None):
            raise ValueError(
                "reference must be a dict of levels by column, such as {'arm': 'placebo'}; got "
                f"{self.reference!r}."
            )
        table, reference = self._table(X), dict(self.reference or {})
        validate_data(self, X, skip_check_array=True)
        if stray := [name for name in reference if name not in table]:
            raise ValueError(f"reference: {no_such_column(stray[0], list(table))}")
        self.levels_ = {
            name: _reference_first(name, levels_of(column), reference)
            for name, column in table.items()
            if column.dtype.kind not in "biuf" or name in marked or name in reference
        }
        matrix = self._evaluate(_parse(self.formula), table)
        self._spec = matrix.model_spec
        self._names = [self._rename(name) for name in matrix.columns if name != "Intercept"]
        if len(set(self._names)) < len(self._names) or not self._names:
            raise ValueError(
                f"The formula gives the columns {self._names}. Rename any that repeat; for a model "
                "without covariates, omit the formula and give X=None."
            )
        values = self._checked(matrix, table)
        # More columns than rows are always collinear, and are for a penalised learner.
        if len(values) > len(self._names):
            whiten(values.to_numpy(), np.ones(len(values)), tuple(self._names))
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Give the columns for the data frame X, under its index."""
        check_is_fitted(self)
        table = self._table(X)
        return self._checked(self._evaluate(self._spec, table), table)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Give the names of the columns, such as ``arm[drug]`` and ``arm[drug]:male``."""
        check_is_fitted(self)
        return np.array(self._names, dtype=object)

    def _table(self, X: Any) -> pd.DataFrame:
        """Only the columns that the formula names, so that no other can shadow a function."""
        if not hasattr(X, "columns"):
            raise ValueError(
                "A formula needs named columns. Give X as a data frame, and keep it one through "
                "any earlier step with set_output(transform='pandas')."
            )
        frame = to_pandas(X)
        for name in self._columns:
            if name not in frame:
                raise no_such_column(name, list(frame))
            if frame[name].dtype.kind in "mM":
                raise ValueError(
                    f"Column {name!r} holds dates or durations. Convert it to numbers."
                )
            if (missing := frame[name].isna().to_numpy()).any():
                cure = "Impute it in an earlier step, or leave the subject out."
                Labels(frame.index).refuse(missing.argmax(), name, "a missing value (NaN)", cure)
        return frame[self._columns].infer_objects()

    def _evaluate(self, spec: Any, table: pd.DataFrame) -> Any:
        data = {}
        for name, column in table.items():
            if name not in self.levels_:
                is_flag = column.dtype.kind == "b"
                data[name] = column.to_numpy(bool) if is_flag else as_numbers(column, repr(name))
                continue
            levels = self.levels_[name]
            if ((codes := pd.Index(levels).get_indexer(column.astype(object))) < 0).any():
                level = f"the new level {plain(column.iloc[codes.argmin()])!r}"
                cure = f"The fit saw only {levels}: correct it, or merge rare levels."
                Labels(table.index).refuse(codes.argmin(), name, level, cure)
            data[name] = pd.Categorical.from_codes(codes, levels)
        options = {} if hasattr(spec, "structure") else {"na_action": "ignore"}
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(pd.DataFrame(data), context=FUNCTIONS, **options)
        except (FormulaicError, TypeError) as error:
            raise ValueError(f"The formula cannot be evaluated: {error}") from error

    def _rename(self, name: str) -> str:
        for column, levels in self.levels_.items():
            for factor in (f"C({column})", f"C(`{column}`)", column):
                for level in levels:
                    for coded in (f"{factor}[T.{level}]", f"{factor}[{level}]"):
                        name = name.replace(coded, f"{column}[{level}]")
        return name.replace(")[T.", ")[")

    def _checked(self, matrix: Any, table: pd.DataFrame) -> pd.DataFrame:
        values = matrix.to_numpy(float)[:, matrix.columns != "Intercept"]
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            cure = "Use a transformation that is defined for every subject, such as log(x + 1)."
            problem = f"the value {values[row, column]}"
            Labels(table.index).refuse(row, self._names[column], problem, cure)
        return pd.DataFrame(values, table.index, self._names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags


def _parse(formula: Any) -> Any:
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text, such as 'arm + age'; got {formula!r}.")
    try:
        # With an intercept, each category loses its reference level.
        parsed = formulaic.Formula(formula.strip().removeprefix("~"))
    except (FormulaicError, SyntaxError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        raise ValueError(f"The formula {formula!r} cannot be read: {reason}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"Give only the covariates, as in 'arm + age', and not {formula!r}.")
    return parsed


def columns_of(formula: str) -> tuple[list[str], list[str]]:
    """The columns that a formula reads, and those of them that it marks as categories."""
    names, marked = [], []
    for factor in (factor for term in _parse(formula) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        if factor.eval_method.value != "python":
            continue
        quoted = {f"_quoted{k}": text for k, text in enumerate(re.findall("`(.*?)`", factor.expr))}
        code = factor.expr
        for alias, text in quoted.items():
            code = code.replace(f"`{text}`", alias)
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
        tools = [node.func for node in nodes if isinstance(node, ast.Call)]
        if any(STATISTICS.fullmatch(ast.unparse(tool).split(".")[-1]) for tool in tools):
            raise ValueError(
                f"The term {factor.expr!r} uses a statistic of a column, which would change with "
                "the subjects that it is applied to. Write the number itself, or use center() or "
                "scale(), which learn theirs once."
            )
        tools += [
            node.value
            for node in nodes
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("np", "contr")
        ]
        read = [quoted.get(n.id, n.id) for n in nodes if isinstance(n, ast.Name) and n not in tools]
        names += read
        marked += read if re.fullmatch(r"C\(\w+\)", code) else []
    return list(dict.fromkeys(names)), marked


def levels_of(column: pd.Series) -> list:
    """In the column's own order if it has one; otherwise by value, or alphabetically."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    levels = column.dropna().drop_duplicates().tolist()
    if pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().all():
        return sorted(levels, key=float)
    return sorted(levels, key=lambda level: str(level).casefold())


def _reference_first(name: str, levels: list, reference: dict[str, Any]) -> list:
    if len(levels) < 2:
        raise ValueError(f"Column {name!r} has only the level {levels}. Leave it out.")
    if (first := reference.get(name, levels[0])) not in levels:
        raise ValueError(f"Column {name!r} has no level {first!r}. It has {levels}.")
    return sorted(levels, key=lambda level: level != first)
