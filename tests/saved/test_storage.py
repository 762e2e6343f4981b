import io
import json
import pickle
import pickletools
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from selcox import SelcoxError
from selcox.coxph.model import CoxPH
from selcox.coxph.results import CoxPHResults

FORMULA = "Surv(start, stop, status) ~ a + bs(b, df=4) + strata(s) + cluster(site)"


class Annotated(CoxPHResults):
    def _state(self):
        return {**super()._state(), "extra": self.extra}

    def _restore(self, state):
        super()._restore(state)
        self.extra = state["extra"]


@pytest.fixture
def res(cohort):
    return CoxPH.from_formula(FORMULA, cohort(), weights="w").fit(cov_type="HC2")


def through_file(res):
    stream = io.BytesIO()
    res.save(stream)
    return CoxPHResults.load(stream)


@pytest.mark.parametrize(
    "copy", [through_file, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_copy_has_the_stored_numbers(res, cohort, copy):
    res.use_t, res.df_resid_inference = True, 9
    # No refit would find these.
    res.params, res.normalized_cov_params = (
        res.params / 2,
        res.normalized_cov_params * 3,
    )
    back = copy(res)
    assert back.tidy().equals(res.tidy())
    assert str(back.summary()) == str(res.summary())
    assert back.score_residuals.equals(res.score_residuals)
    assert back.survival_curves(cohort()).equals(res.survival_curves(cohort()))


def test_a_new_process_predicts(res, cohort, tmp_path):
    res.save(tmp_path / "fit")
    cohort().to_pickle(tmp_path / "rows")
    script = (
        "import sys, numpy, pandas, selcox;"
        "res = selcox.CoxPHResults.load(sys.argv[1] + '/fit');"
        "curves = res.survival_curves(pandas.read_pickle(sys.argv[1] + '/rows'));"
        "numpy.save(sys.argv[1] + '/curves', curves)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    curves = np.load(tmp_path / "curves.npy")
    np.testing.assert_allclose(curves, res.survival_curves(cohort()), rtol=1e-12)


def test_a_pickle_names_one_function_of_ours(res):
    operations = pickletools.genops(pickle.dumps(res, protocol=3))
    names = {name for op, name, _ in operations if op.name == "GLOBAL"}
    ours = {name for name in names if not name.startswith("numpy")}
    assert ours == {"selcox._util.storage restore"}


def test_the_saved_class_comes_back(res, tmp_path):
    res.save(tmp_path / "plain")
    with pytest.raises(SelcoxError, match=r"Use CoxPHResults\.load"):
        Annotated.load(tmp_path / "plain")
    res.__class__, res.extra = Annotated, [{"path": np.eye(2)}]
    back = through_file(res)
    assert type(back) is Annotated
    assert_array_equal(back.extra[0]["path"], np.eye(2))


def test_a_failed_save_leaves_the_old_file(res, tmp_path, monkeypatch):
    def fail(*args, **kwargs):
        raise OSError("disk full")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match="disk full"):
        res.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_newer_foreign_and_damaged_files_are_refused(res, tmp_path):
    path = tmp_path / "fit"
    res.save(path)
    for content in path.read_bytes()[:500], pickle.dumps(res), b"":
        path.write_bytes(content)
        with pytest.raises(SelcoxError, match="not a file written by selcox"):
            CoxPHResults.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        header = {"format": "selcox", "version": 99, "written_by": "9.0"}
        archive.writestr("state.json", json.dumps(header))
    with pytest.raises(SelcoxError, match=r"selcox 9\.0 .* Upgrade"):
        CoxPHResults.load(path)


def test_removing_the_data_is_refused(res, tmp_path):
    with pytest.raises(SelcoxError, match="cannot be removed"):
        res.save(tmp_path / "fit", remove_data=True)
    assert not list(tmp_path.iterdir())
