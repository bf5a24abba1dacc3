"""The small part of MATLAB that MATPOWER's case files use, interpreted and never executed."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adn_dispatch.exceptions import InputError

# What MATPOWER's index functions return, in order: column numbers, after the four bus types for `idx_bus`.
INDEX_FUNCTIONS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
}
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "acos": np.arccos,
    "abs": np.abs,
}
OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
TEXT = r"'(?:[^'\n]|'')*'"
TOKEN = re.compile(rf"{TEXT}|[%#].*|\.\.\..*\n|[\[\](){{}};\n]|[^'%#\[\](){{}};\n.]+|.")
MAX_EXPRESSION = 100_000  # characters
MAX_VALUES = 30_000_000  # that all statements together may read and make
VALUES_AN_EXPRESSION = 200  # about what parsing one costs


class _TooLargeError(Exception):
    pass


def read_struct(text: str, source: str) -> dict[str, Any]:
    """The fields of the struct that a case function returns. Matrices have two axes; cell arrays are lists."""
    interpreter = _Interpreter()
    for line, statement in _statements(text):
        try:
            with np.errstate(all="raise"), warnings.catch_warnings(action="ignore"):  # of Python's own parser
                interpreter.run(statement)
        except _TooLargeError as error:
            raise InputError(
                f"{source}, line {line}: the arithmetic goes beyond the limit of {error}. "
                "Run the case in MATLAB or Octave and write it with savecase."
            ) from error
        except (ValueError, SyntaxError, LookupError, TypeError, ArithmeticError, RecursionError, MemoryError) as error:
            shown = " ".join(statement[:200].split())[:60]
            cause = f" ({error})" if type(error) is ValueError and str(error) else ""
            raise InputError(
                f"{source}, line {line}: the statement {shown!r} is not understood{cause}. Only matrices and "
                "arithmetic on their columns are read. Run the case in MATLAB or Octave and write it with savecase."
            ) from error
    return interpreter.fields


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line's number, without comments and continuation marks."""
    text = "\n".join(_without_block_comments(re.split(r"\r\n?|\n", text)))
    parts: list[str] = []
    depth, line, first_line = 0, 1, 1
    for token in TOKEN.findall(text + "\n"):
        if token in (";", "\n") and depth == 0:
            if parts:
                yield first_line, "".join(parts).strip()
            parts = []
        elif token.startswith("..."):
            parts.append(" ")
        elif token[0] not in "%#" and (parts or token.strip()):
            first_line = first_line if parts else line
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            parts.append(token)
        line += token.endswith("\n")
    if parts:
        yield first_line, "".join(parts)


def _without_block_comments(lines: list[str]) -> Iterator[str]:
    depth = 0
    for line in lines:
        depth += line.strip() == "%{"
        yield "" if depth else line
        depth -= depth > 0 and line.strip() == "%}"


