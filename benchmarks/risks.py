"""Time and memory of `absolute_effects`, and R's riskRegression beside it.

python -m benchmarks.risks
"""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import selcox
from benchmarks.common import FORMULA, ONE_THREAD, print_table, seconds
from benchmarks.scaling import peak_bytes
from selcox.simulate import Scenario

PEER = Path(__file__).parent / "peers" / "time_ate.R"
PEER_ROWS = 10_000

warnings.filterwarnings("ignore", "One subject holds")


def rows() -> Iterator[list[str]]:
    for n in PEER_ROWS, 20_000, 200_000:
        data = Scenario(design="b", n=n, p=20, binary=True).sample(0)
        data["time"] = data["time"].rank() / n  # the shortest are zero but for rounding
        times = np.linspace(0.1, 0.5, 5)
        result = selcox.triple_cox(FORMULA, data, method="full")
        row = [f"{n:,}"]
        for estimator in None, "standardized", "aipw":
            call = partial(result.absolute_effects, times, estimator=estimator)
            row.append(f"{seconds(call):.2g} s, {peak_bytes(call) / 1e9:.2g} GB")
        if n != PEER_ROWS or not shutil.which("Rscript"):
            yield [*row, ""]
            continue
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder) / "data.csv", index=False)
            command = ["Rscript", str(PEER), str(path), *map(str, times)]
            taken = float(subprocess.check_output(command, env=ONE_THREAD))
        yield [*row, f"{taken:.2g} s"]


if __name__ == "__main__":
    print_table(
        ["Rows", "Default", '"standardized"', '"aipw"', "riskRegression::ate"], rows()
    )
