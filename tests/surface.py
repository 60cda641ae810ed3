"""What a program can call: names, parameters and flags, in a form that can be stored and compared."""

import inspect
from pkgutil import resolve_name

from typer.main import get_command

from queuesplit.cli import application


def parameters(function):
    """As in a signature, with `=` for a default and `*` before the keyword-only ones. None for what has none."""
    if not callable(function):
        return None
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    words = []
    for parameter in found:
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            words.append(parameter.name + "=" * (parameter.default is not parameter.empty))
    return " ".join(words)


def breaks(old, new):
    """Why a call that suited the old parameters may not suit the new ones."""
    before, after = ([word.rstrip("=") for word in text.partition("*")[0].split()] for text in (old, new))
    old, new = (set(text.split()) - {"*"} for text in (old, new))
    faults = [f"{word} is gone or now required" for word in old if not {word, f"{word}="} & new]
    faults += [f"{word} is new and required" for word in new - old if not word.endswith("=")]
    return faults + ["the order has changed"] * (after[: len(before)] != before)


def lookup(name):
    """The object of a dotted name. A field of a dataclass counts, though only its instances may have it."""
    owner, _, last = name.rpartition(".")
    return None if last in getattr(resolve_name(owner), "__dataclass_fields__", ()) else resolve_name(name)


def flags():
    """For each command, the spellings of its flags. Its arguments are numbered."""
    root, found = get_command(application()), {}
    for name, command in {"": root, **root.commands}.items():
        count = sum(parameter.param_type_name == "argument" for parameter in command.params)
        words = [word for parameter in command.params for word in parameter.opts if word.startswith("-")]
        found[name] = [*(f"argument {number + 1}" for number in range(count)), *words]
    return found
