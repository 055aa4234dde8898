"""Runs all of the paper, saves it, and lays it out for reading."""

from pathlib import Path

import pandas as pd

from jaxwf.paper.experiments import claims, figure, table
from jaxwf.paper.printed import TABLES
from jaxwf.runtime.files import make_folder, replacing
from jaxwf.runtime.watch import watching
from jaxwf.views.export import write_tables
from jaxwf.views.summary import Section


def _section(number: int, cells: pd.DataFrame) -> Section:
    if number == 2:
        header = ["Case", "Supply", "Stock, printed", "computed", "% temps, printed", "computed"]
        rows = [
            [row, column, *(f"{value:.2f}" for value in values)]
            for row, column, *values in cells.itertuples(index=False)
        ]
        return Section("Table 2", header, rows)
    regret = cells["regret"].map(" {:.2%}".format).where(~cells["equal"], "")
    text = cells.assign(text=cells["printed"] + "|" + cells["computed"] + regret)
    wide = text.pivot(index="row", columns="column", values="text").loc[cells["row"].unique(), cells["column"].unique()]
    note = f"{cells['equal'].sum()} of {len(cells)} cells are equal; the largest regret is {cells['regret'].max():.2%}."
    return Section(
        f"Table {number}: printed|computed, and the regret if they differ",
        ["", *wide.columns],
        wide.reset_index().values.tolist(),
        note,
    )


def reproduce(folder: Path) -> tuple[list[str], list[Section]]:
    make_folder(folder)
    tables = {}
    with watching("The paper", sum(len(list(cells())) for cells in TABLES.values()) + 4, show=True) as watch:
        for number in TABLES:
            tables[number] = table(number, watch.advance)
            write_tables({"Table": tables[number]}, folder / f"table-{number}.csv")
        for number in range(1, 5):
            with replacing(folder / f"figure-{number}.png") as scratch:
                figure(number).savefig(scratch, dpi=130)
            watch.advance()
    rows = [[claim, "yes" if holds else "NO", evidence] for claim, holds, evidence in claims(tables[3]).values]
    sections = [*(_section(*item) for item in tables.items()), Section("Claims", ["Claim", "Holds", "Evidence"], rows)]
    return [f"Wrote Tables 2 to 6 and Figures 1 to 4 to {folder}"], sections
