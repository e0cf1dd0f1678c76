"""Paths in object storage, such as `s3://bucket/night.edf`, read through fsspec.

A `BucketPath` is a `Path`, so that code which only joins, lists and reads paths need not know of buckets.
fsspec's errors never leave this module, since their text can hold an endpoint or a key.
"""

import atexit
import errno
import io
import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from pathlib import Path
from shutil import copyfileobj, rmtree
from typing import TYPE_CHECKING, Any, Self

import xxhash

from cohort.errors import StorageError, UsageError
from cohort.text import how_to_install

# How to get each scheme's driver.
_INSTALL = {
    "s3": how_to_install("s3"),
    "gs": "Install gcsfs.",
    "az": "Install adlfs.",
}
# `Path` leaves one slash of the two, so an argument that has passed through it is recognised too.
_URL = re.compile(rf"({'|'.join(_INSTALL)}):[/\\]+(.*)", re.IGNORECASE | re.DOTALL)
REQUESTS_AT_ONCE = 16
_FIRST_REQUEST_BYTES = 2**16
_LARGEST_REQUEST_BYTES = 2**23
_S3_ATTEMPTS = 6

if TYPE_CHECKING:
    _SystemPath = Path
else:
    # Before Python 3.12, `Path` itself cannot be subclassed.
    _SystemPath = type(Path())


def is_url(text: str) -> bool:
    """Return whether a text names something in a bucket."""
    return _URL.fullmatch(text) is not None


def any_path(given: str | os.PathLike[str], folder: Path | None = None) -> Path:
    """Return the path in a bucket that a URL names, or else the path on disk, relative to `folder`."""
    found = _URL.fullmatch(str(given))
    if found is None:
        return Path(given) if folder is None else folder / given
    bucket = re.split(r"[/\\]", found[2])[0]
    if not re.fullmatch(r"[\w.-]+", bucket) or re.match(r"[^/]*:.*@", found[2]):
        raise UsageError(
            f"A URL must begin with a bucket's name, as in {found[1]}://bucket/night.edf, and must not "
            "contain an access key. Credentials belong in the environment, such as AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY."
        )
    return BucketPath(f"{found[1].lower()}:/{found[2]}")


class BucketPath(_SystemPath):
    """An object or a prefix, which can only be read."""

    # What the listing that gave this path said of it, which spares a request for each object.
    _listed: os.stat_result | None = None

    def __str__(self) -> str:
        return re.sub(r"^(\w+:)/+", r"\1//", "/".join(self.parts))

    def __fspath__(self) -> str:
        raise UsageError(
            f"{self} is in a bucket, but this file has to be on a disk. Copy it to a disk, and give that "
            "path."
        )

    def absolute(self) -> Self:
        return self

    def resolve(self, strict: bool = False) -> Self:
        return self

    def is_absolute(self) -> bool:
        return self.parts[0].endswith(":")

    def is_symlink(self) -> bool:
        return False

    def exists(self, *, follow_symlinks: bool = True) -> bool:
        return self._mode() != 0

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return stat.S_ISREG(self._mode())

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return stat.S_ISDIR(self._mode())

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        """Return the size, with a hash of the ETag in place of the times: it changes with the content."""
        if self._listed is not None:
            return self._listed
        with self._asking() as storage:
            return _status(storage.info(self._key))

    def iterdir(self) -> Iterator[Self]:  # type: ignore[override]
        with self._asking() as storage:
            listing = storage.ls(self._key, detail=True)
        for entry in listing:
            # A console's "folder" is an empty object with the prefix's own name.
            if entry["name"].rstrip("/") != self._key:
                child = self / entry["name"].rstrip("/").rpartition("/")[2]
                child._listed = _status(entry)
                yield child

    def glob(self, pattern: str, **_: Any) -> Iterator[Self]:  # type: ignore[override]
        first, _slash, rest = pattern.partition("/")
        for child in self.iterdir() if self.is_dir() else ():
            if fnmatchcase(child.name, first):
                yield from child.glob(rest) if rest else [child]

    def open(self, mode: str = "r", buffering: int = -1, *args: Any, **options: Any) -> Any:
        if set(mode) - set("rbt"):
            raise UsageError(
                f"cohort only reads from a bucket, and cannot write {self}. Give a path on a disk instead."
            )
        with self._asking() as storage:
            content = io.BufferedReader(_ObjectReader(self, storage.open(self._key, cache_type="none")))
        return content if "b" in mode else io.TextIOWrapper(content, *args, **options)

    @property
    def _key(self) -> str:
        return "/".join(self.parts[1:])

    def _mode(self) -> int:
        try:
            return self.stat().st_mode
        except FileNotFoundError:
            return 0

    @contextmanager
    def _asking(self) -> Iterator[Any]:
        """Give the storage, and turn each of its errors into one about this path."""
        scheme = self.parts[0].removesuffix(":")
        settings = frozenset(each for each in os.environ.items() if each[0].startswith("AWS_"))
        try:
            yield _storage(scheme, settings, os.getpid())
        except ImportError:
            raise UsageError(f"Reading {self} needs another package. {_INSTALL[scheme]}") from None
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "there is no such object", str(self)) from None
        except PermissionError:
            raise PermissionError(errno.EACCES, "the credentials do not allow it", str(self)) from None
        except Exception as error:
            if type(error).__name__ == "FileExpired":
                raise OSError(errno.ESTALE, "it was replaced while it was read", str(self)) from None
            raise StorageError(f"{self} cannot be read: {_cause(error)}") from None


