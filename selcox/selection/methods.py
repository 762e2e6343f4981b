"""The methods, as one table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from selcox._util.arguments import check_choice
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.selection.settings import PenaltyRule, Settings
from selcox.selection.steps.kinds import KINDS


@dataclass(frozen=True)
class Method:
    """How a method chooses its covariates and estimates the exposure's effect.

    Attributes
    ----------
    title : str
    kinds : tuple of str
        Its steps, as keys of `KINDS`.
    penalties : mapping
        By step name, where the default is not ``"1se"``.
    nonlinear : bool or str
        The forms that it offers unless the user says otherwise.
    cov_type : str
    final : str
        ``"union"``, ``"guarded"``, ``"one_step"``, ``"all"`` or ``"none"``.
    events_per_candidate : float
        With fewer events for each candidate column, the fit warns.
    valid : bool
        False if it is offered for comparison only.
    remark : str
        For every summary.
    """

    title: str
    kinds: tuple[str, ...] = ()
    penalties: Mapping[str, PenaltyRule] = field(default_factory=dict)
    nonlinear: bool | str = False
    cov_type: str = "HC0"
    final: Literal["union", "guarded", "one_step", "all", "none"] = "union"
    events_per_candidate: float = 0.0
    valid: bool = True
    remark: str = ""

    def __post_init__(self) -> None:
        steps = [KINDS[kind].step for kind in self.kinds]
        if len(set(steps)) < len(steps):
            raise ValueError(f"Two of {self.kinds} would be reported as one step.")

    def kinds_for(self, design: Design) -> tuple[str, ...]:
        """Return its steps, less that of a competing event or exposure not there."""
        lacking = {
            "competing": design.outcome.competing is None,
            "exposure": not design.n_exposure_terms,
        }
        return tuple(k for k in self.kinds if not lacking.get(KINDS[k].step))

    def forms(self, settings: Settings) -> bool | str:
        """Return the value of `nonlinear`: the user's, or else the method's."""
        return self.nonlinear if settings.nonlinear is None else settings.nonlinear

    def errors(self, settings: Settings) -> StandardErrors:
        """Return the covariance to ask for: the user's, or else the method's."""
        return StandardErrors.of(settings.cov_type, self.cov_type)

    def rule(self, kind: str, settings: Settings) -> PenaltyRule:
        """Return a step's penalty: the user's, or else the method's."""
        name = KINDS[kind].step
        return settings.penalties.get(name, self.penalties.get(name, "1se"))


DEFAULT_METHOD = "guarded"
METHODS = {
    "triple": Method(
        "triple selection",
        ("outcome", "competing", "censoring", "schoenfeld"),
        events_per_candidate=10,
    ),
    "poor_man": Method(
        "poor man's selection",
        ("outcome", "competing", "censoring", "baseline"),
        events_per_candidate=10,
    ),
    "guarded": Method(
        "guarded selection",
        ("prognostic", "competing_prognostic", "censoring", "baseline"),
        penalties={"exposure": "min"},
        final="guarded",
        nonlinear="interactions",
        cov_type="HC2.5",
        remark="Guarded selection is specific to selcox, and rests on simulation "
        "rather than on a theorem.",
    ),
    "double": Method(
        "double selection", ("outcome", "schoenfeld"), events_per_candidate=10
    ),
    "post_lasso": Method(
        "post-lasso selection",
        ("outcome",),
        valid=False,
        remark="One lasso misses confounders, so this interval and p-value are not "
        "valid. The method is offered for comparison only.",
    ),
    "decorrelated": Method(
        "decorrelated score",
        ("outcome", "schoenfeld"),
        penalties={"outcome": "min", "exposure": "min"},
        final="one_step",
        events_per_candidate=10,
        valid=False,
        remark="This estimator was biased in simulations of every size. It is offered "
        "for comparison only.",
    ),
    "full": Method("all covariates", final="all"),
    "crude": Method("no adjustment", final="none"),
}


def usual_comparison(design: Design) -> tuple[str, ...]:
    """Return the methods that `compare` applies by default."""
    methods = "crude", "post_lasso", "poor_man", "triple", DEFAULT_METHOD
    enough = design.outcome.event.sum() > len(design.column_names)
    return (*methods, "full") if enough else methods


def check_methods(methods: str | Iterable[str], *others: str) -> list[str]:
    """Return one or more names of methods, or of `others`, without repeats."""
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise SelcoxError("methods is empty; name at least one, such as 'guarded'.")
    choices = (*METHODS, *others)
    return list(dict.fromkeys(check_choice("A method", n, choices) for n in names))
