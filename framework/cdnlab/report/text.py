"""Users' text and figures, as every output writes them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

WIDTH = 100
"""Of a terminal's lines, at most."""


class Listing(NamedTuple):
    """A table whose cells are text, with no intervals or marks."""

    headings: Sequence[str]
    figures: Sequence[bool]
    """Whether each column holds numbers."""
    rows: Sequence[Sequence[str]]
    note: str


def plain(value: object) -> str:
    """Return users' text with its control characters spelt out, so that it stays text."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) else f"{value:,.{2 if abs(value) >= 10 else 4}f}"


def cell(value: float | str | None) -> str:
    return plain(value) if isinstance(value, str) else figure(value)


def listed(names: Iterable[str], most: int = 4) -> str:
    """Join names as a sentence does: a, b and c."""
    names = list(names)
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def percent(share: float) -> str:
    """Write a share with two digits that count, or more if it is large."""
    size = abs(share)
    return f"{share:,.{0 if size >= 0.0995 or not size else 1 if size >= 0.00995 else 2}%}"


def p_value(p: float) -> str:
    return "p\u00a0<\u00a00.001" if p < 0.001 else f"p\u00a0=\u00a0{p:.3f}"
