"""The exposure's hazard ratios, crude and adjusted, with their counts and tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats
from selcox._util.labels import Labels
from selcox.coxph.fitted import Fit
from selcox.coxph.inference import estimate_contrasts
from selcox.coxph.pooling import rubin
from selcox.coxph.wald import BENDS, ratio_table
from selcox.design.design import lower_order
from selcox.errors import SelcoxError
from selcox.features.contrasts import Contrast, Counts, exposure_rows, follow_up
from selcox.features.joint_tests import group_tests
from selcox.features.variables import At, Group, Variables

COUNTS = list(Counts._fields)
_ESTIMATE = ["log_hr", "se", "df", *BENDS]
TESTS = ["p_joint", "p_interaction"]


@dataclass(frozen=True)
class Effects:
    """What one model says of its exposure.

    Attributes
    ----------
    contrasts : list of Contrast
    numbers : DataFrame
        A row for each: `COUNTS`, ``log_hr, se, df`` and `BENDS`, those with the prefix
        ``crude_``, and `TESTS`. What cannot be estimated is NaN; df is infinite for
        the normal distribution. Pooled numbers also have the fits' least, ``own_df``.
    totals : tuple of float
        The `COUNTS` of all rows.
    fits : tuple of Fit
        One, or those that were pooled.
    """

    contrasts: list[Contrast]
    numbers: pd.DataFrame
    totals: tuple[float, ...]
    fits: tuple[Fit, ...]

    @property
    def df(self) -> Floats:
        """The degrees of freedom, before pooling, of the ratios with an interval."""
        df = self.numbers.get("own_df", self.numbers["df"])
        return df[self.numbers["se"] > 0].to_numpy()

    def intervals(self, alpha: float, prefix: str = "") -> pd.DataFrame:
        """Return `ratio_table` for the adjusted model, or with "crude_" the crude."""
        log_hr, se, df = (self.numbers[prefix + x] for x in ("log_hr", "se", "df"))
        bends = self.numbers[[prefix + name for name in BENDS]]
        # A reference, whose standard error is 0, gets no limits.
        table = ratio_table(log_hr, se.where(se > 0), df, bends, alpha, logs=True)
        return table.assign(se=se)

    def frame(self, alpha: float) -> pd.DataFrame:
        """Return the numbers for users, indexed by exposure, subgroup and level."""
        counts = self.numbers[["n", "events", "person_time"]]
        if (counts[["n", "events"]] % 1 == 0).all(axis=None):
            counts = counts.astype({"n": int, "events": int})
        parts = [counts, self.intervals(alpha).drop(columns=["z", "lower", "upper"])]
        if self.numbers["crude_df"].notna().any():
            crude = self.intervals(alpha, "crude_")[["hr", "hr_lower", "hr_upper"]]
            parts.append(crude.add_prefix("crude_"))
        parts.append(self.numbers[TESTS].dropna(axis=1, how="all"))
        plain = Labels()
        keys = [
            (c.exposure, plain.within(c.within), c.level_text(plain))
            for c in self.contrasts
        ]
        index = pd.MultiIndex.from_tuples(keys, names=["exposure", "within", "level"])
        table = pd.concat(parts, axis=1).set_axis(index)
        if not any(contrast.within for contrast in self.contrasts):
            table = table.droplevel("within")
        return table


def stack_effects(models: Mapping[str, Effects], alpha: float) -> pd.DataFrame:
    """Return the frames of the models in one; by model if there are several."""
    frames = {name: effects.frame(alpha) for name, effects in models.items()}
    if len(frames) == 1:
        return frames.popitem()[1]
    flat = pd.concat({n: f.reset_index() for n, f in frames.items()}, names=["model"])
    keys = [key for key in ("exposure", "within", "level") if key in flat]
    flat[keys] = flat[keys].fillna("")
    return flat.droplevel(1).set_index(keys, append=True)


def find_effects(
    fit: Fit,
    at: At = None,
    exposure: str | Sequence[str] | None = None,
    crude: bool = False,
) -> Effects:
    """Estimate the contrasts of each exposure variable."""
    variables = Variables(fit, at)
    if not variables.reported:
        raise SelcoxError("The model has no terms, so it has no hazard ratios.")
    refit = cache(fit.refit)

    contrasts, numbers = [], []
    for group in variables.exposures(exposure):
        tests = group_tests([variables], group)
        rows = exposure_rows(variables, group)
        weights = np.array([row.weights for row in rows])
        unadjusted = np.full((len(_ESTIMATE), len(rows)), np.nan)
        # A one-step estimate has not kept the columns of the effect modifiers.
        if crude and not (fit.refusal and variables.modifiers(group)):
            bare = refit(_crude_columns(variables, group))
            if bare.converged:
                unadjusted[:] = estimate_contrasts(bare, weights[:, bare.columns])
            unadjusted[2, np.isnan(unadjusted[2])] = np.inf  # marks it as fitted
        columns = np.vstack([estimate_contrasts(fit, weights), unadjusted]).T
        contrasts += [row.contrast for row in rows]
        numbers += [
            [*row.counts, *own, *tests] for row, own in zip(rows, columns, strict=True)
        ]
    estimates = [p + name for p in ("", "crude_") for name in _ESTIMATE]
    table = pd.DataFrame(numbers, columns=[*COUNTS, *estimates, *TESTS], dtype=float)
    return Effects(contrasts, table, follow_up(fit.design), (fit,))


def _crude_columns(variables: Variables, group: Group) -> tuple[int, ...]:
    """Return the columns of method="crude", or in a plain model of this variable."""
    design = variables.design
    own = variables.reported if design.n_exposure_terms else variables.terms(group)
    positions = {design.terms.index(term) for term in own}
    positions = positions.union(*(lower_order(design, term) for term in positions))
    return tuple(design.columns_of(positions).tolist())


def shared_at(
    fits: Sequence[Fit], at: At, exposure: str | Sequence[str] | None, ratios: bool
) -> At:
    """Add the middle data set's quartiles of the variables whose quartiles differ.

    Hazard `ratios` need those of the modifiers, and none of a straight line.
    """
    if len(fits) == 1:
        return at
    each, shared = [Variables(fit, at) for fit in fits], dict(at or {})
    exposures = each[0].exposures(exposure)
    modifiers = [x for group in exposures for x in each[0].modifiers(group) if ratios]
    for group in *exposures, *modifiers:
        found = [one.values_of(group, ratios and group in exposures) for one in each]
        found = [values for values in found if values.kind == "curve"]
        labels = [[value.label for value in values.values] for values in found]
        if any(own != labels[0] for own in labels):
            middle = np.argsort(list(map(np.mean, labels)))[len(labels) // 2]
            chosen = labels[middle]
            if group in exposures:
                chosen.insert(0, chosen.pop(found[middle].reference))
            shared[found[middle].name] = chosen
    return shared


def pooled_effects(
    fits: Sequence[Fit],
    at: At,
    exposure: str | Sequence[str] | None = None,
    crude: bool = False,
) -> Effects:
    """Pool each contrast, and average the counts. One fit is taken as it is."""
    at = shared_at(fits, at, exposure, ratios=True)
    each = [find_effects(fit, at, exposure, crude) for fit in fits]
    if len(each) == 1:
        return each[0]
    if any(effects.contrasts != each[0].contrasts for effects in each):
        raise SelcoxError(
            "The imputed data sets have different subgroups of "
            f"{', '.join(Variables(fits[0], at).frame)}. Choose the values with at=."
        )
    tables = [effects.numbers for effects in each]
    numbers = tables[0].assign(own_df=np.min([x["df"] for x in tables], axis=0))
    variables = [Variables(fit, at) for fit in fits]
    for group in variables[0].exposures(exposure):
        name = variables[0].name(group), variables[0].values_of(group, slope=True).name
        rows = [contrast.exposure in name for contrast in each[0].contrasts]
        numbers.loc[rows, TESTS] = list(group_tests(variables, group))
    numbers[COUNTS] = np.mean([table[COUNTS] for table in tables], axis=0)
    between = np.var([table["rate"] for table in tables], axis=0, ddof=1)
    # Rates differ only if the exposure was imputed.
    within = np.fmax(
        numbers["robust_variance"], numbers["rate"] / numbers["poisson_time"]
    )
    numbers["robust_variance"] = numbers["robust_variance"].where(
        between < 1e-12 * within, within + (1 + 1 / len(fits)) * between
    )
    for prefix in ("", "crude_"):
        names = [prefix + name for name in _ESTIMATE]
        pooled = rubin(fits, [table[names] for table in tables])
        numbers[names] = pooled.drop(columns="fmi").to_numpy()
    totals = tuple(np.mean([effects.totals for effects in each], axis=0))
    return replace(each[0], numbers=numbers, totals=totals, fits=tuple(fits))
