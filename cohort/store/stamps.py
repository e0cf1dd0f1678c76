"""Recognising a file's content, and knowing when it need not be hashed again."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import xxhash

# Small enough to be hashed while it is still in the core's cache.
_CHUNK_BYTES = 2**18
_TICKS_TO_1970 = 116_444_736 * 10**9


class Stamp(NamedTuple):
    """A file's content hash, with what `stat` said when it was taken."""

    size: int
    modified_ns: int
    # Unlike the modification time, no program can set this back. In a bucket both stand for the ETag.
    changed_ns: int
    digest: str

    @classmethod
    def of(cls, status: os.stat_result, digest: str) -> "Stamp":
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns, digest)

    def describes(self, status: os.stat_result) -> bool:
        """Return whether the file is untouched since the stamp was taken."""
        return self[:3] == (status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def with_change_time(path: Path, status: os.stat_result) -> os.stat_result:
    """Return the status with the time of the last change as `st_ctime_ns`, which on Windows is creation."""
    if sys.platform != "win32":
        return status
    changed_ns = _windows_change_time_ns(path) or status.st_mtime_ns
    return os.stat_result(tuple(status), {"st_mtime_ns": status.st_mtime_ns, "st_ctime_ns": changed_ns})


def _windows_change_time_ns(path: Path) -> int | None:
    """Return FILE_BASIC_INFO's ChangeTime, or None on a file system that keeps none, such as FAT."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        # Four times, in 100 ns since 1601 (creation, access, write, change), and then the attributes.
        info = (ctypes.c_int64 * 5)()
        with path.open("rb") as file:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
            ask = ctypes.windll.kernel32.GetFileInformationByHandleEx
            if ask(handle, 0, info, ctypes.sizeof(info)) and info[3]:
                return (info[3] - _TICKS_TO_1970) * 100
    return None


def digest_of(content: bytes | memoryview) -> str:
    """Return the hash of bytes in memory."""
    return xxhash.xxh3_128_hexdigest(content)


def new_digest() -> xxhash.xxh3_128:
    """Return a hash to feed piece by piece."""
    return xxhash.xxh3_128()


def hash_file(path: Path) -> str:
    """Return the hash of a file's bytes."""
    return RunningHash(path).finish()


class RunningHash:
    """The hash of a file's first `size` bytes, taken from what a reader goes through anyway.

    Each byte is hashed no later than it is read. So a later change to anything that was read changes the
    file's hash from this one.
    """

    def __init__(self, path: Path, size: int = sys.maxsize) -> None:
        self._path, self._size = path, size
        self._digest, self._done = new_digest(), 0

    def expect(self, position: int) -> None:
        """Hear where the next read starts. A reader that skips bytes is of no more help."""
        if position > self._done:
            self.finish()

    def take(self, position: int, content: memoryview) -> None:
        """Hash what is new in the bytes of that read."""
        if position <= self._done:
            new = content[self._done - position : self._size - position]
            self._digest.update(new)
            self._done += len(new)

    def finish(self) -> str:
        """Read what is left, and return the hash."""
        if self._done < self._size:
            buffer = memoryview(bytearray(_CHUNK_BYTES))
            with self._path.open("rb", buffering=0) as file:
                if self._done:
                    file.seek(self._done)
                while self._done < self._size and (count := file.readinto(buffer)):
                    self.take(self._done, buffer[:count])
            self._size = self._done
        return self._digest.hexdigest()
