"""The hottest loops, compiled by numba. The NumPy code that they stand in for is their test reference.

Loading numba costs as much as they save on several nights, so short signals never import this package.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.extending import register_jitable

from cohort.model import FloatArray

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
# The float32 values that a kernel takes as one. Only AVX-512 has the registers for sixteen.
LANES = 16 if "+avx512f" in _FEATURES else 8
# The float32 values in a line of the cache.
LINE = 16

_OPTIONS = {
    "error_model": "numpy",
    # No kernel allocates, and counting references to each slice would cost more than the arithmetic.
    "_nrt": False,
}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache raises where a file is damaged or the disk is full, and would fail every night."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba would notice a change only in the kernel's own file, and not in one that it calls into.
        return (*super()._index_key(signature, codegen), _SOURCES, LANES)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # The public method first loads all that the compiler needs, which takes half a second and 40 MB.
            return self._load_overload(signature, context)
        except Exception:
            # Unpickling a damaged file can raise nearly anything. An empty index lets the next save mend it.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: FunctionT) -> FunctionT:
    """Compile a function on first use, and keep its machine code on disk where there is room."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    # Numba raises where neither the package's folder nor the user's cache can be written.
    with suppress(RuntimeError, OSError):
        compiled._cache = _ForgivingCache(function)
    return cast("FunctionT", compiled)


def inlined(function: FunctionT) -> FunctionT:
    """Let kernels call a function. It becomes part of their code, and Python cannot call it."""
    return cast("FunctionT", register_jitable(forceinline=True, **_OPTIONS)(function))


def aligned(size: int) -> FloatArray:
    """Return an uninitialised float32 array that starts on a cache line, so that no row straddles two."""
    memory = np.empty(4 * size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: 4 * size].view(np.float32)


def read_only(samples: FloatArray) -> FloatArray:
    """Return the samples as the one type that a kernel is compiled for, which a writable array is not."""
    view = np.ascontiguousarray(samples, np.float32).view()
    view.flags.writeable = False
    return view
