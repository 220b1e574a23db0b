"""The values that a MATPOWER case file assigns, worked out without running it.

Only arithmetic on numbers and on parts of matrices is understood. Distribution cases need that, as
they convert ohms and kW in statements after their tables. Anything else is refused by its line.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.grid.feeder import FeederError

# What MATPOWER's index functions return, in order.
_INDEX_FUNCTIONS = {
    "idx_bus": "PQ=1 PV=2 REF=3 NONE=4 BUS_I=1 BUS_TYPE=2 PD=3 QD=4 GS=5 BS=6 BUS_AREA=7 VM=8 VA=9 "
    "BASE_KV=10 ZONE=11 VMAX=12 VMIN=13 LAM_P=14 LAM_Q=15 MU_VMAX=16 MU_VMIN=17",
    "idx_brch": "F_BUS=1 T_BUS=2 BR_R=3 BR_X=4 BR_B=5 RATE_A=6 RATE_B=7 RATE_C=8 TAP=9 SHIFT=10 "
    "BR_STATUS=11 PF=14 QF=15 PT=16 QT=17 MU_SF=18 MU_ST=19 ANGMIN=12 ANGMAX=13 MU_ANGMIN=20 "
    "MU_ANGMAX=21",
    "idx_gen": "GEN_BUS=1 PG=2 QG=3 QMAX=4 QMIN=5 VG=6 MBASE=7 GEN_STATUS=8 PMAX=9 PMIN=10",
}
_INDICES = {
    function: {name: float(value) for name, value in re.findall(r"(\w+)=(\d+)", listed)}
    for function, listed in _INDEX_FUNCTIONS.items()
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp")},
    **{"acos": np.arccos, "asin": np.arcsin, "atan": np.arctan},
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
# Elementwise products and quotients are written as @ and //, which bind as * and / do.
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Pow: operator.pow},
    **{ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.MatMult: operator.mul, ast.FloorDiv: operator.truediv},
}
_PIECES = re.compile(
    r"'[^'\n]*'|\"[^\"\n]*\"|[%#][^\n]*|\.\.\.[^\n]*\n|[][(){};\n,]|[^][(){};\n,%#'\".]+|."
)
_ALL = "__all"


class _UnknownError(Exception):
    pass


def assigned_values(text: str) -> dict[str, Any]:
    """The fields of the case, each a matrix, or the text of a string or a cell array."""
    values: dict[str, Any] = dict(_CONSTANTS)
    case, skipping = "mpc", 0
    for line, statement in _statements(text):
        word = re.match(r"\w*", statement)[0]  # type: ignore[index]
        try:
            if skipping:
                if word in ("else", "elseif") and skipping == 1:
                    raise _UnknownError
                skipping += (word in ("if", "for", "while", "switch")) - (word == "end")
            elif word == "function":
                returned = re.match(r"function\s+(\w+)\s*=", statement)
                case = returned[1] if returned else ""
            elif word == "if":
                skipping = int(not _evaluate(statement[2:], values).all())
            elif statement == "return":
                break
            elif statement == "define_constants":
                values |= {name: i for names in _INDICES.values() for name, i in names.items()}
            elif statement not in ("end", "endfunction"):
                _assign(statement, values)
        except (_UnknownError, SyntaxError, ValueError, LookupError, TypeError, RecursionError):
            shown = " ".join(statement.split())[:70]
            raise FeederError(
                f"line {line}: cannot apply `{shown}` without running the file; load it in "
                "MATPOWER and write it out with savecase"
            ) from None
    prefix = f"{case}." * bool(case)
    return {
        key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)
    }


def _statements(text: str) -> Iterator[tuple[int, str]]:
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda m: "\n" * m[0].count("\n"), text)
    line, first, depth, parts = 1, 1, 0, list[str]()
    for piece in (found[0] for found in _PIECES.finditer(text + "\n")):
        if piece[0] in "%#":
            continue
        depth += (piece in "[({") - (piece in "])}")
        if piece in ";,\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first, statement
            parts = []
        elif piece.strip() or parts:
            first = first if parts else line
            parts.append(" " if piece.startswith("...") else piece)
        line += piece.endswith("\n")
    if parts:
        raise FeederError(f"line {first}: a bracket is never closed")


def _assign(statement: str, values: dict[str, Any]) -> None:
    target, equals, source = (part.strip() for part in statement.partition("="))
    if not equals:
        raise _UnknownError
    if source in _INDICES:
        values |= dict(zip(re.findall(r"\w+|~", target), _INDICES[source].values(), strict=False))
    elif re.fullmatch(r"[\w.]+", target):
        values[target] = source if source[:1] in "{'\"" else _evaluate(source, values).copy()
    else:
        call = _parse(target)
        if not isinstance(call, ast.Call):
            raise _UnknownError
        matrix = values[ast.unparse(call.func)]
        matrix[_places(call, matrix, values)] = _evaluate(source, values)


def _evaluate(source: str, values: dict[str, Any]) -> Floats:
    source = source.strip()
    if re.fullmatch(r"\[[^][]*\]", source):
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", source[1:-1])]
        try:
            return np.array([row for row in rows if row] or np.zeros((0, 0)), np.float64)
        except ValueError:
            return np.array([[_evaluate(c, values).item() for c in row] for row in rows if row])
    with np.errstate(all="ignore"):
        return np.atleast_2d(_value(_parse(source), values))


def _parse(source: str) -> ast.expr:
    if re.search(r"\*\*|//|@|\^[^(,]*\^|\[[^]]*[-+;:]", source):
        raise _UnknownError
    source = source.replace(".*", "@").replace("./", "//").replace(".^", "^").replace("^", "**")
    source = re.sub(
        r"\[([^]]*)\]", lambda m: f"[{','.join(m[1].replace(',', ' ').split())}]", source
    )
    source = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", _ALL, source)
    source = re.sub(r"(\w+)\s*:\s*(\w+)", r"__range(\1, \2)", source)
    return ast.parse(source.strip(), mode="eval").body


def _value(node: ast.expr, values: dict[str, Any]) -> Any:
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return np.float64(node.value)
    if isinstance(node, ast.Name | ast.Attribute):
        return np.asarray(values[ast.unparse(node)], np.float64)
    if isinstance(node, ast.List):
        return np.hstack([np.atleast_2d(_value(item, values)) for item in node.elts])
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return _value(node.operand, values) * (-1 if isinstance(node.op, ast.USub) else 1)
    if isinstance(node, ast.BinOp):
        left, right, kind = _value(node.left, values), _value(node.right, values), type(node.op)
        matrices = np.size(right) > 1 and (kind is not ast.Mult or np.size(left) > 1)
        if matrices and kind in (ast.Mult, ast.Div, ast.Pow):
            raise _UnknownError  # matrix algebra
        return _OPERATORS[kind](left, right)
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        if name in values:
            return values[name][_places(node, values[name], values)]
        (argument,) = node.args
        return _FUNCTIONS[name](_value(argument, values))
    raise _UnknownError


def _places(call: ast.Call, matrix: Floats, values: dict[str, Any]) -> Any:
    def along(node: ast.expr, size: int) -> Any:
        known = values | {"end": size}
        if ast.unparse(node) == _ALL:
            return np.arange(size)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "__range":
            first, last = (_value(end, known).item() for end in node.args)
            chosen = np.arange(max(first, 0), min(last, size + 1) + 1)
        else:
            chosen = np.ravel(_value(node, known))
        if (chosen < 1).any() or (chosen % 1).any():
            raise _UnknownError
        return chosen.astype(int) - 1

    return np.ix_(*(along(node, size) for node, size in zip(call.args, matrix.shape, strict=True)))