class _ObjectReader(io.RawIOBase):
    """Asks for ever larger pieces, so that a header costs one small request and a whole object only a few."""

    def __init__(self, path: BucketPath, remote: Any) -> None:
        self._path, self._remote, self._size = path, remote, int(remote.size)
        self._position = self._held_from = 0
        self._held = b""
        self._request_bytes = _FIRST_REQUEST_BYTES

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        if not 0 <= self._position - self._held_from < len(self._held):
            with self._path._asking():
                self._remote.seek(self._position)
                self._held = self._remote.read(max(len(buffer), self._request_bytes))
            self._held_from = self._position
            self._request_bytes = min(4 * self._request_bytes, _LARGEST_REQUEST_BYTES)
        piece = memoryview(self._held)[self._position - self._held_from :][: len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)


def walk(
    top: Path, on_error: Callable[[OSError], None], *, follow_links: bool = True
) -> Iterator[tuple[Path, list[str], list[Path]]]:
    """Yield each folder, its folders' names and its files, as `os.walk` does."""
    if not isinstance(top, BucketPath):
        for parent, folders, names in os.walk(top, onerror=on_error, followlinks=follow_links):
            yield Path(parent), folders, [Path(parent, name) for name in names]
        return
    try:
        children: list[Path] = list(top.iterdir())
    except OSError as error:
        on_error(error)
        return
    folders = [child.name for child in children if child.is_dir()]
    yield top, folders, [child for child in children if child.is_file()]
    for name in folders:
        yield from walk(top / name, on_error)


def place_for_copy(path: Path, folder: Path) -> Path:
    """Make room for a file's copy under its own name, which messages quote, and beside its neighbours'."""
    place = folder.joinpath(*(re.sub(r"^\.\.$|:", "_", name) for name in path.parent.parts), path.name)
    place.parent.mkdir(parents=True, exist_ok=True)
    return place


def fetch(path: Path, folder: Path) -> Path:
    """Copy an object into a folder, unless it is there already, and return the copy."""
    place = place_for_copy(path, folder)
    if not place.exists():
        with path.open("rb") as source, tempfile.NamedTemporaryFile(dir=folder, delete=False) as copy:
            copyfileobj(source, copy)
        Path(copy.name).replace(place)
    return place


def on_disk(paths: Sequence[Path]) -> list[Path]:
    """Return the paths, with a copy in place of each object. The copies last until this process ends."""
    if not any(isinstance(path, BucketPath) for path in paths):
        return list(paths)
    copies = _lasting_folder()
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        # A folder for each ETag, so that an object which was replaced is fetched again.
        return list(pool.map(lambda path: fetch(path, copies / str(path.stat().st_ctime_ns)), paths))


@cache
def _lasting_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="cohort-")
    atexit.register(rmtree, folder, ignore_errors=True)
    return Path(folder)


@lru_cache(maxsize=len(_INSTALL))
def _storage(scheme: str, settings: frozenset[tuple[str, str]], process: int) -> Any:
    """Connect once for each process, and again when the AWS variables change, as they may in a notebook."""
    import fsspec

    options: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True}
    if scheme != "s3":
        return fsspec.filesystem(scheme, **options)
    retries = {
        "mode": "standard",
        "total_max_attempts": int(dict(settings).get("AWS_MAX_ATTEMPTS", _S3_ATTEMPTS)),
    }
    storage = fsspec.filesystem(scheme, config_kwargs={"retries": retries}, **options)
    # s3fs retries around botocore's own retries. Its are the ones that cover a transfer that breaks off.
    storage.retries = 3
    return storage


def _status(info: dict[str, Any]) -> os.stat_result:
    version = next((info[name] for name in ("ETag", "etag", "LastModified", "mtime") if info.get(name)), "")
    number = xxhash.xxh3_64_intdigest(str(version).strip('"').encode()) // 4
    mode = stat.S_IFDIR if info["type"] == "directory" else stat.S_IFREG
    fields = (mode, 0, 0, 1, 0, 0, info["size"] or 0, 0, 0, 0)
    return os.stat_result(fields, {"st_mtime_ns": number, "st_ctime_ns": number})


def _cause(error: Exception) -> str:
    name = type(error).__name__
    if re.search("Credential|Token|Profile", name):
        return (
            f"no usable credentials were found ({name}). Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or "
            "AWS_PROFILE. For a public bucket, set FSSPEC_S3_ANON=true."
        )
    # The server's code, such as SlowDown or ExpiredToken, says what happened without quoting anything.
    code = (getattr(error.__cause__, "response", None) or {}).get("Error", {}).get("Code", "")
    return (
        f"its storage failed, was too busy or did not answer ({code if code.isalnum() else name}). "
        "Check the network, the credentials and AWS_ENDPOINT_URL, and try again."
    )
