"""Feeds the readers damaged copies of small files. Each must give a result or a `ScenarioError`, and nothing else.

python tests/fuzz.py FIRST LAST     tries those seeds, and prints each that fails
"""

import sys
import tempfile
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import jaxwf
from jaxwf.analysis.sweep import scenarios
from jaxwf.loading import example_path
from jaxwf.reading.agency_log import read_log
from jaxwf.reading.history import read_history
from jaxwf.reading.scenario_table import read_scenarios
from jaxwf.reading.sheets import SheetOptions

MONTHS = [f"{2022 + month // 12}-{month % 12 + 1:02}" for month in range(14)]
CELLS = ["", "", "-", "n/a", "Total", "Grand Total", "0", "-4", "1e999", "1,5", "2042-03-05", "13/01/22", "Jan", "Q1"]
CELLS += ["Yes", "Cancelled", "2021", "2021-W53", '"', "[1]", "{", "²", "9" * 30, "year", "month", "Box", "0001-01-01"]
HISTORY_FLAGS = {"duplicates": "sum", "column": "Qty", "item": ["A", "B"], "where": "Status!=Void", "missing": "zero"}
HISTORY_FLAGS |= {"weight": {"A": 2, "B": 1}, "sign": "negative", "cumulative": True, "until": "2022-09"}
HISTORY_FLAGS |= {
    "negatives": "skip",
    "calendar": "quarterly",
    "date_order": "dmy",
    "repeats": "drop",
    "placeholder": 7,
}
LOG_FLAGS = {"duplicates": "same", "missing": "zero", "pending": "skip", "excess": "cap", "absent": "Received"}
LOG_FLAGS |= {"came": "Yes", "hours": 2, "repeats": "drop"}


def read_list(path):
    scenarios(jaxwf.example("newsvendor"), read_scenarios(path, SheetOptions())[0], statistics=True).coordinates()


SAMPLES = [
    (
        read_history,
        HISTORY_FLAGS,
        ["Date,Item,Qty,Status", *(f"{month},{item},{n + 5},Paid" for n, month in enumerate(MONTHS) for item in "AB")],
    ),
    (read_history, HISTORY_FLAGS, ["Date,Item,Qty", *(f"2022-03-{day:02},A,{day}\n,B,3" for day in range(1, 30))]),
    (read_history, HISTORY_FLAGS, [",".join(["Item", *MONTHS]), *(item + ",7,9" * 7 for item in "ABC")]),
    (
        read_history,
        HISTORY_FLAGS,
        ["Week,Item,Qty", *(f"{week},{item},{week + 3}" for week in range(9) for item in "AB")],
    ),
    (
        read_history,
        HISTORY_FLAGS,
        [",2021,,,,2022,,,", "Item" + ",Q1,Q2,Q3,Q4" * 2, "A" + ",4,9" * 4, "B" + ",2,3" * 4],
    ),
    (read_history, HISTORY_FLAGS, ["Year,Q1,Q2,Q3,Q4", "2021,1,2,3,4", "2022,5,6,7,8"]),
    (
        read_log,
        LOG_FLAGS,
        ["Date,Agency,Requested,Received", *(f"{month},N,8,{n % 9}" for n, month in enumerate(MONTHS))],
    ),
    (read_log, LOG_FLAGS, ["Date,Worker,Received", *(f"{month},W{n},Yes" for month in MONTHS[:4] for n in range(3))]),
    (read_list, {}, ["plant,costs.holding,demand.mean.scale,supply.kind", "A,1,1.1,none", "B,2,,", "C,3,0.5,uniform"]),
    (jaxwf.load, {}, example_path("boom").read_text("utf-8").splitlines()),
]


def damaged(lines, random):
    rows = [line.split(",") for line in "\n".join(lines).split("\n")]
    for _ in range(random.integers(0, 5)):
        row = rows[random.integers(len(rows))]
        place, cell = random.integers(len(row)), str(random.choice(CELLS))
        match random.integers(7):
            case 0:
                rows.insert(random.integers(len(rows)), list(row))
            case 1:
                rows = rows[: random.integers(len(rows)) + 1]
            case 2:
                rows = [
                    [cell if own == place and number else text for own, text in enumerate(cells)]
                    for number, cells in enumerate(rows)
                ]
            case 3:
                row.insert(place, cell)
            case 4:
                rows = [cells[:place] + cells[place + 1 :] or [""] for cells in rows]
            case _:
                row[place] = cell
    return "\n".join(map(",".join, rows))


def check(seed, file):
    random = np.random.default_rng(seed)
    reader, flags, lines = SAMPLES[seed % len(SAMPLES)]
    file.write_text(damaged(lines, random), "utf-8")
    options = {
        name: value for name, value in flags.items() if random.random() < (0.7 if name == "duplicates" else 0.15)
    }
    with warnings.catch_warnings(), suppress(jaxwf.ScenarioError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", jaxwf.ScenarioWarning)
        return reader(file, **options)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(*map(int, sys.argv[1:3])):
            try:
                check(seed, Path(folder) / "file")
            except Exception as error:
                place = [own for own in traceback.extract_tb(error.__traceback__) if "jaxwf" in own.filename][-1]
                print(seed, f"{Path(place.filename).name}:{place.lineno}", repr(error)[:100], flush=True)
