"""Arithmetic on named series: + - * /, brackets and numbers."""

import ast
import operator
import re
from collections.abc import Mapping
from typing import Any

from macrovol.sources.errors import DataError

# A hyphen inside a word belongs to the name, as in Mkt-RF. Backticks protect any other name.
_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?=\s*(?:[-+*/()]|$))"
    r"|(?P<symbol>[-+*/()`])"
    r"|(?P<name>[^-+*/()`\s](?:[^-+*/()`]|(?<=\w)-(?=\w))*)"
)
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_NODES = (ast.BinOp, ast.UnaryOp, ast.Name, ast.Constant, ast.Load, *_OPERATORS)
_LONGEST = 400  # tokens; evaluation recurses


class Formula:
    """A parsed formula. `names` lists the series that it uses."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        words = [self._word(token) for token in _TOKEN.finditer(text.replace("−", "-"))]
        try:
            self._tree = ast.parse(" ".join(words), mode="eval").body
            sound = all(isinstance(node, _NODES) for node in ast.walk(self._tree))
        except (SyntaxError, RecursionError):
            sound = False
        if not sound or not self.names or len(words) > _LONGEST:
            raise DataError(
                f'The formula "{text}" cannot be read. Join series and numbers with + - * / and '
                "brackets, and put `backticks` round a name that holds one of these."
            )

    def _word(self, token: re.Match[str]) -> str:
        if token["symbol"]:
            return token["symbol"]
        if token["number"]:
            return repr(float(token["number"]))
        name = (token["quoted"] or token["name"]).strip()
        if name not in self.names:
            self.names.append(name)
        return f"x{self.names.index(name)}"

    @property
    def is_one_name(self) -> bool:
        return isinstance(self._tree, ast.Name)

    def evaluate(self, series: Mapping[str, Any]) -> Any:
        def value(node: Any) -> Any:
            if isinstance(node, ast.BinOp):
                return _OPERATORS[type(node.op)](value(node.left), value(node.right))
            if isinstance(node, ast.UnaryOp):
                return _OPERATORS[type(node.op)](value(node.operand))
            if isinstance(node, ast.Name):
                return series[self.names[int(node.id[1:])]]
            return node.value

        try:
            return value(self._tree)
        except ZeroDivisionError:
            raise DataError(f'The formula "{self.text}" divides by zero.') from None
