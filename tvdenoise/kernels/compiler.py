"""The Numba settings that every kernel shares."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.compiler_lock import global_compiler_lock

from tvdenoise.machine import hold_during_fork

KernelT = TypeVar("KernelT", bound=Callable[..., Any])

# Kernels release the GIL and run under an ordinary executor, because Numba's own thread pool
# survives neither a fork nor two callers. They allocate nothing, so reference counting is
# off: its atomic updates would make the threads wait for each other.
_SETTINGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _source_digest() -> int:
    return zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first readying the compiler, which takes half a second.

    Its key covers every kernel's source. Numba's own misses a change to a helper in another file.
    """

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self._load_overload(signature, context)
        except Exception:  # That method is private to Numba, and the file may be damaged.
            return None
        # Two processes that save at once can file one's code under the other's signature.
        return found if found and found.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # A full disk costs time, not the answer.
            try:
                super().save_overload(signature, compiled)
            except OSError:
                raise
            except Exception:  # A crash has left the index empty or cut short; start a new one.
                self.flush()
                super().save_overload(signature, compiled)


def _compile(function: KernelT, **settings: Any) -> KernelT:
    dispatcher = numba.njit(**_SETTINGS, **settings)(function)
    with suppress(RuntimeError):  # Neither the install folder nor the user's cache is writable.
        dispatcher._cache = _QuickCache(function)
    return cast(KernelT, dispatcher)


def kernel(function: KernelT) -> KernelT:
    """Compile a loop that is to be vectorised. It must never meet a NaN or an infinity."""
    return _compile(function, fastmath=True)


def ordered_kernel(function: KernelT) -> KernelT:
    """Compile a loop whose arithmetic must stay in the order written."""
    return _compile(function)


def inline(function: KernelT) -> KernelT:
    """Compile a formula or a loop into the `kernel` that calls it.

    Without inlining, the process that compiled a kernel would run slower code, with other rounding,
    than the processes that load it from the cache.
    """
    settings = {"fastmath": True, "no_cpython_wrapper": True, "forceinline": True}
    return cast(KernelT, numba.njit(**_SETTINGS, **settings)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why the first call is slow."""

    announced = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not self.announced and module.startswith("tvdenoise."):
            self.announced = True
            logging.getLogger("tvdenoise").info("Compiling; later runs will skip this.")

    def on_end(self, ended: Any) -> None:
        """Do nothing."""


event.register("numba:compile", _Announcer())
hold_during_fork(global_compiler_lock)
