"""The names that a formula can see beside the data's columns."""

import re
import sys
from collections import ChainMap
from collections.abc import Mapping
from importlib import import_module
from itertools import chain
from types import FrameType, ModuleType
from typing import Any

# statsmodels and patsy call selcox on the user's behalf.
_BETWEEN = ("selcox", "statsmodels", "patsy")


def caller_context() -> Mapping[str, Any]:
    """Return the local and global names of the nearest caller outside selcox."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _BETWEEN:
            return ChainMap(dict(frame.f_locals), frame.f_globals)
        frame = frame.f_back
    return {}


def named_in(*texts: Any) -> dict[str, Any]:
    """Return those of the caller's names that formulas mention, for later use."""
    mappings = [x.values() for x in texts if isinstance(x, dict)]
    written = " ".join(x for x in chain(texts, *mappings) if isinstance(x, str))
    context, words = caller_context(), re.findall(r"\w+", written)
    return _Named({word: context[word] for word in words if word in context})


class _Named(dict[str, Any]):
    """Names that can be pickled, as modules go by their names."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        return _restored, ({k: v for k, v in self.items() if k not in modules}, modules)


def _restored(values: dict[str, Any], modules: dict[str, str]) -> _Named:
    return _Named(values | {k: import_module(name) for k, name in modules.items()})