class _Interpreter:
    def __init__(self) -> None:
        self.struct = "mpc"
        self.fields: dict[str, Any] = {}
        self.variables: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}
        self.values_left = MAX_VALUES

    def run(self, statement: str) -> None:
        if statement in ("end", "endfunction"):
            return
        target, value = (side.strip() for side in statement.partition("=")[::2])
        if header := re.fullmatch(r"function\s+\[?\s*(\w+)\s*\]?", target):
            self.struct = header[1]
        elif value in INDEX_FUNCTIONS:
            self.variables.update(zip(re.findall(r"\w+|~", target), INDEX_FUNCTIONS[value], strict=False))
        elif field := re.fullmatch(rf"{self.struct}\.(\w+)", target):
            self.fields[field[1]] = self._literal(value)
        elif target.isidentifier():
            self.variables[target] = self._evaluate(self._parsed(value))
        else:
            matrix, cells = self._cells(self._parsed(target))
            matrix[cells] = self._evaluate(self._parsed(value))

    def _spend(self, values: int) -> None:
        """Before the work is done, as a few characters can ask for a matrix of gigabytes."""
        self.values_left -= values
        if self.values_left < 0:
            raise _TooLargeError(f"{MAX_VALUES:,} values")

    def _parsed(self, expression: str) -> ast.expr:
        if len(expression) > MAX_EXPRESSION:
            raise _TooLargeError(f"{MAX_EXPRESSION:,} characters in an expression")
        self._spend(VALUES_AN_EXPRESSION + 20 * len(expression))
        return _parse(expression)

    def _literal(self, value: str) -> Any:
        if re.fullmatch(TEXT, value):
            return value[1:-1]
        if value.startswith("{") and value.endswith("}"):
            return [item[1:-1].replace("''", "'") for item in re.findall(TEXT, value)]
        if not (value.startswith("[") and value.endswith("]")):
            return self._evaluate(self._parsed(value))
        rows = [cells for row in re.split(r"[;\n]", value[1:-1]) if (cells := row.replace(",", " ").split())]
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                raise ValueError(f"row {number} has {len(row)} values and row 1 has {len(rows[0])}")
        return np.array([[self._number(cell) for cell in row] for row in rows], ndmin=2)

    def _number(self, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            return float(self._evaluate(self._parsed(cell)))

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                if name not in self.variables:
                    raise ValueError(f"{name} is not defined")
                self._spend(np.size(self.variables[name]))
                return self.variables[name]
            case ast.Attribute(value=ast.Name(id=struct), attr=name) if struct == self.struct:
                self._spend(np.size(self.fields[name]))
                return np.array(self.fields[name], dtype=float)
            case ast.List(elts=items):
                return np.array([[float(self._evaluate(item)) for item in items]])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._arithmetic(ast.Mult, self._evaluate(operand), -1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=operator, right=right):
                return self._arithmetic(type(operator), self._evaluate(left), self._evaluate(right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
                values = self._evaluate(argument)
                self._spend(np.size(values))
                return FUNCTIONS[name](values)
        matrix, cells = self._cells(node)
        values = matrix[cells]
        return values.item() if values.size == 1 else values

    def _arithmetic(self, operator: type, left: Any, right: Any) -> Any:
        matrices = np.size(left) > 1, np.size(right) > 1
        is_algebra: dict[type, bool] = {ast.Mult: all(matrices), ast.Div: matrices[1], ast.Pow: any(matrices)}
        if is_algebra.get(operator):
            raise ValueError("it is matrix algebra")
        self._spend(np.broadcast(left, right).size)
        return OPERATORS[operator](left, right)

    def _cells(self, node: ast.expr) -> tuple[Any, Any]:
        """The matrix and the numpy index that `mpc.field(rows, columns)` means."""
        match node:
            case ast.Call(func=ast.Attribute(value=ast.Name(id=self.struct), attr=name), args=[rows, columns]):
                matrix = self.fields[name]
                if not isinstance(matrix, np.ndarray) or matrix.ndim != 2:
                    raise ValueError(f"{name} is no matrix")
                positions = [*map(self._positions, (rows, columns), matrix.shape)]
                self._spend(math.prod(map(len, positions)) + sum(map(len, positions)))
                return matrix, np.ix_(*positions)
        raise ValueError

    def _positions(self, node: ast.expr, size: int) -> Any:
        if isinstance(node, ast.Constant) and node.value is ...:
            return np.arange(size)
        numbers = np.ravel(self._evaluate(node))
        if not ((numbers >= 1) & (numbers <= size) & (numbers == np.round(numbers))).all():
            raise ValueError("an index is outside the matrix")
        return numbers.astype(int) - 1


def _parse(expression: str) -> ast.expr:
    """MATLAB arithmetic as a Python syntax tree; the index `:` becomes `...`."""
    if re.search(r"\^\s*[-+]?\s*(?:[\w.]+|\([^()]*\))\s*\^", expression):
        raise ValueError("chained powers need brackets")  # the two languages group them differently
    listed = re.sub(r"\[([^\[\]\n]*)\]", lambda items: f"[{','.join(items[1].replace(',', ' ').split())}]", expression)
    return ast.parse(listed.replace(":", "...").replace("^", "**"), mode="eval").body
