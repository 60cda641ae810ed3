"""The syntax of `--work "end - start"` and `--where "cpus <= 8"`. Python's parser reads it, and nothing runs it."""

import ast
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from queuesplit.inputs.formats.options import flag
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted

MAX_LENGTH, MAX_NESTING = 1000, 32

_TOKEN = re.compile(
    r"""(?P<quoted>'[^']*'|"[^"]*")|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"""
    r"|`(?P<odd>[^`]+)`|(?P<name>[^\W\d][\w.]*)"
)
_WORDS = ("and", "or", "in")
_BEFORE_VALUE = re.compile(r"(?i)(^|[-+*/(<>=,]|\s(and|or))\s*$")
_ALLOWED = (
    *(ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Tuple, ast.List, ast.Load),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.USub, ast.UAdd, ast.Not, ast.And, ast.Or),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
_SYNTAX = (
    "Use columns, numbers, 'text', + - * /, brackets, == != < <= > >=, in (…), and, or, not. "
    "Put a column's name in `backticks` if it has spaces or signs."
)


def names_in(text: str) -> list[str]:
    """The words that may be columns, whether or not the text parses."""
    return [name for token in _TOKEN.finditer(text[:MAX_LENGTH]) if (name := token["odd"] or token["name"])]


@dataclass(frozen=True)
class Expression:
    option: str
    text: str
    tree: ast.expr
    """The `id` of each of its names is a column's, as the user wrote it."""
    positions: Mapping[str, int] = field(default_factory=dict)
    """The column that each name stands for, once the table is known."""

    @classmethod
    def of_column(cls, option: str, heading: str, position: int) -> Self:
        return cls(option, heading, ast.Name(heading), {heading: position})

    @classmethod
    def parse(cls, option: str, text: str) -> Self:
        place = f"{flag(option)} {quoted(text)}"
        if len(text) > MAX_LENGTH:
            raise InputError(f"{place} is longer than the limit of {MAX_LENGTH:,} characters. Shorten it.")
        names: list[str] = []

        def for_python(token: re.Match[str]) -> str:
            """Columns get stand-ins, since one may be called `class`. A backslash in text is no escape."""
            if token["quoted"] or token["number"]:
                return f" {token[0][1:-1]!r} " if token["quoted"] else f" {min(float(token[0]), 1e308)!r} "
            word = token[0].lower() if token["name"] else ""
            # Where a value must come, as in "out - in", the word is a column's name.
            if word == "not" or (word in _WORDS and not _BEFORE_VALUE.search(text[: token.start()])):
                return word
            names.append(token["odd"] or token["name"])
            return f" _{len(names) - 1} "

        source = " ".join(_TOKEN.sub(for_python, text).splitlines()).strip()
        too_deep = InputError(f"{place} is nested deeper than the limit of {MAX_NESTING} levels. Simplify it.")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise too_deep from None
        except (SyntaxError, ValueError) as error:
            raise too_deep if "nested" in str(error) else InputError(f"{place} cannot be read. {_SYNTAX}") from None
        level: list[ast.AST] = [tree]
        for _ in range(MAX_NESTING + 1):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise too_deep
        for node in ast.walk(tree):
            is_odd = isinstance(node, ast.Constant) and not isinstance(node.value, str | float)
            if is_odd or not isinstance(node, _ALLOWED) or "#" in _TOKEN.sub("", text):
                raise InputError(f"{place} holds more than arithmetic and comparisons. {_SYNTAX}")
            if isinstance(node, ast.Name):
                node.id = names[int(node.id[1:])]
        return cls(option, text, tree)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)))

    @property
    def position(self) -> int | None:
        """The column, if the expression is no more than one."""
        return self.positions[self.tree.id] if isinstance(self.tree, ast.Name) else None

    def error(self, cause: str) -> InputError:
        return InputError(f"{flag(self.option)} {quoted(self.text)} {cause}")
