"""Reads lines of any layout, from the Apache LogFormat or nginx log_format that wrote them."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import cdnlab
from cdnlab_plugins.workload.readers import fields, scanning
from cdnlab_plugins.workload.readers.base import first_lines
from cdnlab_plugins.workload.readers.columns import ColumnReader
from cdnlab_plugins.workload.readers.log_format import Layout, parse_layout
from cdnlab_plugins.workload.readers.scanning import (
    BROKEN,
    GOOD,
    KIND,
    LINE,
    NEWLINE,
    QUOTE,
    SPACE,
    Bytes,
    Lines,
    Words,
    find,
    is_escaped,
    url_end,
)

if TYPE_CHECKING:
    import polars as pl

_MOST_PREFIX_WORDS = 8
_NONE = -1
_TAB, _COMMA, _COLON, _HASH = b"\t,:#"


@dataclass(kw_only=True)
class Pattern(ColumnReader):
    """Lines as an Apache LogFormat or an nginx log_format describes them."""

    name = "pattern"
    expected = "A usable line has each field of the pattern, and the text between them."

    pattern: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        written = self.pattern or (self.dialect.pattern if self.dialect else "")
        if not written:
            raise cdnlab.InputError(
                'give the log\'s layout, such as ,pattern=%h %l %u %t "%r" %>s %b'
            )
        self._layouts = list(map(parse_layout, [written] if isinstance(written, str) else written))

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return False

    @classmethod
    def headers(cls, source: cdnlab.Source) -> Iterator[Sequence[str]]:
        return iter(())

    def rows(self, file: cdnlab.Source) -> Iterator["pl.DataFrame"]:
        layout, prefix_words, sample = self._best_fit(file)
        if prefix_words:
            self.notes.append(f"did not read the first {prefix_words} words of each line")
        values = [sample[name].to_list() for name in layout.names]
        places = self.places(file, layout.names, values, wary=False)
        wanted = {field: layout.names[place] for field, place in places.items()}
        tables = _split(file.utf8_blocks(), layout, prefix_words, wanted)
        return scanning.ahead(self.dated(file, rows) for rows in tables)

    def _settle_host(
        self, file: cdnlab.Source, names: Sequence[str], places: dict[str, int]
    ) -> None:
        """In a server's own words, the host is never the client."""

    def _best_fit(self, file: cdnlab.Source) -> tuple[Layout, int, "pl.DataFrame"]:
        """Find the layout, and the count of words before it, that fit most of the first lines."""
        import polars as pl

        lines = first_lines(file) or ["-"]
        block, tried = "\n".join(lines).encode(), []
        for prefix_words in range(_MOST_PREFIX_WORDS + 1):
            for layout in self._layouts:
                wanted = {f"{name} ": name for name in layout.names}
                rows = pl.concat(_split([(1, block)], layout, prefix_words, wanted, len(lines)))
                rows = rows.filter(~pl.col("broken")).select(**{n: f for f, n in wanted.items()})
                places = fields.usual_places(layout.names).items()
                fits = all(
                    fields.fit(field, rows[:, at].to_list()) >= 0
                    for field, at in places
                    if field in ("status", "time", "body", "sent")
                )
                tried.append((len(rows) * fits, layout, prefix_words, rows))
                if len(rows) * fits == len(lines):
                    return tried[-1][1:]
        return max(tried, key=lambda trial: trial[0])[1:]


def _split(
    blocks: Iterable[tuple[int, bytes]],
    layout: Layout,
    prefix_words: int,
    wanted: Mapping[str, str],
    most_lines: int | None = None,
) -> Iterator["pl.DataFrame"]:
    """Yield tables with the variable that is `wanted` for each field."""
    import polars as pl

    columns = {field: pl.col(f"${name}") for field, name in wanted.items()}
    texts = [f"${name}" for name in dict.fromkeys(wanted.values())]
    request = (
        wanted.get("request")
        if list(wanted.values()).count(wanted.get("request", "")) == 1
        else None
    )
    if request:
        # The scanner cuts a request line into its method and its URL.
        texts.insert(texts.index(f"${request}") + 1, "url")
        columns = {"method": columns.pop("request"), "object": pl.col("url")} | columns
    for field, name in wanted.items():
        if field in columns and name in layout.with_port:
            columns[field] = columns[field].str.replace(r":\d+$", "")
    scan = functools.partial(_scan_with, _Steps(layout, prefix_words, texts, request))
    for table in scanning.tables(blocks, scan, texts, most_lines):
        yield table.select("line", **columns, broken=pl.col("kind") == BROKEN)


