"""What the modules of ``smallsample.r.tools`` offer."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from types import ModuleType
from typing import Any

from smallsample.core.checks import check_choice
from smallsample.core.record import Call
from smallsample.errors import InputError
from smallsample.r import tools
from smallsample.r.witness import Witness


def tool_names() -> list[str]:
    """Return the names of the adapter modules."""
    return sorted(module.name for module in pkgutil.iter_modules(tools.__path__))


def tool_module(name: str) -> ModuleType:
    """Import one adapter. Only listed names are taken, as a stored result supplies one."""
    check_choice("The R tool", name, tool_names())
    return importlib.import_module(f"{tools.__name__}.{name}")


def tool_modules() -> Iterator[ModuleType]:
    """Import each adapter in turn."""
    return map(tool_module, tool_names())


@cache
def exports() -> dict[str, Callable[..., Any]]:
    """Return the functions that R computes, by public name."""
    return {
        name: function
        for module in tool_modules()
        for name, function in getattr(module, "EXPORTS", {}).items()
    }


@cache
def all_witnesses() -> tuple[Witness, ...]:
    """Return every witness."""
    return tuple(item for module in tool_modules() for item in getattr(module, "WITNESSES", ()))


def witness_named(name: str) -> Witness:
    """Return the witness of this name."""
    by_name = {witness.name: witness for witness in all_witnesses()}
    return by_name[check_choice("witness", name, by_name)]


def witnesses_for(call: Call, names: str | Sequence[str] = ()) -> list[Witness]:
    """Choose among the witnesses that answer ``call``: by name, ``"all"``, or the primary ones."""
    able = [witness for witness in all_witnesses() if witness.answers(call)]
    if names == "all":
        return able
    if not names:
        return [witness for witness in able if witness.primary]
    chosen = [witness_named(name) for name in ([names] if isinstance(names, str) else names)]
    for witness in chosen:
        if witness not in able:
            raise InputError(f"{witness.name} cannot answer this call of {call.function}.")
    return chosen
