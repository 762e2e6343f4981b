"""Advice that fits the way in which the model was given: a formula, or arrays."""

from selcox._util.text import spelled
from selcox.design.plan import Plan


def leave_out(plan: Plan, name: str) -> str:
    """Say how to leave out a covariate."""
    if plan.array_width is not None:
        return "Drop it from exog"
    if name not in plan.by_dot:
        return "Remove it from the formula"
    if any(len(term) > 1 and name in term for term in plan.terms):
        return f"Leave it out by writing (. - {spelled(name)}) for the '.'"
    return f"Leave it out with '- {spelled(name)}'"


def leave_out_or_confirm(plan: Plan, name: str) -> str:
    """Say how to leave out a suspicious column, and how to vouch for it instead."""
    return f"{leave_out(plan, name)}, or {confirm(plan)}"


def refuse_column(plan: Plan, name: str, words: str) -> None:
    """Refuse a column of ``.`` until the user leaves it out or vouches for it."""
    plan.notes.refuse(words, f"{leave_out_or_confirm(plan, name)} if it is one.", name)


def confirm(plan: Plan) -> str:
    """Say how to vouch for a column that is a covariate after all."""
    if plan.array_width is None:
        return "name it in the formula"
    return "list it in keep=" if plan.exposure else "give exog as an array"


def too_flexible(term: str) -> str:
    """Say what to do about a curve whose columns determine each other."""
    return (
        f"the variable has too few distinct values for the columns of {term}. Ask for "
        "a lower df or fewer knots, or use the variable as a factor."
    )
