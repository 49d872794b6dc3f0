"""Read the lists, pairs and ranges that options take."""

import math
import re
from collections.abc import Iterable

from smallsample.errors import InputError


def number(text: str, option: str) -> float:
    """Read one number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f"{option} needs a number, not {text!r}.")
    return value


def pairs(texts: Iterable[str] | None, option: str) -> dict[str, str]:
    """Read NAME=VALUE pairs, given one an option or joined by commas."""
    found: dict[str, str] = {}
    for text in texts or ():
        for pair in re.split(r",(?=[^,]*=)", text):
            name, equals, value = (part.strip() for part in pair.partition("="))
            if not (name and equals and value):
                raise InputError(f"{option} takes NAME=VALUE, not {pair!r}.")
            if name in found:
                raise InputError(f"{option} gives {name!r} twice.")
            found[name] = value
    return found


def named_numbers(texts: Iterable[str], option: str) -> dict[str, float | list[float]]:
    """Read NAME=NUMBER pairs. A name may have several numbers, joined by commas."""
    found: dict[str, float | list[float]] = {}
    for name, value in pairs(texts, option).items():
        numbers = [number(part, option) for part in value.split(",")]
        found[name] = numbers if len(numbers) > 1 else numbers[0]
    return found


def named_ranges(
    texts: Iterable[str] | None, option: str
) -> dict[str, tuple[float, float] | None] | None:
    """Read NAME=LOW:HIGH pairs, with None for a bare NAME. A comma may stand for the colon."""
    texts = list(texts or ())
    ranges: dict[str, tuple[float, float] | None] = {
        text: None for text in texts if "=" not in text
    }
    for name, value in pairs([text for text in texts if "=" in text], option).items():
        ends = re.split("[:,]", value)
        if len(ends) != 2:
            raise InputError(f"{option} takes NAME=LOW:HIGH, not '{name}={value}'.")
        ranges[name] = (number(ends[0], option), number(ends[1], option))
    return ranges or None
