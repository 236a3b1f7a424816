"""Unpacks gzip, bzip2, xz, zstd, zip and tar archives, which are told by their first bytes."""

import bz2
import functools
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO, cast

from cdnlab.inputs.values import natural_order

SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd")

_MOST_LAYERS = 3
_LONGEST_READ = 1 << 26
_TAR_START = re.compile(rb"(?s).{257}ustar(\x0000|  \x00)")
# A zstd frame can grow 32,768 times, so small bites keep each piece under 128 MiB.
_ZSTD_BITE = 1 << 12


class _ZstdFrames(io.RawIOBase):
    """The library's own reader takes a truncated frame for the end of the file. This does not."""

    def __init__(self, packed: BinaryIO) -> None:
        import zstandard

        self._packed = packed
        self._decompressor = zstandard.ZstdDecompressor(max_window_size=1 << 31)
        self._damage = zstandard.ZstdError
        self._frame = self._decompressor.decompressobj()
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            ended = self._frame.eof
            bite = (self._frame.unused_data if ended else b"") or self._packed.read(_ZSTD_BITE)
            if not bite:
                if ended:
                    return 0
                raise EOFError("it ends inside a frame")
            if ended:
                self._frame = self._decompressor.decompressobj()
            try:
                self._ready = memoryview(self._frame.decompress(bite))
            except self._damage as error:
                raise EOFError(error) from None
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count


class Resumed(io.RawIOBase):
    """A stream whose start has been read already. The rest is opened only if it is needed."""

    def __init__(self, start: bytes, rest: Callable[[], BinaryIO]) -> None:
        self._start = memoryview(start)
        self._rest = functools.cache(rest)
        self._place = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self._start[self._place :][: len(buffer)] or self._rest().read(len(buffer))
        buffer[: len(piece)] = piece
        self._place += len(piece)
        return len(piece)


class _Forwards:
    """What `tarfile` needs of a stream. It would read a header of any length into memory."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._place = stream, 0

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_READ:
            raise EOFError("a header is longer than 64 MB")
        piece = self._stream.read(size)
        self._place += len(piece)
        return piece

    def tell(self) -> int:
        return self._place

    def seek(self, place: int) -> None:
        while self._place < place and self.read(min(place - self._place, 1 << 20)):
            pass

    def seekable(self) -> bool:
        return True


def damage() -> tuple[type[Exception], ...]:
    """Return what reading an archive raises if it is cut short or damaged."""
    from tarfile import TarError

    return EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, TarError


def holds_files(start: bytes) -> bool:
    """Say whether this is the start of a zip or tar archive. A workbook is no such archive."""
    is_workbook = any(
        name in start
        for name in (b"[Content_Types].xml", b"mimetype", b"docProps/", b"xl/work", b"_rels/")
    )
    return (start.startswith(b"PK\x03\x04") and not is_workbook) or bool(_TAR_START.match(start))


def members(packed: BinaryIO) -> Generator[tuple[str, BinaryIO], None, None]:
    """Yield each file of an archive that is not hidden. Its stream is good until the next."""
    with ExitStack() as stack:
        is_zip = packed.read(2) == b"PK" and zipfile.is_zipfile(packed)
        packed.seek(0)
        found = _in_zip(packed) if is_zip else _in_tar(unpacked(packed, stack))
        for name, open_member in found:
            if not re.search(r"(^|/)(\.[^/.]|__MACOSX/)", name):
                with open_member() as stream:
                    yield name.removeprefix("./"), stream


def _in_zip(packed: BinaryIO) -> Iterator[tuple[str, Callable[[], Any]]]:
    def open_member(entry: zipfile.ZipInfo) -> Any:
        try:
            return archive.open(entry)
        except (RuntimeError, ValueError) as error:
            raise OSError(f"{entry.filename} is encrypted, or packed in an unknown way") from error

    try:
        archive = zipfile.ZipFile(packed)
    except (RuntimeError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None
    entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
    for name in natural_order(entries):
        yield name, functools.partial(open_member, entries[name])


def _in_tar(stream: BinaryIO) -> Iterator[tuple[str, Callable[[], Any]]]:
    import tarfile

    forwards: Any = _Forwards(stream)
    with tarfile.open(fileobj=forwards, mode="r:") as archive:
        for entry in archive:
            if entry.isfile():
                yield entry.name, functools.partial(archive.extractfile, entry)
    # `tarfile` takes a header that is cut short or damaged for the end.
    if forwards.read(512) != bytes(512):
        raise EOFError("it has no end mark")


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda packed: io.BufferedReader(
        _ZstdFrames(packed)
    ),
}


def unpacked(stream: Any, stack: ExitStack) -> BinaryIO:
    """Take every layer of packing off a stream: a download may have packed an archive again."""
    for _ in range(_MOST_LAYERS):
        start = stream.peek(8)
        for magic, opener in _OPENERS.items():
            if re.match(magic, start):
                stream = stack.enter_context(opener(stream))
    return cast(BinaryIO, stream)
