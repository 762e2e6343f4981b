"""The arguments that shape a design, as one record."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignOptions:
    """What the user asked of a design, beside its formula and data; not yet checked.

    The fields are arguments of `triple_cox` and of the model classes. A plain Cox
    model has no `exposure`, which `has_exposure` tells from the default one.
    """

    has_exposure: bool = True
    #: In a scan, the columns of its exposures or outcomes, which ``.`` leaves out.
    scanned: frozenset[str] | None = None
    exposure: Any = None
    keep: Any = None
    status: Any = None
    entry: Any = None
    strata: Any = None
    offset: Any = None
    weights: Any = None
    cluster: Any = None
    id: Any = None
    survey_strata: Any = None
    freq_weights: Any = None
    competing: Any = None
    nonlinear: bool | str | None = None
    periods: Any = None
    shared_effects: bool = False
    timefix: bool = True
    subset: Any = None
    missing: str | None = "drop"

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **others: Any) -> Self:
        """Pick the fields from a function's arguments."""
        fields = arguments.keys() & cls.__dataclass_fields__
        return cls(**{name: arguments[name] for name in fields}, **others)

    @property
    def imputes(self) -> bool:
        """Whether the user has asked for imputation."""
        return isinstance(self.missing, str) and self.missing == "impute"


#: The arguments of `triple_cox` that are fields of `DesignOptions`.
DESIGN_ARGUMENTS = frozenset(DesignOptions.__dataclass_fields__).difference(
    ["has_exposure", "scanned", "status", "entry", "strata", "offset"]
)
