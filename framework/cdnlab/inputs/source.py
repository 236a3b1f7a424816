"""The one place that opens a user's file: it finds, unpacks and decodes it."""

import codecs
import fnmatch
import glob
import io
import itertools
import json
import logging
import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cdnlab.errors import InputError, abridge, located, suggest
from cdnlab.inputs import archives
from cdnlab.inputs.decoding import WINDOWS_1252, find_encoding
from cdnlab.inputs.values import natural_order

_log = logging.getLogger("cdnlab")

_HEAD_CHARACTERS = 1 << 16
# Larger blocks lose more to page faults than they save in calls.
_BLOCK_BYTES = 1 << 22
_LONGEST_LINE = 1 << 26
_LONGEST_TEXT = 1 << 29
# It holds enough of a packed member to tell its format, so that a tar is read only once.
_MEMBER_START_BYTES = 1 << 20


class Source:
    """A file as the user named it. Its text comes unpacked, decoded, and with plain newlines."""

    data: object = None
    """The graph or table that `cdnlab.run` was given in place of a file, if any."""

    def __init__(self, name: str, folder: Path = Path(), encoding: str | None = None) -> None:
        self.name = name
        """As the user wrote it, for messages."""
        self.path = folder / (Path.home() / name[2:] if name.startswith("~/") else name)
        """Where the file is looked for."""
        self._folder = folder
        self._encoding = encoding
        self._warned = False

    def exists(self) -> bool:
        """Say whether a file or a folder is there."""
        try:
            return self.data is None and self.path.exists()
        except OSError:
            return False

    def files(self) -> list["Source"]:
        """Return the files of a folder or a glob, in the order of their names, or else itself."""
        if self.exists() and self.path.is_dir():
            pattern = str(Path(glob.escape(self.name), "**"))
        elif self.data is None and not self.exists() and re.search(r"[*?[]", self.name):
            pattern = self.name
        else:
            return [self]
        if self.name.startswith("~/"):
            pattern = str(Path(glob.escape(str(Path.home())), pattern[2:]))
        # Path.glob would take hidden files, and no absolute pattern.
        names = glob.glob(pattern, root_dir=self._folder, recursive=True)  # noqa: PTH207
        found = [Source(name, self._folder, self._encoding) for name in natural_order(names)]
        found = [file for file in found if not file.path.is_dir()]
        if not found:
            raise self.error("no file is there. Check the path.")
        _refuse_twins(found)
        return found

    def parts(self, member: str | None = None) -> Iterator["Source"]:
        """Yield `files()`, with the files of each zip or tar archive in its place.

        Of those, only the ones that fit the glob `member` are taken. Read each before the next.
        """
        for file in self.files():
            if not file._is_archive():
                if member is not None and file is self and self.exists():
                    raise self.error("this is no zip or tar archive. Drop member.")
                yield file
                continue
            names, found = [], False
            with file._damage_reported(), file.path.open("rb") as packed:
                for number, (name, stream) in enumerate(archives.members(packed)):
                    names.append(name)
                    if member is None or any(
                        fnmatch.fnmatch(n, member) for n in (name, Path(name).name)
                    ):
                        found, part = True, _Member(file, number, name, stream)
                        try:
                            yield part
                        finally:
                            part.rest = None
            if not found:
                raise file.error(
                    f'no file in it fits "{member}". It holds {abridge(names)}.'
                    if names
                    else "the archive is empty."
                )

    def is_plain(self) -> bool:
        """Say whether the bytes of `path` are the file's own, not packed in any way."""
        with self.open() as stream:
            return isinstance(getattr(stream, "raw", None), io.FileIO)

    def error(self, message: str, line: int | None = None) -> InputError:
        """Make an error that names this file, and the line if given."""
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {message}")

    def warn(self, message: str) -> None:
        """Warn the user, with this file's name in front."""
        _log.warning("%s: %s", self.name, message)

    @cached_property
    def head(self) -> str:
        """The start of the text, for telling formats apart. It is empty if there is no file."""
        if not self.exists():
            return ""
        # A binary file has a head too, so that a reader of text can say that it is not its own.
        with closing(self._pieces(4 * _HEAD_CHARACTERS, "replace")) as pieces:
            text = _plain_newlines(next(pieces)).decode(errors="surrogateescape")
        return text[:_HEAD_CHARACTERS].translate(WINDOWS_1252).lstrip("\ufeff")

    def blocks(self, plain_newlines: bool = True) -> Iterator[tuple[int, str]]:
        """Yield the text in blocks of whole lines, each with the number of its first line."""
        for line, block in self.utf8_blocks(plain_newlines):
            yield line, block.decode()

    def utf8_blocks(self, plain_newlines: bool = True) -> Iterator[tuple[int, bytes]]:
        """Yield the same blocks as valid UTF-8, which spares a fast reader the decoding."""
        line, rest = 1, b""
        for piece in self._pieces(_BLOCK_BYTES, "strict"):
            # A last CR may be half of a CRLF.
            end = (piece.rfind(b"\n") + 1) or (piece.rfind(b"\r", 0, -1) + 1)
            if end:
                block, rest = self._as_utf8(b"".join([rest, memoryview(piece)[:end]]), line), b""
                plain = _plain_newlines(block)
                yield line, plain if plain_newlines else block
                line += int(np.count_nonzero(np.frombuffer(plain, np.uint8) == ord("\n")))
            rest += piece[end:]
            if len(rest) > _LONGEST_LINE:
                raise self.error("a line is longer than 64 MB. Is this the right file?", line)
        # Ctrl-Z ends some DOS files.
        if block := self._as_utf8(rest.removesuffix(b"\x1a"), line):
            yield line, _plain_newlines(block) if plain_newlines else block

    def text(self) -> str:
        """Return the whole text. More than 512 MB of it is refused."""
        blocks, length = [], 0
        for _, block in self.blocks():
            blocks.append(block)
            length += len(block)
            if length > _LONGEST_TEXT:
                raise self.error("its text is longer than 512 MB. Is this the right file?")
        return "".join(blocks)

    def json(self) -> Any:
        """Parse the text as JSON, in which no object may give a key twice."""

        def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            found: dict[str, Any] = {}
            for key, value in pairs:
                if key in found:
                    raise self.error(f'"{key}" is given twice in one object. Keep one.')
                found[key] = value
            return found

        if self.exists() and not self.head.strip():
            raise self.error("the file is empty. Give one that holds JSON.")
        try:
            return json.loads(self.text(), object_pairs_hook=distinct)
        except json.JSONDecodeError as error:
            cause = f"not valid JSON at column {error.colno}: {error.msg}."
            raise self.error(
                f"{cause} JSON has no comments or trailing commas.", error.lineno
            ) from None
        except RecursionError:
            raise self.error("the JSON is nested too deeply. Is this the right file?") from None

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open the file's bytes, unpacked. A zip or tar archive must hold one file."""
        self._require_file()
        with self._damage_reported(), ExitStack() as stack:
            yield archives.unpacked(self._packed(stack), stack)

    def _packed(self, stack: ExitStack) -> BinaryIO:
        if not self._is_archive():
            return stack.enter_context(self.path.open("rb"))
        with self.path.open("rb") as packed:
            names = [name for name, _ in itertools.islice(archives.members(packed), 100)]
        if len(names) != 1:
            raise self.error(f"the archive holds {abridge(names) or 'no file'}. Give one file.")
        return self._member(0, stack)

    def _member(self, number: int, stack: ExitStack) -> BinaryIO:
        members = archives.members(stack.enter_context(self.path.open("rb")))
        stack.callback(members.close)
        return next(itertools.islice(members, number, None))[1]

    def _is_archive(self) -> bool:
        if not self.exists() or not self.path.is_file():
            return False
        with self._damage_reported(), ExitStack() as stack:
            stream = archives.unpacked(stack.enter_context(self.path.open("rb")), stack)
            return archives.holds_files(stream.read(512))

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            yield
        except archives.damage() as error:
            raise self.error(
                f"the archive is cut short or damaged ({error}). Fetch it again."
            ) from None
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror or error}.") from None

    def _require_file(self) -> None:
        if not self.exists():
            folder = self.path.parent
            beside = (
                [path.name for path in folder.glob("*")] if Source(str(folder)).exists() else []
            )
            hint = suggest(self.path.name, beside, otherwise="Check the path.")
            raise self.error(f"no such file. {hint}")
        if not self.path.is_file():
            what = "a folder" if self.path.is_dir() else "a pipe or a device"
            raise self.error(f"this is {what}. Give the path of a file.")

    def _pieces(self, piece_bytes: int, errors: str) -> Generator[bytes, None, None]:
        """Yield the text in one piece or more, as UTF-8 that may still hold stray bytes."""
        with self.open() as stream:
            raw = stream.read(piece_bytes)
            with located(self.name):
                encoding = find_encoding(raw[:1024], self._encoding)
            decoder = codecs.getincrementaldecoder(encoding)(errors)
            as_it_is = encoding == "utf-8" and self._encoding is None
            try:
                while True:
                    last = len(raw) < piece_bytes
                    yield raw if as_it_is else decoder.decode(raw, last).encode()
                    if last:
                        return
                    raw = stream.read(piece_bytes)
            except UnicodeError:
                raise self.error(f"this is not valid {encoding}. Save it as UTF-8.") from None

    def _as_utf8(self, block: bytes, first_line: int) -> bytes:
        if block.isascii():
            return block
        # Marks also turn up inside files that were joined.
        block = block.replace(codecs.BOM_UTF8, b"")
        try:
            block.decode()
        except UnicodeDecodeError as stray:
            if not self._warned:
                self._warned = True
                line = first_line + _plain_newlines(block[: stray.start]).count(b"\n")
                self.warn(
                    f"line {line} is not UTF-8, so such bytes were read as Windows-1252. If names "
                    "come out wrong, save the file as UTF-8."
                )
            return block.decode(errors="surrogateescape").translate(WINDOWS_1252).encode()
        return block