@cdnlab.compiled
class _Steps:
    """A layout as arrays. A step is a variable, with the literal text that follows it."""

    def __init__(
        self, layout: Layout, prefix_words: int, texts: list[str], request: str | None
    ) -> None:
        kept = [texts.index(f"${name}") if f"${name}" in texts else _NONE for name in layout.names]
        steps = max(step for step, text in enumerate(kept) if text != _NONE) + 1
        literals = [re.sub(" +", " ", literal).encode() for literal in layout.literals]
        self.literals = np.frombuffer(b"".join([*literals, b" "]), np.uint8).copy()
        self.bounds = np.cumsum([0, *map(len, literals)])
        """[literal]: where it starts. The first stands before the first variable."""
        self.text = np.array(kept[:steps])
        self.inner_spaces = np.array(layout.inner_spaces)
        self.request = layout.names.index(request) if request else _NONE
        self.prefix_words = prefix_words
        # A line may go on after the pattern, with the mark that separates its other fields.
        before = literals[-2]
        self.last_mark = before[0] if len(before) == 1 and before in b",;|\t" else SPACE


def _scan_with(
    steps: _Steps, text: Bytes, words: Words, start: int, line: int, lines: Lines
) -> tuple[int, int]:
    return _scan(text, words, start, line, lines, steps)


@cdnlab.compiled
def _scan(
    text: Bytes, words: Words, start: int, line: int, lines: Lines, steps: _Steps
) -> tuple[int, int]:
    while start < len(text):
        end = find(words, NEWLINE, start, len(text))
        if not lines.has_space(end - start):
            break
        while start < end and text[start] == SPACE:
            start += 1
        if _after_blanks(text, start, end) < end and text[start] != _HASH:
            lines.found[KIND, lines.count] = _scan_line(text, words, start, end, lines, steps)
            lines.found[LINE, lines.count] = line
            lines.count += 1
        start, line = end + 1, line + 1
    return start, line


def _scan_line(text: Bytes, words: Words, start: int, end: int, lines: Lines, steps: _Steps) -> int:
    """No step is ever taken back, so a line takes time in proportion to its length."""
    for _ in range(steps.prefix_words):
        start = _after_blanks(text, find(words, SPACE, start, end), end)
    start = _after_literal(text, start, end, steps, 0)
    for step in range(len(steps.text)):
        if start == _NONE:
            return BROKEN
        last, after = _variable_end(text, words, start, end, steps, step)
        if after != _NONE and steps.text[step] != _NONE:
            start = _after_blanks(text, start, last)
            while last > start and text[last - 1] == SPACE:
                last -= 1
            shift, number = lines.keep(words, start, last), steps.text[step]
            if step == steps.request:
                method_end = find(words, SPACE, start, last)
                url = min(method_end + 1, last)
                lines.mark(number + 1, url + shift, url_end(text, url, last) + shift)
                last = method_end
            lines.mark(number, start + shift, last + shift)
        start = after
    return BROKEN if start == _NONE else GOOD


def _variable_end(
    text: Bytes, words: Words, start: int, end: int, steps: _Steps, step: int
) -> tuple[int, int]:
    """Return where a variable ends, and where the literal after it does."""
    is_last = steps.bounds[step + 1] == steps.bounds[step + 2]
    mark = steps.last_mark if is_last else int(steps.literals[steps.bounds[step + 1]])
    if mark == SPACE:
        last = _word_end(text, start, end)
        for _ in range(steps.inner_spaces[step]):
            last = _word_end(text, _after_blanks(text, last, end), end)
        return last, _after_literal(text, last, end, steps, step + 1)
    last = find(words, mark, start, end)
    while last < end and not is_last:
        if mark != QUOTE or not is_escaped(text, start, last):
            after = _after_literal(text, last, end, steps, step + 1)
            if after != _NONE:
                return last, after
        last = find(words, mark, last + 1, end)
    return last, last if is_last else _NONE


def _word_end(text: Bytes, place: int, end: int) -> int:
    """nginx writes a list of proxies or upstreams as `a, b : c`, which is one value."""
    start = place
    while place < end:
        if text[place] == _TAB:
            break
        if text[place] == SPACE:
            if place + 2 < end and text[place + 1] == _COLON and text[place + 2] == SPACE:
                place += 2
            elif place == start or text[place - 1] != _COMMA:
                break
        place += 1
    return place


def _after_literal(text: Bytes, place: int, end: int, steps: _Steps, literal: int) -> int:
    """Match a literal, in which a space stands for any run of spaces and tabs."""
    for at in range(steps.bounds[literal], steps.bounds[literal + 1]):
        if steps.literals[at] == SPACE:
            after = _after_blanks(text, place, end)
            if after == place:
                return _NONE
            place = after
        elif place < end and text[place] == steps.literals[at]:
            place += 1
        else:
            return _NONE
    return place


def _after_blanks(text: Bytes, place: int, end: int) -> int:
    while place < end and (text[place] == SPACE or text[place] == _TAB):
        place += 1
    return place
