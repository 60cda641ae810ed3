"""Flags that several commands share are declared once, as the fields of a dataclass.

Typer reads flags from a flat signature. `with_groups` gives it one, and hands the command its dataclasses back.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from inspect import Parameter
from typing import Any


def with_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command with each dataclass parameter replaced by its fields. Groups may hold groups."""

    @functools.wraps(command)
    def flat(**flags: Any) -> Any:
        return _call(command, flags)

    flags = list(_flags(command))
    flat.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    flat.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return flat


def _parameters(function: Callable[..., Any]) -> Iterator[tuple[Parameter, bool]]:
    for parameter in inspect.signature(function, eval_str=True).parameters.values():
        yield parameter, isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)


def _flags(function: Callable[..., Any]) -> Iterator[Parameter]:
    for parameter, is_group in _parameters(function):
        yield from _flags(parameter.annotation) if is_group else [parameter.replace(kind=Parameter.KEYWORD_ONLY)]


def _call(function: Callable[..., Any], flags: Mapping[str, Any]) -> Any:
    return function(
        **{
            parameter.name: _call(parameter.annotation, flags) if is_group else flags[parameter.name]
            for parameter, is_group in _parameters(function)
        }
    )
