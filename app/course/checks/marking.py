"""What every exercise's check shares: it prints one line, returns True or False, and never raises."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats


class Blank(Exception):
    """The answer, or a part of it, is still `...` or None."""


class Wrong(Exception):
    """The answer is not right. The message is a hint, and holds no part of the answer."""


def exercise(judge: Callable[[Any], None]) -> Callable[[Any], bool]:
    """Make a check of a function that raises `Wrong` for a wrong answer."""

    @wraps(judge)
    def check(answer: Any) -> bool:
        try:
            judge(filled(answer))
        except (Blank, NotImplementedError):
            print("This exercise is not yet answered. Replace each ... and run the cell again.")
        except Wrong as hint:
            print(f"Not quite. {hint}")
        except Exception as error:
            print(f"Not quite. Your answer raises {type(error).__name__}: {error}")
        else:
            print("Correct.")
            return True
        return False

    return check


def filled(answer: Any) -> Any:
    parts = answer if isinstance(answer, list | tuple) else [answer]
    if any(part is None or part is ... for part in parts):
        raise Blank
    return answer


def numbers(answer: Any, shape: tuple[int, ...]) -> Floats:
    """The answer as an array, which must have this shape."""
    try:
        values = np.array(filled(answer), dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or values.shape != shape:
        raise Wrong(f"Give {f'an array of shape {shape}' if shape else 'one number'}.")
    return values


def number(answer: Any) -> float:
    return float(numbers(answer, ()))


def near(value: float, truth: float, tolerance: float = 2e-3) -> bool:
    """By default, agreement to about three digits."""
    return math.isclose(value, truth, rel_tol=tolerance)


def require(holds: object, hint: str) -> None:
    if not holds:
        raise Wrong(hint)
