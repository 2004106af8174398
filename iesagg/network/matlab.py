"""The little of MATLAB that case files use: statements, and arithmetic on numbers and columns.

Nothing is run. An expression is parsed, and whatever is not listed here is a ``ValueError``.
"""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

#: Characters in an expression. With this limit, the work stays in proportion to the file.
LONGEST = 300
FUNCTIONS = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
#: ``.*`` and ``./`` are parsed as ``@`` and ``//``, which have the same precedence in Python.
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.MatMult: np.multiply,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}
#: A comment, a continuation or a text. A quote right after a value is a transpose.
_ASIDE = re.compile(r"""[%#].*|\.\.\..*\n?|'(?<![\w\])}.]')[^'\n]*'|"[^"\n]*\"""")
_BRACKET = re.compile(r"[][(){}]")
_BRACKET_OR_BREAK = re.compile(r"[][(){};,\n]")


def _without_block_comments(text: str) -> str:
    """The text with every line from ``%{`` to ``%}`` left empty. Such comments may nest."""
    lines = []
    depth = 0
    for line in re.split(r"\r\n?|\n", text):
        if line.strip() == "%{":
            depth += 1
        lines.append("" if depth else line)
        if depth and line.strip() == "%}":
            depth -= 1
    return "\n".join(lines)


def _stand_in(aside: re.Match) -> str:
    """What takes the place of a continuation, a text or a comment."""
    if aside[0].startswith("..."):
        return "\v"  # A vertical tab is counted as a line, but is only a space.
    return "''" if aside[0][0] in "'\"" else ""


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement, without comments and with its texts emptied, and the line that it is on."""
    text = _ASIDE.sub(_stand_in, _without_block_comments(text)) + "\n"
    line = 1
    depth = 0  # Inside brackets, a comma, a semicolon or a new line does not end the statement.
    start = position = 0
    while mark := (_BRACKET if depth else _BRACKET_OR_BREAK).search(text, position):
        position = mark.end()
        if mark[0] in "([{":
            depth += 1
        elif mark[0] in ")]}":
            depth = max(depth - 1, 0)
        else:
            if statement := text[start : mark.start()].strip():
                yield line, statement.replace("\v", " ")
            line += text.count("\n", start, position) + text.count("\v", start, position)
            start = position
    if depth:
        raise ValueError(f"line {line}: a bracket is never closed")


def parse(expression: str) -> ast.expr:
    """The expression as Python's tree, with ``span(a, b)`` for ``a:b`` and ``span()`` for ``:``."""
    text = " ".join(expression.split())
    if len(text) > LONGEST or not re.fullmatch(r"[-+*/^.,:()\[\]\w ]+", text, re.ASCII):
        raise ValueError(expression)
    # [a b] becomes [a,b], and an index a:b becomes span(a,b).
    text = re.sub(r"\[([\w ,]*)\]", lambda m: f"[{','.join(m[1].replace(',', ' ').split())}]", text)
    text = re.sub(r"(?<=[(,]) ?(\w+) ?: ?(\w+) ?(?=[,)])", r"span(\1,\2)", text)
    for old, new in (":", "span()"), (".*", "@"), ("./", "//"), ("^", "**"):
        text = text.replace(old, new)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (SyntaxError, MemoryError):
        raise ValueError(expression) from None


def places(node: ast.expr, count: int, names: Mapping[str, Any]) -> np.ndarray:
    """The positions from 0 that an index picks among ``count`` rows or columns."""
    match node:
        case ast.Call(ast.Name("span"), []):
            return np.arange(count)
        case ast.Call(ast.Name("span"), [first, last]):
            return np.arange(places(first, count, names)[0], places(last, count, names)[0] + 1)
        case ast.List(items):
            found = [value(item, names) for item in items]
        case _:
            found = [value(node, names)]
    in_range = all(np.ndim(x) == 0 and 1 <= x <= count and x % 1 == 0 for x in found)
    if not found or not in_range:
        raise ValueError("not an index")
    return np.array(found, int) - 1


def value(node: ast.expr, names: Mapping[str, Any]) -> Any:
    """A number or a matrix. ``names`` holds numbers, and matrices such as ``mpc.bus``."""
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name() | ast.Attribute() if ast.unparse(node) in names:
            return names[ast.unparse(node)]
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return value(operand, names) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.Call(ast.Name(name), [argument]) if name in FUNCTIONS:
            return FUNCTIONS[name](value(argument, names))
        case ast.Call(table, [rows, columns]) if np.ndim(matrix := value(table, names)) == 2:
            height, width = matrix.shape
            part = matrix[np.ix_(places(rows, height, names), places(columns, width, names))]
            return part.item() if part.size == 1 else part
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            a, b = value(left, names), value(right, names)
            if _is_elementwise(node, a, b):
                return _OPERATORS[type(operator)](a, b)
    raise ValueError("not plain arithmetic")


def _is_elementwise(node: ast.BinOp, a: Any, b: Any) -> bool:
    """Whether MATLAB applies this operator to ``a`` and ``b`` element by element, as NumPy does."""
    a_is_matrix, b_is_matrix = np.ndim(a) > 0, np.ndim(b) > 0
    match node.op:
        case ast.Mult():
            return not (a_is_matrix and b_is_matrix)
        case ast.Div():
            return not b_is_matrix
        case ast.Pow():
            is_chained = "**" in ast.unparse(node.right)  # MATLAB reads 2^3^2 from the left.
            return not (a_is_matrix or b_is_matrix or is_chained)
    return not (a_is_matrix and b_is_matrix) or a.shape == b.shape