class _Member(Source):
    """A file in a zip or tar archive. Nothing is extracted to disk."""

    def __init__(self, archive: Source, number: int, name: str, stream: BinaryIO) -> None:
        super().__init__(f"{archive.name}/{name}", encoding=archive._encoding)
        self.path, self._archive, self._number = archive.path, archive, number
        self._start = stream.read(_MEMBER_START_BYTES)
        self.rest: BinaryIO | None = stream
        """What follows the start, while the archive still stands at that place."""

    def parts(self, member: str | None = None) -> Iterator[Source]:
        yield self

    def _packed(self, stack: ExitStack) -> BinaryIO:
        def rest() -> BinaryIO:
            if len(self._start) < _MEMBER_START_BYTES:
                return io.BytesIO()
            stream, self.rest = self.rest, None
            if stream is None:
                stream = self._archive._member(self._number, stack)
                stream.read(len(self._start))
            return stream

        return io.BufferedReader(archives.Resumed(self._start, rest))


def _plain_newlines(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _refuse_twins(files: list[Source]) -> None:
    """A file beside its own archive would have each of its lines counted twice."""
    seen: dict[Path, Source] = {}
    for file in files:
        path = file.path.resolve()
        twin = seen.setdefault(
            path.with_suffix("") if path.suffix in archives.SUFFIXES else path, file
        )
        if twin is not file:
            raise file.error(
                f"this seems to be a copy of {twin.name}. Remove one, or give a glob that "
                "matches only one."
            )
