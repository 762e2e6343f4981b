"""Compilation of the numba kernels."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., object])
_DISK_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


class _OptionalCache(FunctionCache):
    """A cache whose faults, such as a full disk or a cut file, cost only time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*_DISK_FAULTS):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _DISK_FAULTS:
            # The index is written first, and may now point at an older release's code.
            with suppress(OSError):
                self.flush()


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL and cache the machine code on disk."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
    }
    compiled: Any = numba.njit(**options)(function)
    # It fails if neither the package nor the home folder is writable.
    with suppress(RuntimeError, OSError):
        compiled._cache = _OptionalCache(function)
    return cast(_Function, compiled)


class _CompileNotice(event.Listener):
    """Explain the pause, once, when a kernel is not in the cache."""

    shown = False

    def on_start(self, event: event.Event) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("selcox.") and not self.shown:
            self.shown = True
            print("selcox: compiling for first use (a few seconds)", file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
