"""The tables of kinds and methods, and the one set of defaults."""

from inspect import signature

import pytest

import selcox
from selcox.selection.methods import Method


def test_an_unknown_kind_is_refused():
    with pytest.raises(KeyError, match="shoenfeld"):
        Method("slip", ("outcome", "shoenfeld"))


def test_two_kinds_of_one_step_are_refused():
    with pytest.raises(ValueError, match="one step"):
        Method("both", ("outcome", "schoenfeld", "baseline"))


@pytest.mark.parametrize(
    "entry",
    [selcox.TripleCox.from_formula, selcox.TripleSelector, selcox.TripleCox.fit],
)
def test_entry_points_share_their_defaults(entry):
    ours, theirs = signature(selcox.triple_cox).parameters, signature(entry).parameters
    shared = ours.keys() & theirs.keys()
    if entry is selcox.TripleCox.fit:
        shared.remove("ties")  # None stands for the model's
    assert len(shared) > 5
    assert all(ours[name].default == theirs[name].default for name in shared)
