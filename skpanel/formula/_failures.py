"""Explains in the user's terms why an expression in a formula could not be evaluated.

Two common mistakes are to use < on labels that have no order, and to use `and` or `if` on a whole
column. pandas words those errors for programmers. They are recognised here from the class of the
error and the form of the code.
"""

import ast
from collections.abc import Iterator, Mapping

import pandas as pd

from .._utils.messages import Either, Text, message_of
from ._syntax import Expression

NO_ORDER = Text(
    Either(
        "these labels have no order. Make the column an ordered categorical, or use isin().",
        "these labels have no order. Use isin().",
    )
)
WHOLE_COLUMN = (
    "it asks one question of a whole column. Use &, |, np.where, np.minimum, np.maximum and isin() "
    "in place of and, or, if, min, max and in."
)
ORDER_SIGNS = ast.Lt | ast.LtE | ast.Gt | ast.GtE
ORDER_METHODS = ("lt", "le", "gt", "ge", "between")


def explained(error: Exception, factor: Expression, operands: Mapping[str, pd.Series]) -> str:
    """The reason for this error in evaluating the factor, as the end of a sentence."""
    message = message_of(error)
    if isinstance(message, Text):
        return message
    if isinstance(error, TypeError):
        types = (operands[name].dtype for name in _compared_by_order(factor.code))
        if any(isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered for dtype in types):
            return NO_ORDER
    if isinstance(error, ValueError):
        conditions = (part for node in ast.walk(factor.code) for part in _conditions_of(node))
        if any(_column_of(node) for condition in conditions for node in ast.walk(condition)):
            return WHOLE_COLUMN
    return f"{message.rstrip('.')}."


def _column_of(node: ast.AST) -> str | None:
    """The name of the column that this node looks up, as ``_X["age"]`` does, or else None."""
    match node:
        case ast.Subscript(value=ast.Name(id="_X"), slice=ast.Constant(value=str(name))):
            return name
    return None


def _compared_by_order(code: ast.expr) -> Iterator[str]:
    """The columns that the code compares with <, > or the like."""
    for node in ast.walk(code):
        if isinstance(node, ast.Compare) and any(isinstance(op, ORDER_SIGNS) for op in node.ops):
            yield from filter(None, map(_column_of, [node.left, *node.comparators]))
        elif isinstance(node, ast.Attribute) and node.attr in ORDER_METHODS:
            yield from filter(None, [_column_of(node.value)])


def _conditions_of(node: ast.AST) -> list[ast.expr]:
    """The parts of this node from which Python needs a single True or False."""
    match node:
        case ast.BoolOp(values=values):
            return values[:-1]
        case ast.IfExp(test=condition) | ast.UnaryOp(op=ast.Not(), operand=condition):
            return [condition]
        case ast.Compare(ops=[ast.In() | ast.NotIn()], left=left):
            return [left]
        case ast.Compare(ops=[_, _, *_]):
            return [node]
        # `read_factor` has wrapped each function, as in _on_numbers(min)(a, b).
        case ast.Call(func=ast.Call(args=[ast.Name(id="min" | "max")]), args=[_, _, *_]):
            return node.args
    return []
