"""A scan pairs the right rows, and gives no number for a column that it may misread."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selcox

N = 400
FORMULA = "Surv(time, status) ~ x"
NUMBERS = ["log_hr", "se", "p"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x", "g", "h"])
    time, leaving = rng.exponential(np.exp(-data.g / 2)), rng.exponential(size=N)
    return data.assign(
        time=np.minimum(time, leaving),
        status=1 * (time < leaving),
        sample=[f"P{70000 + i}" for i in range(N)],
    )


def scan(data, exposures, formula=FORMULA, **options):
    return selcox.scan(formula, data, exposures, **{"method": "full", **options})


def assert_same_rows(found, expected):
    assert expected.tidy()[NUMBERS].notna().all(axis=None)
    assert_frame_equal(found.tidy()[NUMBERS], expected.tidy()[NUMBERS])


def refused(data, name, **options):
    """Return why the column has no estimate, while the one beside it keeps its own."""
    with pytest.warns(selcox.DataWarning, match="Not estimable"):
        table = scan(data, [name, "h"], **options).tidy()
    assert table.loc[name, NUMBERS].isna().all()
    assert table.loc["h", NUMBERS].notna().all()
    return table.loc[name, "note"]


@pytest.mark.parametrize("held", ["as text", "as numbers", "in the index"])
def test_a_shared_identifier_pairs_the_rows(held, data):
    if held == "as numbers":
        data["sample"] = 7 * data.index
    table = data[["sample", "g", "h"]].sort_values("g", ignore_index=True)
    table = table.set_index("sample") if held == "in the index" else table
    found = scan(data.drop(columns=["g", "h"]), table)
    assert_same_rows(found, scan(data, ["g", "h"]))


def test_subjects_that_the_table_lacks_are_gaps(data):
    table = data[["sample", "g"]][:4:-1].reset_index(drop=True)
    assert_same_rows(scan(data.drop(columns="g"), table), scan(data[5:], ["g"]))


def test_a_column_taken_from_the_data_is_no_identifier(data):
    data["rank"] = data["g"].rank().astype(int)
    assert_same_rows(scan(data, data[["rank", "h"]]), scan(data, ["rank", "h"]))


def test_tables_that_cannot_be_paired_are_refused_with_advice_that_works(data):
    data = data.set_index("sample").rename_axis(None)
    table, expected = data[["g", "h"]], scan(data, ["g", "h"])
    with pytest.raises(selcox.DataError, match="transpose it"):
        scan(data, table.T)
    assert_same_rows(scan(data, table[::-1]), expected)
    renumbered = table.reset_index(drop=True)
    with pytest.raises(selcox.DataError, match=r"reset_index\(drop=True\) of both"):
        scan(data, renumbered)
    assert_same_rows(scan(data.reset_index(drop=True), renumbered), expected)
    with pytest.raises(selcox.DataError, match="several columns named 'g'"):
        scan(data, table.set_axis(["g", "g"], axis=1))


def test_a_saved_scan_quotes_no_identifier(data):
    with pytest.warns(selcox.DataWarning, match="identifiers or free text") as caught:
        result = scan(data, ["sample", "g"])
    result.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        saved = b"".join(map(archive.read, archive.namelist()))
    assert b"identifiers or free text" in saved and b"P700" not in saved
    assert not any("P700" in str(warning.message) for warning in caught)


def test_an_exposure_with_a_code_for_missing_has_no_estimate(data):
    lost, alleles = data.index % 40 == 0, np.digitize(data["g"], [0, 1])
    data["snp"] = np.where(lost, -9, alleles)
    assert "has -9 far from its other values" in refused(data, "snp")
    assert_same_rows(
        scan(data.replace(-9, np.nan), ["snp"]), scan(data[~lost], ["snp"])
    )
    shifted = scan(data.assign(snp=data["snp"] + 0.5), ["snp"]).tidy()
    single = selcox.CoxPH.from_formula("Surv(time, status) ~ I(snp) + x", data).fit()
    assert_allclose(shifted["log_hr"], single.params.iloc[0], rtol=1e-6)
    signed = scan(data.assign(snp=alleles - 1), ["snp"])
    assert_same_rows(signed, scan(data.assign(snp=alleles), ["snp"]))


def test_an_exposure_measured_in_a_case_cohort_sample_needs_weights(data):
    inside = (data["status"] == 1) | (data.index % 10 == 0)
    data["lab"] = data["g"].where(inside)
    assert "needs weights=" in refused(data, "lab")
    data["w"] = np.where(data["status"], 1, 10.5)
    found = scan(data, ["lab"], weights="w")
    assert_same_rows(found, scan(data[inside], ["lab"], weights="w"))


def test_an_exposure_cut_from_a_candidate_has_no_estimate(data):
    data["high"] = 1 * (data["x"] > 0.3)
    note = refused(data, "high", method="guarded", folds=3, nonlinear=False)
    assert "'x' is the exposure in another form" in note
    without = scan(data, ["high"], "Surv(time, status) ~ g", method="guarded")
    assert without.tidy()[NUMBERS].notna().all(axis=None)


def test_among_outcomes_coded_1_and_2_a_column_of_ones_has_no_events(data):
    data = data.assign(coded=data["status"] + 1, ones=1)

    def rows(*names):
        outcomes = {name: f"Surv(time, {name})" for name in names}
        return selcox.scan("~ g + x", data, outcomes=outcomes, method="full").tidy()

    with pytest.warns(selcox.DataWarning, match="ones: .*no events"):
        table = rows("coded", "ones")
    assert table.loc["ones", NUMBERS].isna().all()
    plain = rows("status", "ones")
    assert plain[NUMBERS].notna().all(axis=None)
    assert_allclose(table.loc[["coded"], NUMBERS], plain.loc[["status"], NUMBERS])


def test_flaws_in_the_identifiers_never_make_it_pair_by_position(data):
    data["pid"] = np.arange(1, N + 1)
    expected, table = (
        scan(data, ["g"]),
        data[["pid", "g"]].sample(frac=1, random_state=0),
    )
    data, numbered = data.drop(columns=["g", "h"]), table.reset_index(drop=True)
    for own in (
        numbered.assign(pid=numbered["pid"].map("{} ".format)),
        numbered.rename(columns={"pid": "PID"}),
        table.set_index("pid").rename_axis(None).sort_index(),  # It counts from 1.
    ):
        assert_same_rows(scan(data, own), expected)
    blank = numbered.assign(pid=numbered["pid"].mask(numbered.index == 0))
    assert scan(data, blank).tidy()["n"].tolist() == [N - 1]
    with pytest.raises(selcox.DataError, match="repeats a subject in 1 row"):
        scan(data, pd.concat([numbered[:-1], numbered[:1]], ignore_index=True))
    with pytest.raises(selcox.DataError, match="give them one name"):
        scan(data, numbered.rename(columns={"pid": "tube"}))


def test_counts_from_the_data_in_another_order_go_by_their_index(data):
    data["cost"] = np.random.default_rng(1).integers(10**6, size=N)
    data["visits"] = data["cost"] % 300
    table = data[["cost", "visits"]].sample(frac=1, random_state=0)
    assert_same_rows(scan(data, table), scan(data, ["cost", "visits"]))


def test_no_note_quotes_a_cell_that_could_name_a_patient(data):
    texts = {
        "half": data["sample"].mask(data.index % 2 == 0),
        "remark": data["h"].round(2).astype(str).mask(data.index == 3, "see P70003"),
    }
    with pytest.warns(selcox.DataWarning, match=r"holds .*text"):
        found = scan(data.assign(**texts), ["g", *texts])
    assert "P7000" not in " ".join(found.tidy()["note"])
