"""Write table_one.json: what the tableone package gives on the data of risks.json."""

import json
from pathlib import Path

import pandas as pd
from tableone import TableOne

HERE = Path(__file__).parent
data = pd.DataFrame(json.loads((HERE / "risks.json").read_text())["data"])
table = TableOne(
    data,
    columns=["x", "z", "g", "month"],
    categorical=["z", "g"],
    nonnormal=["month"],
    groupby="a",
    smd=True,
    missing=False,
    decimals=6,
).tableone
rows = {" | ".join(key): list(map(str, row)) for key, row in table.iterrows()}
(HERE / "table_one.json").write_text(json.dumps(rows, indent=1))
