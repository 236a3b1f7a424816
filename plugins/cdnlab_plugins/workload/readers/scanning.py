"""What the compiled scanners of lines share. A regular expression takes ten times as long."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

import cdnlab

if TYPE_CHECKING:
    import polars as pl

Bytes: TypeAlias = NDArray[np.uint8]
Numbers: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.int64]
"""[place]: the eight bytes of a text that start there."""
Scan: TypeAlias = Callable[[Bytes, Words, int, int, "Lines"], tuple[int, int]]
"""Adds lines from a place and a line number on, until the text ends or the batch is full.

It returns the next line's place and number.
"""

# The rows of `Lines.found`. From TEXTS on, a text takes two: its start in `kept`, and its length.
KIND, LINE, STATUS, SIZE, TEXTS = range(5)
BROKEN, GOOD = range(2)
LONGEST_EXTRA = 96
"""The bytes of a line that each text may keep for a second time."""

NEWLINE, SPACE, QUOTE, _BACKSLASH = b'\n "\\'
_PROTOCOL = tuple(b"HTTP/")
_ONES, _PLACES = 0x0101010101010101, 0x0001020304050607
# Filtering a batch takes 20 ms, however short it is.
_LINES_PER_BATCH = 150_000
_WORDS_PER_BATCH = 1 << 22


@cdnlab.compiled
class Lines:
    """A batch of the lines that are not blank. Of each, only the parts that are read are kept."""

    def __init__(self, texts: int, most_lines: int) -> None:
        self.found = np.zeros((TEXTS + 2 * texts, most_lines), dtype=np.int64)
        self.kept = np.empty(_WORDS_PER_BATCH, dtype=np.int64)
        self.count = self.kept_words = 0

    def clear(self, longest_line: int) -> None:
        """Using the same memory again is much quicker than getting fresh memory."""
        self.found.fill(0)
        self.count = self.kept_words = 0
        if not self.has_space(longest_line):
            self.kept = np.empty(self._words_for(longest_line) + 1, dtype=np.int64)

    def has_space(self, line_bytes: int) -> bool:
        needed = self.kept_words + self._words_for(line_bytes)
        return bool(self.count < self.found.shape[1] and needed < len(self.kept))

    def _words_for(self, line_bytes: int) -> int:
        return (line_bytes + LONGEST_EXTRA * len(self.found)) // 8

    def keep(self, words: Words, start: int, end: int) -> int:
        """Copy a part of the text, and return how far its places have moved."""
        kept, count = self.kept, self.kept_words
        shift = 8 * count - start
        for place in range(start, end, 8):
            kept[count] = _word(words, place)
            count += 1
        self.kept_words = count
        return shift

    def mark(self, text: int, start: int, end: int) -> None:
        self.found[TEXTS + 2 * text, self.count] = start
        self.found[TEXTS + 2 * text + 1, self.count] = end - start


def tables(
    blocks: Iterable[tuple[int, bytes]],
    scan: Scan,
    texts: Sequence[str],
    most_lines: int | None = None,
) -> Iterator["pl.DataFrame"]:
    """Yield each line's `line`, `kind`, any `scanned status` and `scanned size`, and its texts."""
    lines = Lines(len(texts), most_lines or _LINES_PER_BATCH)
    for line, block in blocks:
        text = np.frombuffer(block.ljust(8), np.uint8)
        words: Words = np.ndarray(len(text) - 7, np.int64, text, strides=(1,))
        start, line = scan(text, words, 0, line, lines)
        while start < len(text):
            if lines.count:
                yield _table(lines, texts)
            lines.clear(longest_line=len(text))
            start, line = scan(text, words, start, line, lines)
    if lines.count:
        yield _table(lines, texts)


def ahead(batches: Iterator["pl.DataFrame"]) -> Iterator["pl.DataFrame"]:
    """Have one core scan the next batch while another filters this one."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as scanner:
        coming = scanner.submit(next, batches, None)
        while (table := coming.result()) is not None:
            coming = scanner.submit(next, batches, None)
            yield table


def _table(lines: Lines, texts: Sequence[str]) -> "pl.DataFrame":
    import polars as pl

    found = lines.found[:, : lines.count]
    kept = pl.lit(pl.Series([lines.kept[: lines.kept_words].tobytes()]))

    def text(number: int) -> pl.Expr:
        start, length = found[TEXTS + 2 * number : TEXTS + 2 * number + 2]
        return kept.bin.slice(pl.lit(start), pl.lit(length.view("u8"))).cast(pl.String)

    numbers = {"line": LINE, "kind": KIND, "scanned status": STATUS, "scanned size": SIZE}
    return pl.DataFrame().select(
        *(pl.Series(name, found[row].copy()) for name, row in numbers.items()),
        *(text(number).alias(name) for number, name in enumerate(texts)),
    )


def is_escaped(text: Bytes, start: int, quote: int) -> bool:
    first = quote
    while first > start and text[first - 1] == _BACKSLASH:
        first -= 1
    return (quote - first) % 2 == 1


def url_end(text: Bytes, url: int, end: int) -> int:
    """Old clients send no protocol, and put spaces in their URLs."""
    word = url
    for place in range(end - 1, url - 1, -1):
        if text[place] == SPACE:
            word = place + 1
            break
    if end - word <= len(_PROTOCOL):
        return end
    for place, letter in enumerate(_PROTOCOL):
        if text[word + place] != letter:
            return end
    return max(word - 1, url)


def find(words: Words, byte: int, start: int, end: int) -> int:
    """Look at eight bytes at a time. Taking 1 from each sets the top bit of the first zero."""
    for place in range(start, end, 8):
        differences = int(_word(words, place)) ^ byte * _ONES
        zeros = ((differences - _ONES) & ~differences) >> 7 & _ONES
        if zeros:
            return min(end, place + ((zeros & -zeros) * _PLACES >> 56 & 7))
    return end


def _word(words: Words, place: int) -> int:
    """The text's last seven places have no word of their own."""
    last = words.size - 1
    word: int = words[place] if place <= last else words[last] >> 8 * (place - last)
    return word
