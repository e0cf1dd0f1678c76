"""The bytes of a recording, plain or gzipped, in bounded memory.

Nothing is memory-mapped: mapped pages count against a worker's memory, and a mapped file that is cut short
kills the process instead of raising an error.
"""

import bisect
import io
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cohort.errors import RecordError
from cohort.read.file_faults import file_status

ByteArray = NDArray[np.uint8]

# Small enough to stay in the processor's cache between reading and decoding, and large enough to hide
# Python's overhead.
_CHUNK_BYTES = 2**20
# One more system call costs about as much as copying this many bytes.
_WORTH_SKIPPING_BYTES = 2**13
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = zlib.MAX_WBITS | 16
_GZIP_PIECE_BYTES = 2**16
_GZIP_BOOKMARK_BYTES = 2**25


class Listener(Protocol):
    """Follows the reads of one file that is not gzipped."""

    def expect(self, position: int) -> None:
        """Hear where the next read starts."""

    def take(self, position: int, content: memoryview) -> None:
        """Hear what it gave."""


_LISTENERS: ContextVar[Mapping[Path, Listener]] = ContextVar("listeners")


@contextmanager
def overheard(listeners: Mapping[Path, Listener]) -> Iterator[None]:
    """Tell each listener of the reads of its file, where this thread opens it within the block."""
    token = _LISTENERS.set(listeners)
    try:
        yield
    finally:
        _LISTENERS.reset(token)


