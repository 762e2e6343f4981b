"""Give a design of candidates alone one of a scan's exposures."""

from dataclasses import replace

from selcox._util.arrays import Floats, side_by_side
from selcox._util.text import spelled
from selcox.data.column import Column
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.parts import Term
from selcox.formula.coding import Factor


def with_exposure(
    design: Design, name: str, values: Floats, variable: str = ""
) -> Design:
    """Put a numeric term first. It reads `variable`, or else the column of its name."""
    term = Term(name, range(1), (name,), (), (variable or name,))
    shifted = (
        replace(own, columns=range(own.columns.start + 1, own.columns.stop + 1))
        for own in design.terms
    )
    return replace(
        design,
        matrix=side_by_side([values[:, None], design.matrix]),
        column_names=(name, *design.column_names),
        terms=(term, *shifted),
        n_exposure_terms=1,
        kept=tuple(position + 1 for position in design.kept),
    )


def with_marker(
    design: Design,
    encoder: Encoder,
    name: str,
    values: Floats,
    scale: dict[str, float] | None,
) -> tuple[Design, Encoder]:
    """Add an exposure as a formula would: as ``name``, or as ``scale(name)``."""
    if scale is None:
        design = with_exposure(design, name, values)
    else:
        label = f"scale({spelled(name)})"
        scaled = (values - scale["center"]) / scale["scale"]
        design = with_exposure(design, label, scaled, name)
        design = replace(
            design, sources={**design.sources, name: Column("number", values)}
        )
        factor = Factor(("learned", ("scale", scale), ("column", name)))
        encoder = replace(
            encoder,
            recipes={**encoder.recipes, label: ((label, False, 0),)},
            factors={**encoder.factors, label: factor},
        )
    return design, replace(
        encoder, column_names=design.column_names, terms=design.terms
    )
