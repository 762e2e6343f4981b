"""Compilation of the numba kernels."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL and cache the machine code on disk."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    return cast(_Function, numba.njit(cache=True, **options)(function))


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