class RecordingBytes:
    """A file's content. It is opened for each read, so there is nothing to close."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._listener = _LISTENERS.get({}).get(path)
        self._identity: tuple[int, int] | None = None
        with self._opened() as file:
            self.is_gzip = file.read(2) == _GZIP_MAGIC
            self._stored_bytes = file.seek(0, os.SEEK_END)
        self._bookmarks = [_Inflater()]

    def head(self, count: int) -> bytes:
        """Return the first `count` bytes, or all that there are."""
        buffer = bytearray(count)
        with self._reader() as reader:
            return bytes(buffer[: reader.fill(memoryview(buffer), 0)])

    def size(self, *, enough: int) -> int:
        """Return the content's length. A gzip file is counted, and so checked, no further than `enough`."""
        if not self.is_gzip:
            return self._stored_bytes
        with self._opened() as file:
            return _GzipReader(file, self._bookmarks).skip_to(enough)

    def can_skip(self, n_bytes: int) -> bool:
        """Return whether stepping over so many bytes of each record is cheaper than reading them."""
        return not self.is_gzip and n_bytes >= _WORTH_SKIPPING_BYTES

    def columns(
        self, offset: int, record_bytes: int, n_records: int, spans: Sequence[slice]
    ) -> Iterator[tuple[int, list[ByteArray]]]:
        """Yield a record's number, and each span's bytes with one row for it and each of the next few.

        The arrays are overwritten by the next step.
        """
        low, high = min(span.start for span in spans), max(span.stop for span in spans)
        unwanted = record_bytes - (high - low)
        whole = not self.can_skip(unwanted) and unwanted < _CHUNK_BYTES
        low, width = (0, record_bytes) if whole else (low, high - low)
        rows = max(1, min(n_records, _CHUNK_BYTES // width))
        block = np.empty((rows, width), np.uint8)
        flat = block.reshape(-1).data
        with self._reader() as reader:
            for first in range(0, n_records, rows):
                count = min(rows, n_records - first)
                start = offset + first * record_bytes + low
                step = count * width if whole else width
                for row, at in enumerate(range(0, count * width, step)):
                    if reader.fill(flat[at : at + step], start + row * record_bytes) < step:
                        raise self._changed()
                yield first, [block[:count, span.start - low : span.stop - low] for span in spans]

    @contextmanager
    def _reader(self) -> Iterator["_PlainReader | _GzipReader"]:
        with self._opened() as file:
            yield _GzipReader(file, self._bookmarks) if self.is_gzip else _PlainReader(file, self._listener)

    @contextmanager
    def _opened(self) -> Iterator[io.FileIO]:
        name = self.path.name
        try:
            self._check_unchanged()
            with self.path.open("rb", buffering=0) as file:
                yield file
        except zlib.error:
            message = f"{name} is a damaged gzip file. Download or compress it again."
            raise RecordError("bad_gzip", message) from None

    def _check_unchanged(self) -> None:
        status = file_status("edf", self.path)
        identity = (status.st_size, status.st_mtime_ns)
        if self._identity not in (None, identity):
            raise self._changed()
        self._identity = identity

    def _changed(self) -> RecordError:
        message = f"{self.path.name} changed while it was read. Run again once it is completely written."
        return RecordError("file_changed", message)


class _PlainReader:
    def __init__(self, file: io.FileIO, listener: Listener | None) -> None:
        self._file, self._listener = file, listener

    def fill(self, buffer: memoryview, position: int) -> int:
        """Fill the buffer from a position, and return how many bytes there were."""
        if self._listener:
            self._listener.expect(position)
        self._file.seek(position)
        filled = self._file.readinto(buffer) or 0
        # A network file system may answer with less than it has.
        while filled < len(buffer) and (more := self._file.readinto(buffer[filled:])):
            filled += more
        if self._listener:
            self._listener.take(position, buffer[:filled])
        return filled


class _Inflater:
    """A place in a gzip file, from which unpacking can go on."""

    def __init__(self, state: Any = None, stored_at: int = 0, content_at: int = 0) -> None:
        self.state = state or zlib.decompressobj(_GZIP_WINDOW)
        self.stored_at = stored_at
        self.content_at = content_at

    def copy(self) -> "_Inflater":
        return _Inflater(self.state.copy(), self.stored_at, self.content_at)

    def unpack(self, file: io.FileIO, at_most: int) -> bytes:
        """Return the next bytes: none only at the end, or where the file is cut short."""
        while True:
            file.seek(self.stored_at)
            packed = file.read(_GZIP_PIECE_BYTES)
            if self.state.eof:
                # pigz and bgzip write several members. Anything else after one is padding.
                if not packed.startswith(_GZIP_MAGIC):
                    return b""
                self.state = zlib.decompressobj(_GZIP_WINDOW)
            content: bytes = self.state.decompress(packed, at_most)
            unused = self.state.unused_data if self.state.eof else self.state.unconsumed_tail
            self.stored_at += len(packed) - len(unused)
            self.content_at += len(content)
            if content or not packed:
                return content


class _GzipReader:
    """Reads at any position. Bookmarks spare a late block of time from unpacking all that precedes it."""

    def __init__(self, file: io.FileIO, bookmarks: list[_Inflater]) -> None:
        self._file = file
        self._bookmarks = bookmarks
        self._here = bookmarks[0].copy()

    def skip_to(self, position: int) -> int:
        """Go to a position, or to the end if that comes first, and return where that is."""
        index = bisect.bisect_right(self._bookmarks, position, key=lambda mark: mark.content_at) - 1
        if not self._bookmarks[index].content_at <= self._here.content_at <= position:
            self._here = self._bookmarks[index].copy()
        while self._here.content_at < position and self._next(position - self._here.content_at):
            pass
        return self._here.content_at

    def fill(self, buffer: memoryview, position: int) -> int:
        """Fill the buffer from a position, and return how many bytes there were."""
        self.skip_to(position)
        filled = 0
        while filled < len(buffer) and (content := self._next(len(buffer) - filled)):
            buffer[filled : filled + len(content)] = content
            filled += len(content)
        return filled

    def _next(self, at_most: int) -> bytes:
        if self._here.content_at >= self._bookmarks[-1].content_at + _GZIP_BOOKMARK_BYTES:
            self._bookmarks.append(self._here.copy())
        return self._here.unpack(self._file, min(at_most, _CHUNK_BYTES))
