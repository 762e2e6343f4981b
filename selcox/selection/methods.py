"""The methods, as a table of recipes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from selcox._util.arguments import check_choice
from selcox.errors import SelcoxError
from selcox.selection.lasso import Rule
from selcox.selection.selector import STEP_OF_KIND
from selcox.selection.settings import Settings


@dataclass(frozen=True)
class Recipe:
    """How a method chooses its covariates and estimates the exposure's effect.

    Attributes
    ----------
    title : str
    kinds : tuple of str
        Its steps, as keys of `STEP_OF_KIND`.
    penalties : mapping
        By step name, where the default is not ``"1se"``.
    events_per_column : float
        If above 0, the exposure step's penalty rises from ``"min"``, at most to
        ``"1se"``, until the final model has this many events for each covariate column.
    cov_type : str
    final : str
        ``"union"``, ``"one_step"``, ``"all"`` or ``"none"``.
    events_per_candidate : float
        With fewer events for each candidate column, the fit warns.
    valid : bool
        False if it is offered for comparison only.
    remark : str
        For every summary.
    """

    title: str
    kinds: tuple[str, ...] = ()
    penalties: Mapping[str, Rule] = field(default_factory=dict)
    events_per_column: float = 0.0
    cov_type: str = "HC0"
    final: str = "union"
    events_per_candidate: float = 0.0
    valid: bool = True
    remark: str = ""

    def rule(self, kind: str, settings: Settings) -> Rule:
        """Return a step's penalty: the user's, or else the method's."""
        name = STEP_OF_KIND[kind]
        return settings.penalties.get(name, self.penalties.get(name, "1se"))


RECIPES = {
    "triple": Recipe(
        "triple selection",
        ("outcome", "censoring", "schoenfeld"),
        events_per_candidate=10,
    ),
    "poor_man": Recipe(
        "poor man's selection",
        ("outcome", "censoring", "baseline"),
        events_per_candidate=10,
    ),
    "guarded": Recipe(
        "guarded selection",
        ("prognostic", "censoring", "baseline"),
        penalties={"exposure": "min"},
        events_per_column=4,
        cov_type="HC2.5",
        remark="Guarded selection is specific to selcox, and rests on simulation "
        "rather than on a theorem.",
    ),
    "double": Recipe(
        "double selection", ("outcome", "schoenfeld"), events_per_candidate=10
    ),
    "post_lasso": Recipe(
        "post-lasso selection",
        ("outcome",),
        valid=False,
        remark="One lasso misses confounders, so this interval and p-value are not "
        "valid. The method is offered for comparison only.",
    ),
    "decorrelated": Recipe(
        "decorrelated score",
        ("outcome", "schoenfeld"),
        final="one_step",
        events_per_candidate=10,
        valid=False,
        remark="This estimator was biased in simulations of every size. It is offered "
        "for comparison only.",
    ),
    "full": Recipe("all covariates", final="all"),
    "crude": Recipe("no adjustment", final="none"),
}


def check_methods(methods: str | Iterable[str], *others: str) -> list[str]:
    """Return one or more names of recipes, or of `others`, without repeats."""
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise SelcoxError("methods is empty; name at least one, such as 'triple'.")
    choices = (*RECIPES, *others)
    return list(dict.fromkeys(check_choice("A method", n, choices) for n in names))
