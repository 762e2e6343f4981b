"""Give a design of candidates alone one of a scan's exposures."""

from dataclasses import replace

from selcox._util.arrays import Floats, side_by_side
from selcox._util.text import spelled
from selcox.data.column import Column
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.parts import Levels, Term
from selcox.formula.coding import Factor


def with_exposure(design: Design, name: str, values: Floats) -> Design:
    """Put a numeric term first."""
    term = Term(name, range(1), (name,), (), (name,))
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


def with_variable(
    design: Design, encoder: Encoder, name: str, column: Column
) -> tuple[Design, Encoder]:
    """Add a number, or a factor of two levels, as a formula's first term would."""
    if not column.categorical:
        design = with_exposure(design, name, column.values)
        return design, replace(
            encoder, column_names=design.column_names, terms=design.terms
        )
    label = f"{name}[T.{column.labels[1]}]"
    design = with_exposure(design, name, column.values.astype(float))
    design = replace(
        design,
        column_names=(label, *design.column_names[1:]),
        terms=(replace(design.terms[0], categorical=(name,)), *design.terms[1:]),
        levels={**design.levels, name: Levels(name, column.labels, column.values, 0)},
        sources={**design.sources, name: column},
    )
    return design, _coded(encoder, design, Factor(("column", name), column.labels, 0))


def in_standard_deviations(
    design: Design, encoder: Encoder, centre: float, spread: float
) -> tuple[Design, Encoder]:
    """Turn the one numeric column of the exposure into ``scale()`` of its term."""
    term, values = design.terms[0], design.column(0)
    known = encoder.factors.get(term.name)
    tree = ("column", term.name) if known is None else known.tree
    label = f"scale({spelled(term.name) if tree[0] == 'column' else term.name})"
    design = replace(
        design,
        matrix=side_by_side(
            [((values - centre) / spread)[:, None], design.matrix[:, 1:]]
        ),
        column_names=(label, *design.column_names[1:]),
        terms=(replace(term, name=label, factors=(label,)), *design.terms[1:]),
        sources=design.sources
        if known
        else {**design.sources, term.name: Column("number", values)},
    )
    state = {"center": centre, "scale": spread}
    return design, _coded(encoder, design, Factor(("learned", ("scale", state), tree)))


def _coded(encoder: Encoder, design: Design, factor: Factor) -> Encoder:
    """Return the encoder of a design whose first term is that factor."""
    name = design.terms[0].name
    return replace(
        encoder,
        column_names=design.column_names,
        terms=design.terms,
        recipes={**encoder.recipes, design.column_names[0]: ((name, False, 0),)},
        factors={**encoder.factors, name: factor},
    )
