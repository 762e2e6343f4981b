"""The names that a formula can see beside the data's columns."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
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
