"""A history reads the same however it was saved."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxwf import ScenarioError
from jaxwf.reading.agency_log import read_log
from jaxwf.reading.history import read_history

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)

SPELLINGS = {
    "iso": lambda d: [f"{d:%Y-%m}"],
    "day": lambda d: [f"{d:%Y-%m-%d} 00:00:00"],
    "dmy": lambda d: [f"1/{d.month}/{d.year}"],
    "mdy": lambda d: [f"{d.month}/1/{d.year}"],
    "dots": lambda d: [f"{d:%d.%m.%y}"],
    "short": lambda d: [f"{d:%b-%y}"],
    "named": lambda d: [f"{d:%Y %b}"],
    "long": lambda d: [f"{d:%B} 1, {d.year}"],
    "compact": lambda d: [f"{d:%Y%m}"],
    "parts": lambda d: [str(d.year), str(d.month)],
    "named parts": lambda d: [str(d.year), f"{d:%B}"],
}
NUMBERS = {"plain": "{:.2f}".format, "thousands": "{:,.2f}".format}
NUMBERS |= {
    "comma": lambda v: f"{v:.2f}".replace(".", ","),
    "german": lambda v: f"{v:,.2f}".translate({44: 46, 46: 44}),
}
NUMBERS |= {"french": lambda v: f"{v:,.2f}".translate({44: 0xA0, 46: 44})}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("reader") / "history.csv"


def read(file, content, **options):
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_history(file, **options)


def saved(rows, form):
    if form == "xlsx":
        book, target = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(target)
        return target.getvalue()
    delimiter, encoding = form
    lines = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows]
    return "\r\n".join(lines).encode(encoding)


@seeded
@given(
    cents=st.lists(st.integers(0, 10**9), min_size=14, max_size=30),
    start=st.integers(1990 * 12, 2030 * 12),
    spelling=st.sampled_from(sorted(SPELLINGS)),
    number=st.sampled_from(sorted(NUMBERS)),
    form=st.just("xlsx")
    | st.tuples(st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
    layout=st.sampled_from(["single", "long", "wide", "across"]),
    gap=st.sampled_from([None, "no row", "", "n/a", "-", "#N/A"]),
    quirks=st.sets(st.sampled_from(["title", "blank", "total", "footer", "newest first"])),
)
def test_every_form_reads_the_same(file, cents, start, spelling, number, form, layout, gap, quirks):
    values, months = np.array(cents) / 100, [dt.date(m // 12, m % 12 + 1, 1) for m in range(start, start + len(cents))]
    rows = [[*SPELLINGS[spelling](month), NUMBERS[number](value)] for month, value in zip(months, values, strict=True)]
    header, options = ["Year", "Month", "Qté"] if "parts" in spelling else ["Month", "Qté"], {}
    if gap is not None:
        values[5], rows[5][-1] = np.nan, gap
    rows = [row for row in rows[:: -1 if "newest first" in quirks else 1] if row[-1] != "no row"]
    if layout == "long":
        header, options = [*header, "Product"], {"item": "chairs"}
        rows = [line for row in rows for line in ([*row, "Chairs"], [*row[:-1], "7", "Desks"])]
    elif layout == "wide":
        header, rows, options = [*header, "Other"], [[*row, "7"] for row in rows], {"column": "qté"}
    rows += [["Total", *["99"] * (len(header) - 1)]] * ("total" in quirks)
    rows = [header, *rows]
    if layout == "across" and spelling not in ("parts", "named parts", "compact"):
        rows = list(map(list, zip(*rows, strict=True)))
    rows[1:1] = [[""] * len(rows[0])] * ("blank" in quirks)
    rows = [["Ventes à 2024"], []] * ("title" in quirks) + rows + [[], ["Source: our books"]] * ("footer" in quirks)
    history = read(file, saved(rows, form), **options)
    np.testing.assert_array_equal(history.values, values)
    assert (history.calendar, history.day(0)) == ("monthly", months[0])


PIECES = [
    "2021-03",
    "2021-04",
    "1/2/21",
    "Q1",
    "Jan",
    "2020",
    "year",
    "month",
    "requested",
    "received",
    "Total",
    "1",
    "2,5",
]
PIECES += ["-3", "1e999", "nan", ",", ",", ";", "\n", "\n", '"', "\0", " ", "2021-W05", "2021-03-04", "PK\x03\x04", "²"]


@settings(seeded, max_examples=1500)
@given(
    st.binary(max_size=200) | st.lists(st.sampled_from(PIECES), max_size=60).map(lambda parts: "".join(parts).encode())
)
def test_any_bytes_give_a_result_or_a_scenario_error(file, content):
    file.write_bytes(content)
    for reader in read_history, read_log:
        try:
            notes = reader(file).notes
        except ScenarioError as error:
            notes = [str(error)]
        assert notes[0].startswith(("Read ", str(file)))


@pytest.mark.parametrize(
    ("content", "words", "option", "values"),
    [
        ("m,a,b\n2021-01,1,2\n2021-02,3,4", "a, b. Choose one with --column", {"column": "B"}, [2, 4]),
        ("m,q\n2021-01,1\n2021-01,2\n2021-02,4", "row 2 and row 3.*--duplicates", {"duplicates": "sum"}, [3, 4]),
        ("m,q\n2021-01,1\n2021-02,(2)", "row 3.*--negatives", {"negatives": "zero"}, [1, 0]),
        ("m;q\n2021-01;1,234\n2021-02;2,500", "row 2.*--decimal", {"decimal": "point"}, [1234, 2500]),
        ("m,q\n01/02/03,1\n02/02/03,2\n03/02/03,3\n04/02/03,3", None, {"date_order": "mdy"}, [1, 2, 3, 3]),
        ("m,q\n2021-01,1,234\n2021-02,2,500", "row 2: has more cells", None, None),
        ("m,q\n2021-01,1\n2021-13,2\n2021-03,2\n2021-04,2", "row 3: '2021-13' is not a date", None, None),
        ("m,q\n2021-01,1\n2021-02,lots\n2021-03,2", "row 3: 'lots' is not a number", None, None),
    ],
)
def test_what_is_ambiguous_is_asked(file, content, words, option, values):
    if words:
        with pytest.raises(ScenarioError, match=words):
            read(file, content)
    if option:
        assert read(file, content, **option).values.tolist() == values


@pytest.mark.parametrize("flip", [False, True])
def test_years_against_quarters(file, flip):
    rows = [
        ["Year", "Q1", "Q2", "Q3", "Q4", "Total"],
        ["2020", "1", "2", "3", "4", "10"],
        ["2021", "5", "6", "", "", "11"],
    ]
    history = read(file, saved(list(zip(*rows, strict=True)) if flip else rows, (",", "utf-8")))
    assert (history.values.tolist(), history.name(0)) == ([1, 2, 3, 4, 5, 6], "Q1 2020")


def test_days_are_summed_to_whole_periods():
    days = pd.Series(1.0, pd.bdate_range("2021-01-13", "2021-04-20"))
    assert read_history(days, calendar="monthly").values.tolist() == [20, 23]
    assert set(read_history(days).values) == {5}


def test_pandas_periods():
    history = read_history(pd.Series([1, None, 3], pd.period_range("2020Q4", periods=3, freq="Q")))
    assert (history.observations, history.name(2)) == (2, "Q2 2021")


def test_a_workbook_that_unpacks_too_large(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(101_000_000))
    with pytest.raises(ScenarioError, match="100 MB"):
        read_history(file)


def test_agency_log(file):
    file.write_text("Log\nWeek;Temps requested;RECEIVED\n1;4;3\n2;0;0\n3;5;n/a\n4;2;3\nTotal;11;6")
    with pytest.raises(ScenarioError, match=r"row 6.*--excess"):
        read_log(file)
    log = read_log(file, excess="cap")
    assert (log.requested.tolist(), log.received.tolist()) == ([4, 2], [3, 2])
