"""The names that a formula can see beside the data's columns."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any


def caller_context() -> Mapping[str, Any]:
    """Return the local and global names of the nearest caller outside selcox."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).partition(".")[0] != "selcox":
            return ChainMap(dict(frame.f_locals), frame.f_globals)
        frame = frame.f_back
    return {}
