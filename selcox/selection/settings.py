"""The arguments of a fit, checked."""

import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from selcox._util.arguments import check_choice, check_count, is_number
from selcox._util.limits import MAX_FOLD_CELLS, MAX_FOLDS
from selcox._util.notes import muted
from selcox.cox.covariance import COV_TYPES
from selcox.coxph.estimate import check_ties
from selcox.design.design import Design, align_rows
from selcox.errors import SelcoxError

#: A penalty: ``"1se"``, ``"min"`` or a number.
PenaltyRule = str | float
STEP_NAMES = ("outcome", "censoring", "exposure", "competing")


@dataclass(frozen=True)
class Settings:
    """What all methods of one analysis share.

    `penalties` holds only the steps for which the user set one, and `cov_type` and
    `nonlinear` are None unless the user set them. Otherwise the method decides.
    """

    penalties: Mapping[str, PenaltyRule] = field(default_factory=dict)
    l1_share: float = 1.0
    folds: Any = 20
    repeats: int = 1
    exposure_family: str = "auto"
    ties: str | None = None
    cov_type: str | None = None
    seed: int = 0
    early_stop: bool = True
    nonlinear: bool | str | None = None


#: Every signature takes its defaults from here.
DEFAULT = Settings()


def check_settings(
    *,
    penalty: Any = None,
    L1_wt: float = DEFAULT.l1_share,
    folds: Any = DEFAULT.folds,
    repeats: int = DEFAULT.repeats,
    exposure_family: str = DEFAULT.exposure_family,
    ties: str | None = DEFAULT.ties,
    cov_type: str | None = None,
    seed: int = DEFAULT.seed,
    early_stop: bool = DEFAULT.early_stop,
    nonlinear: Any = None,
) -> Settings:
    """Check the arguments of `TripleCox.fit` that do not depend on the data."""
    if not (is_number(L1_wt) and 0 < L1_wt <= 1):
        raise SelcoxError(
            f"L1_wt must be above 0 and at most 1, not {L1_wt!r}. At 0, a ridge "
            "penalty, nothing would be left out."
        )
    if folds is None or isinstance(folds, Real | str):
        folds = check_count("folds", folds, 2, "labels or a scikit-learn splitter")
    repeats = check_count("repeats", repeats, 1)
    for name, count in ("folds", folds), ("repeats", repeats):
        if isinstance(count, int) and count > MAX_FOLDS:
            raise SelcoxError(f"{name} is past the limit of {MAX_FOLDS:,}.")
    if cov_type is not None:
        cov_type = check_choice("cov_type", cov_type, COV_TYPES)
    families = ("auto", "binomial", "gaussian")
    return Settings(
        penalties=_check_penalties(penalty),
        l1_share=float(L1_wt),
        folds=folds,
        repeats=repeats,
        exposure_family=check_choice("exposure_family", exposure_family, families),
        ties=check_ties(ties),
        cov_type=cov_type,
        seed=check_count("seed", seed, 0),
        early_stop=bool(early_stop),
        nonlinear=check_nonlinear(nonlinear),
    )


#: The arguments of `triple_cox` that `check_settings` takes.
FIT_ARGUMENTS = frozenset(inspect.signature(check_settings).parameters)


def check_nonlinear(nonlinear: Any) -> bool | str | None:
    """Return None, a bool or ``"interactions"``."""
    if isinstance(nonlinear, bool | np.bool_):
        return bool(nonlinear)
    if nonlinear is None or (
        isinstance(nonlinear, str) and nonlinear == "interactions"
    ):
        return nonlinear
    raise SelcoxError(
        f"nonlinear must be None, True, False or 'interactions', not {nonlinear!r}."
    )


def check_fold_work(settings: Settings, design: Design) -> None:
    """Refuse a cross-validation that would not end, before it takes any memory."""
    n, folds = len(design.rows), _count_folds(settings.folds, design)
    most = max(MAX_FOLD_CELLS // n, 1_000)
    if max(folds, DEFAULT.folds) * settings.repeats > most:
        raise SelcoxError(
            f"folds and repeats ask for {folds * settings.repeats:,} fits of each "
            f"lasso; with {n:,} rows the limit is {most:,}, where a repeat counts as "
            f"at least {DEFAULT.folds}. Ask for fewer, such as folds=20 and "
            "repeats=10. For other random folds, change seed."
        )


def _count_folds(folds: Any, design: Design) -> int:
    units = design.subject_or_cluster
    if isinstance(folds, int):
        return min(folds, len(design.rows) if units is None else int(units.max()) + 1)
    # Faults in the folds themselves are reported when they are assigned.
    with suppress(ValueError), muted():
        if hasattr(folds, "get_n_splits"):
            return int(folds.get_n_splits(design.matrix, design.outcome.event, units))
        return len(set(align_rows(folds, design, "folds").tolist()))
    return 1


def _check_penalties(penalty: Any) -> dict[str, PenaltyRule]:
    if penalty is None:
        return {}
    if not isinstance(penalty, Mapping):
        penalty = dict.fromkeys(STEP_NAMES, penalty)
    return {
        check_choice("A key of penalty", name, STEP_NAMES): _check_rule(rule)
        for name, rule in penalty.items()
    }


def _check_rule(rule: Any) -> PenaltyRule:
    if isinstance(rule, str) and rule.removeprefix("lambda.") in ("1se", "min"):
        return rule.removeprefix("lambda.")
    if is_number(rule) and 0 <= rule < math.inf:
        return float(rule)
    raise SelcoxError(
        "penalty must be '1se', 'min', a number that is not negative, or a mapping "
        f"from step names to those, not {rule!r}."
    )
