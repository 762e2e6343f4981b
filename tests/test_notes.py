"""Notes are merged by kind and subject, and get their labels when they are shown."""

import pytest

import selcox
from selcox._util.labels import Labels, blank, blank_level, quoted
from selcox._util.notes import Note, of_data_sets, of_rows, texts, unlike


def rare(name, count=1, kind="rare"):
    return Note(kind, f"{quoted(name)} has {count} events.", advice=f"Drop {name}.")


def test_labels_reach_the_words_and_leave_the_advice_as_code():
    labels = Labels({"x": "It's <b>", ("size", ">50"): "Large"})
    assert rare("x").text == "'x' has 1 events. Drop x."
    assert rare("x").show(labels) == '"It\'s <b>" has 1 events. Drop x.'
    assert rare("y").show(labels, advice=False) == "'y' has 1 events."
    columns = Note("k", f"{blank('size[T.>50]')} and {blank('grade[T.3]')}")
    assert columns.show(labels) == "size: Large and grade[T.3]"
    level = Note("k", blank_level("size", ">50"))
    assert (level.text, level.show(labels)) == ("size: >50", "size: Large")


def test_like_notes_of_data_sets_merge_whatever_their_figures():
    each = [[rare("x1", 1), rare("x2")], [rare("x1", 2), rare("x2")], [rare("x2")]]
    assert texts(of_data_sets(each)) == [
        "'x1' has 1 events. Drop x1. (A note like this holds in 2 of 3 data sets.)",
        "'x2' has 1 events. Drop x2.",
    ]


def test_equal_words_of_another_kind_are_another_note():
    other = rare("x", kind="other")
    assert unlike([rare("x", 5), other], [rare("x")]) == [other]


def test_three_of_a_kind_are_given_once():
    notes = [rare(name, count) for count, name in enumerate("abc")]
    assert len(texts(notes[:2])) == 2
    assert texts(notes, Labels({"c": "C"})) == [
        "'a' has 0 events. Drop a. Likewise for 'b', 'C'."
    ]


def test_a_scan_names_the_rows_of_each_note():
    rows = {"p": [rare("x"), rare("y")], "q": [rare("x", 2)]}
    assert [note.show(advice=False) for note in of_rows(rows, "exposure")] == [
        "All exposures: 'x' has 1 events. (These are the figures of p.)",
        "p: 'y' has 1 events.",
    ]


def test_a_footnote_has_the_users_label():
    data = selcox.datasets.load_rotterdam().iloc[::5]
    data = data.assign(age=data["age"].mask(data.index % 4 == 0))
    formula = "Surv(time, status) ~ chemo + age"
    with pytest.warns(selcox.DataWarning, match="'age'.*are dropped"):
        res = selcox.triple_cox(formula, data, method="full", missing="drop")
    notes = selcox.summary_table(res, labels={"age": "Age at surgery"}).notes
    assert any("'Age at surgery'" in note and "are dropped" in note for note in notes)
