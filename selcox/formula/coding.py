"""How factors are coded: the contrasts of R, patsy and formulaic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import contrasts as formulaic_contrasts

from selcox._util.arrays import Floats
from selcox._util.text import listing, show
from selcox.data.column import Column, plain_label, positions_in
from selcox.errors import FormulaError
from selcox.formula.expr.syntax import Node

_CLASSES: dict[str, Any] = {
    "Treatment": formulaic_contrasts.TreatmentContrasts,
    "SAS": formulaic_contrasts.SASContrasts,
    "Sum": formulaic_contrasts.SumContrasts,
    "Helmert": formulaic_contrasts.HelmertContrasts,
    "Diff": formulaic_contrasts.DiffContrasts,
    "Poly": formulaic_contrasts.PolyContrasts,
}
#: The contrast behind each of patsy's, formulaic's and R's spellings.
CONTRASTS = {
    **{name: name for name in _CLASSES},
    **{f"contr.{name.lower()}": name for name in _CLASSES},
    "contr.SAS": "SAS",
}

# Each contrast's settings, in the order in which patsy and formulaic take them.
_SETTINGS = {
    "Treatment": ("reference",),
    "SAS": ("reference",),
    "Sum": ("omit",),
    "Helmert": ("reverse", "scale"),
    "Diff": ("backward",),
    "Poly": ("scores",),
}


@dataclass(frozen=True)
class Factor:
    """How one variable of a term is computed and coded.

    Attributes
    ----------
    tree : Node
        Its frozen tree.
    labels : tuple or None
        Its fitted levels; None if it is numeric.
    reference : int or None
        The level left out by treatment contrasts.
    contrasts : (levels, columns) array or None
        Any other contrasts.
    """

    tree: Node
    labels: tuple[Any, ...] | None = None
    reference: int | None = None
    contrasts: Floats | None = None

    def width(self, values: Any, full: bool) -> int:
        """Count its columns; `full` means with every level."""
        if self.labels is None:
            return 1 if values.ndim == 1 else values.shape[1]
        if full or self.contrasts is None:
            return len(self.labels) - (not full)
        return np.shape(self.contrasts)[1]

    def for_formulaic(self, full: bool) -> Any:
        """Return its contrasts, for levels that are numbered from 0."""
        if full or self.contrasts is None:
            return _CLASSES["Treatment"](self.reference or 0)
        return np.asarray(self.contrasts)


def make_contrast(spelling: str, /, *args: Any, **kwargs: Any) -> dict[str, Any]:
    """Describe a call such as ``Treatment(reference="a")`` in plain values."""
    name = CONTRASTS[spelling]
    counts: dict[str, Any] = {}
    if spelling.startswith("contr."):  # What `count_levels` needs.
        counts = {"n": kwargs.pop("n", None), "by_number": name == "Treatment"}
        if args and _is_whole(args[0]):
            counts["n"], args = args[0], args[1:]
    if "base" in kwargs:
        kwargs["reference"] = kwargs.pop("base")
    known = _SETTINGS[name]
    if len(args) > len(known) or not kwargs.keys() <= set(known[len(args) :]):
        raise ValueError(f"{spelling} takes {', '.join(f'{k}=' for k in known)} once")
    settings = {**dict(zip(known, args, strict=False)), **kwargs}
    return {"name": name, "reference": None, **settings, **counts}


def _is_whole(value: Any) -> bool:
    return type(value) in (int, float) and value % 1 == 0


def count_levels(contrast: dict[str, Any], levels: list[Any]) -> tuple[Any, str]:
    """Give the numbers in R's ``contr.treatment(n, base)`` their meaning.

    Returns the contrast with a level as its reference, and a warning if formulaic,
    which reads such a number as a level's value, would choose another level.
    """
    contrast = dict(contrast)
    n, by_number = contrast.pop("n", None), contrast.pop("by_number", False)
    setting = _SETTINGS.get(contrast["name"], ("",))[0]
    base: Any = contrast.get(setting)
    takes_level = setting in ("reference", "omit")

    def place(value: Any) -> int:
        return int(positions_in(Column("factor", None, (value,)), levels)[0])

    if n is not None and n != len(levels):
        # R refuses this, so only formulaic's meaning is left.
        if takes_level and base is None and place(plain_label(n)) >= 0:
            return {**contrast, setting: n}, ""
        raise ValueError(
            f"as in R, {show(n)} is the number of levels, but there are {len(levels)}: "
            f"{listing(levels)}"
        )
    if by_number and _is_whole(base) and 1 <= base <= len(levels):
        number, at = int(base), int(base) - 1
        contrast[setting], meaning = levels[at], f"base={number} means level number"
    elif n is not None and takes_level and base is None:
        number, at = int(n), 0 if by_number else len(levels) - 1
        meaning = f"{number} counts the levels, and the one left out is number"
    else:
        return contrast, ""
    if place(number) in (-1, at):
        return contrast, ""
    keyword = "omit" if setting == "omit" else "base"
    return contrast, (
        f"as in R, {meaning} {at + 1}, which is {show(levels[at])}; for the value "
        f"write {keyword}='{number}'"
    )


def read_contrast(contrast: Any) -> dict[str, Any] | None:
    """Describe in plain values whatever was given to ``C()`` as contrasts."""
    if contrast is None or (isinstance(contrast, dict) and "reference" in contrast):
        return contrast
    if isinstance(contrast, list):
        return {"name": "matrix", "matrix": np.array(contrast, dtype=float).tolist()}
    if isinstance(contrast, str) and contrast in CONTRASTS:
        return make_contrast(contrast)
    kind = contrast if isinstance(contrast, type) else type(contrast)
    name = kind.__name__.removesuffix("Contrasts")
    if name not in _CLASSES or not kind.__module__.startswith(("patsy", "formulaic")):
        raise ValueError(f"the contrast must be a matrix or one of {listing(_CLASSES)}")
    if contrast is kind:
        return make_contrast(name)
    defaults = vars(kind())
    changed = {
        key: np.asarray(value).tolist()
        for key, value in vars(contrast).items()
        if value is not defaults[key]
    }
    return make_contrast(name, **changed)


def contrast_coding(
    column: Column, name: str
) -> tuple[Floats | None, int | None, list[str]]:
    """Code a factor beside an intercept.

    Returns
    -------
    matrix : (levels, columns) array or None
        None for treatment contrasts, which need only the reference.
    reference : int or None
    suffixes : list of str
        What follows the factor's name in each column's label.
    """
    labels = column.labels
    contrast = column.contrast or make_contrast("Treatment")
    if contrast["name"] == "matrix":
        matrix = np.array(contrast["matrix"])
        if matrix.ndim != 2 or len(matrix) != len(labels):
            raise FormulaError(
                f"The contrast matrix of {name} needs one row for each of the levels "
                f"{listing(labels)}."
            )
        return matrix, None, [f"[{j + 1}]" for j in range(matrix.shape[1])]
    if len(labels) == 1:
        return None, 0, []
    places = list(range(len(labels)))
    if contrast["name"] in ("Treatment", "SAS"):
        usual = len(labels) - 1 if contrast["name"] == "SAS" else 0
        reference = _position(contrast["reference"], usual, labels, name)
        return None, reference, [f"[T.{labels[i]}]" for i in places if i != reference]
    settings = {k: v for k, v in contrast.items() if k in _SETTINGS[contrast["name"]]}
    # formulaic's sums always leave out the last level.
    omitted = _position(settings.pop("omit", None), len(labels) - 1, labels, name)
    places.append(places.pop(omitted))
    coder = _CLASSES[contrast["name"]](**settings)
    try:
        coding = coder.get_coding_matrix(places).sort_index()
    except (ValueError, TypeError) as error:
        raise FormulaError(f"The contrasts of {name} fail: {error}") from None
    fields = [f if isinstance(f, str) else labels[f] for f in coding.columns]
    pattern = coder.get_factor_format(places)
    suffixes = [pattern.format(name="", field=field) for field in fields]
    return coding.to_numpy(np.float64), None, suffixes


def _position(wanted: Any, usual: int, labels: Sequence[Any], name: str) -> int:
    """Find the level that a contrast leaves out."""
    if wanted is None:
        return usual
    wanted = plain_label(wanted)
    at = int(positions_in(Column("factor", None, (wanted,)), labels)[0])
    if at >= 0:
        return at
    # patsy reads an integer that is no level as a position; among numbers it is a slip.
    textual = all(isinstance(label, str) for label in labels)
    if textual and isinstance(wanted, int) and -len(labels) <= wanted < len(labels):
        return wanted % len(labels)
    raise FormulaError(
        f"The reference {show(wanted)} of {name} is not among the levels of the "
        f"analysed rows: {listing(labels)}."
    )
