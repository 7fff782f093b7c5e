"""Sizes and numbers, as people type and read them."""

import argparse
import math
import re
from collections.abc import Callable

KIB, MIB, GIB, TIB = (1 << shift for shift in (10, 20, 30, 40))
BLOCK = 4 * KIB


def size(text: int | str) -> int:
    """Takes 4096, "512M" or "1.6GiB"; a fraction is rounded down to whole blocks."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)(?:([KMGT])(?:iB)?)?", str(text), re.IGNORECASE)
    if not match:
        raise argparse.ArgumentTypeError(f"{text} is not a size such as 512M or 4GiB")
    value = float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper())
    return int(value) if value.is_integer() else int(value) // BLOCK * BLOCK


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if not 0 < value < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not above zero")
        return value

    return number


def milliseconds(seconds: float) -> str:
    return f"{round(seconds * 1000)}ms"


def show_size(count: float) -> str:
    if count >= 1000 * GIB:
        return f"{count / TIB:.3g} TiB"
    return f"{count / GIB:.3g} GiB" if count >= 1000 * MIB else f"{count / MIB:.3g} MiB"


def show(value: object) -> str:
    """Three significant digits, but every digit of a whole number."""
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        return "" if value is None else str(value)
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"
