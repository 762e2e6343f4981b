"""The score as terms of a final model: columns through which many terms enter."""

from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Floats, side_by_side
from selcox._util.columns import StratumMeans, orthonormalizing
from selcox._util.text import unused
from selcox.data.column import Column
from selcox.design.design import Design
from selcox.design.encoder import Combination, Encoder
from selcox.design.parts import Term
from selcox.design.varying import Offer
from selcox.formula.coding import Factor

NAME = "exposure score"


def standard_scores(design: Design, coefs: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn (p, k) combinations of a design's columns into independent standard scores.

    Returns their coefficients, their means before centring, and their values.
    """
    shares = design.subjects.shares / len(design.subjects)
    values = design.matrix @ coefs
    means = shares @ values
    values -= means
    # What the strata absorb depends on the covariates' origins, so it takes no part.
    within = values
    if design.strata is not None:
        within = values - StratumMeans(design.strata.codes, shares)(values)
    products, total = within.T * shares @ within, shares @ np.sum(values**2, axis=1)
    turn = orthonormalizing(products, 1e-10 * total)[:, ::-1]
    # One score rises with the exposure.
    turn *= np.where(turn[:1] < 0, -1.0, 1.0)
    return coefs @ turn, means @ turn, values @ turn


@dataclass(frozen=True, eq=False)
class Score:
    """The s scores of the n analysed rows.

    Attributes
    ----------
    offer : Offer
        Its design has the p columns that they combine, with follow-up not cut.
    coefs : (p, s) array
    means : (s,) array
    values : (n, s) array
    names : tuple of str
    """

    offer: Offer
    coefs: Floats
    means: Floats
    values: Floats
    names: tuple[str, ...]

    @classmethod
    def of(cls, offer: Offer, coefs: Floats) -> "Score":
        """Scale and name combinations of the offered columns."""
        coefs, means, values = standard_scores(offer.design, coefs)
        taken = {*offer.design.column_names, *offer.design.sources}
        numbers = range(1, len(means) + 1)
        names = [f"{NAME} {j}" for j in numbers] if len(means) != 1 else [NAME]
        return cls(offer, coefs, means, values, tuple(unused(x, taken) for x in names))

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the terms that enter through the scores."""
        used, terms = np.count_nonzero(self.coefs, axis=1), self.offer.design.terms
        return tuple(
            t.name for t in terms if used[t.columns.start : t.columns.stop].any()
        )

    def added_to(self, design: Design) -> Design:
        """Put the scores last, by period if the covariates' effects may differ."""
        periods, values = design.periods, self.values
        if periods is not None:
            values = values[periods.whole_row]
        blocks, terms, names = [design.matrix], [*design.terms], [*design.column_names]
        for name, column in zip(self.names, values.T, strict=True):
            start, own = len(names), column[:, None]
            term = Term(name, range(0), (name,), (), (name,), scored=True)
            if periods is None or design.shared_effects:
                names.append(name)
            else:
                levels, both = design.levels[periods.name], (name, periods.name)
                names += [f"{name}:{periods.name}[{label}]" for label in levels.labels]
                own = own * (levels.codes[:, None] == np.arange(len(levels.labels)))
                term = Term(":".join(both), range(0), both, both[1:], both, scored=True)
            blocks.append(own)
            terms.append(replace(term, columns=range(start, len(names))))
        sources = {x: Column("number", values[:, j]) for j, x in enumerate(self.names)}
        return replace(
            design,
            matrix=side_by_side(blocks),
            column_names=tuple(names),
            terms=tuple(terms),
            sources={**design.sources, **sources},
        )

    def encoder(self, written: Encoder, others: Encoder, final: Design) -> Encoder:
        """Teach the encoder of a final model's `others` columns to make the scores."""
        design = self.offer.design
        used = np.flatnonzero(self.coefs.any(axis=1))
        inner = self.offer.encoder(
            written, design.take_columns(design.column_names[j] for j in used)
        )
        inner = replace(inner, times={}, offsets=(), strata=(), stratum_labels=None)
        recipes, factors = dict(others.recipes), dict(others.factors)
        for term in (term for term in final.terms if term.scored):
            name, *period = term.factors
            factors[name] = Factor(("column", name))
            for level, j in enumerate(term.columns):
                crossed = [(factor, True, level) for factor in period]
                recipes[final.column_names[j]] = ((name, False, 0), *crossed)
        score = Combination(self.names, inner, self.coefs[used], self.means)
        return replace(others, recipes=recipes, factors=factors, score=score)
