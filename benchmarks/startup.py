"""Time a new process from its start to the printed Rotterdam summary.

python -m benchmarks.startup
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.common import print_table, seconds

ANALYSIS = """
import selcox
data = selcox.datasets.load_rotterdam()
res = selcox.triple_cox("Surv(time, status) ~ chemo + .", data, method="triple")
print(res.summary())
"""
IMPORTS = "import formulaic, numba, statsmodels.duration.hazard_regression"


def run(code: str, cache: str) -> None:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an install has its bytecode
    command = [sys.executable, "-c", code]
    subprocess.run(command, env=environment, check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        cases = [
            ("First call ever, which compiles", ANALYSIS, 0.001),
            ("Later", ANALYSIS, 10),
            ("Of that, importing statsmodels, formulaic and numba", IMPORTS, 5),
        ]
        rows = (
            [name, f"{seconds(partial(run, code, cache), budget):.1f} s"]
            for name, code, budget in cases
        )
        print_table(["New process", "Time"], rows)
