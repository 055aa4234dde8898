"""A history reads the same however it was saved."""

import datetime as dt
import io
import zipfile

import fuzz
import numpy as np
import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from jaxwf import ScenarioError
from jaxwf.reading.agency_log import read_log
from jaxwf.reading.history import read_history

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)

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
    "fiscal parts": lambda d: [f"{(year := d.year - (d.month < 7))}/{(year + 1) % 100:02}", f"{d:%b}"],
    "month and short year": lambda d: [f"{d:%m/%y}"],
    "serial": lambda d: [f"{(d - dt.date(1899, 12, 30)).days}.0"],
    "zone": lambda d: [f"{d} 00:00:00 PST"],
    "offset": lambda d: [f"{d}T00:00:00.000+05:30"],
    "midnight in utc": lambda d: [f"{d - dt.timedelta(1)}T{22 if 3 < d.month < 11 else 23}:00:00Z"],
    "unix": lambda d: [f"{d:%a %b %d} 00:00:00 CET {d.year}"],
    "korean": lambda d: [f"{d.year}년 {d.month}월"],
}
SPELLINGS |= {
    f"{locale} {pattern}": lambda d, locale=locale, pattern=pattern: [format_date(d, pattern, locale)]
    for locale, pattern in zip(
        ["fi", "pl", "hr", "ru", "el", "fr", "sv", "es"],
        ["LLLL y", "d MMMM y", "LLLL y", "LLL y", "MMMM y", "MMM-yy", "MMM y", "MMMM 'de' y"],
        strict=True,
    )
}
NUMBERS = {"plain": "{:.2f}".format, "thousands": "{:,.2f}".format}
NUMBERS |= {
    "comma": lambda v: f"{v:.2f}".replace(".", ","),
    "german": lambda v: f"{v:,.2f}".translate({44: 46, 46: 44}),
}
NUMBERS |= {"with a unit": "{:.2f} kg".format, "french": lambda v: f"{v:,.2f}".translate({44: 0xA0, 46: 44})}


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
    return "\r\n".join(lines).encode(encoding if max("".join(lines)) <= "ÿ" or encoding != "cp1252" else "utf-8")


@seeded
@given(
    cents=st.lists(st.integers(1, 10**9) | st.just(0), min_size=14, max_size=30),
    start=st.integers(1990 * 12, 2030 * 12),
    spelling=st.sampled_from(sorted(SPELLINGS)),
    number=st.sampled_from(sorted(NUMBERS)),
    form=st.just("xlsx")
    | st.tuples(st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
    layout=st.sampled_from(["single", "long", "wide", "across", "pivot", "with its sum"]),
    gap=st.sampled_from([None, "no row", "", "n/a", "-", "#N/A"]),
    quirks=st.sets(st.sampled_from(["title", "blank", "total", "footer", "newest first"])),
)
def test_every_form_reads_the_same(file, cents, start, spelling, number, form, layout, gap, quirks):
    assume(layout != "with its sum" or all(cents))
    values, months = np.array(cents) / 100, [dt.date(m // 12, m % 12 + 1, 1) for m in range(start, start + len(cents))]
    rows = [[*SPELLINGS[spelling](month), NUMBERS[number](value)] for month, value in zip(months, values, strict=True)]
    header, options = ["Year", "Month", "Qté"] if "parts" in spelling else ["Month", "Qté"], {}
    if gap is not None:
        values[5], rows[5][-1] = np.nan, gap
    rows = [row for row in rows[:: -1 if "newest first" in quirks else 1] if row[-1] != "no row"]
    if layout == "long":
        header, options = [*header, "Product"], {"item": "chairs"}
        rows = [line for row in rows for line in ([*row, "Chairs"], [*row[:-1], "7", "Desks"])]
    elif layout == "pivot":
        header, options = ["Product", *header], {"item": "chairs"}
        desks = [[*row[:-1], "7"] for row in rows]
        rows = [
            [name * (n == 0), *row] for name, own in (("Desks", desks), ("Chairs", rows)) for n, row in enumerate(own)
        ]
    elif layout == "with its sum":
        header, options = [*header, "Region"], {"duplicates": "sum"}
        parts = {"North": None, "South": NUMBERS[number](0), "Company": None}
        rows = [[*row[:-1], amount or row[-1], region] for row in rows for region, amount in parts.items()]
    elif layout == "wide":
        header, rows, options = [*header, "Other"], [[*row, "7"] for row in rows], {"column": "qté"}
    rows += [["Total", *["99"] * (len(header) - 1)]] * ("total" in quirks)
    rows = [header, *rows]
    if layout == "across" and "parts" not in spelling and spelling not in ("compact", "serial"):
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


@settings(seeded, max_examples=500)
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


def test_damaged_files_give_a_result_or_a_scenario_error(file):
    """`python tests/fuzz.py 0 100000` tries many more."""
    assert sum(fuzz.check(seed, file) is not None for seed in range(400)) > 50


@pytest.mark.parametrize(
    ("content", "words", "option", "values"),
    [
        ("m,a,b\n2021-01,1,2\n2021-02,3,4", "a, b. Choose one with --column", {"column": "B"}, [2, 4]),
        ("m,q\n2021-01,1\n2021-01,2\n2021-02,4", "row 2 and row 3.*--duplicates", {"duplicates": "sum"}, [3, 4]),
        ("m,q\n2021-01,1\n2021-02,(2)", "row 3.*--negatives", {"negatives": "zero"}, [1, 0]),
        ("m;q\n2021-01;1,234\n2021-02;2,500", "row 2.*--decimal", {"decimal": "point"}, [1234, 2500]),
        ("m,q\n01/02/03,1\n02/02/03,2\n03/02/03,3\n04/02/03,3", None, {"date_order": "mdy"}, [1, 2, 3, 3]),
        ("m\tq\n2021-01\t1.234\n2021-02\t2.500", "row 2.*--decimal", {"decimal": "comma"}, [1234, 2500]),
        ("FY,Nov,Dec,Jan,Feb\n2021,1,2,3,4", "--fiscal-year start", {"fiscal_year": "end"}, [1, 2, 3, 4]),
        ("m,q\n2021-01,1\n2021-02,2\n2021-04,3", None, {"missing": "zero"}, [1, 2, 0, 3]),
        ("m,q\n2021-01,9\n2021-01,-2\n2021-02,4", "--duplicates", {"duplicates": "sum"}, [7, 4]),
        ("m,q\nA,\n2021-01,1\n2021-02,2\nB,7\n2021-01,3\n2021-02,4", "has A, B.*--item", {"item": "A"}, [1, 2]),
        ("m,i,q\n2021-01,A,1\n,B,2\n,,3\n2021-02,A,4\n,B,5\n,,9", "has A, B.*--item", {"item": "B"}, [2, 5]),
        ("m,q\n2021-01,1 kg\n2021-02,2 t", "another unit", None, None),
        ("m,q\n2021-01,1.2k\n2021-02,2k", "thousands", None, None),
        ("m,q\n01/13,1\n01/14,2\n01/15,3\n01/16,3", "without its year", None, None),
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


def test_a_fiscal_year_is_named_for_its_start_or_its_end(file):
    table = "Year,Oct,Nov,Dec,Jan\n{},1,2,3,4"
    assert read(file, table.format("FY21"), fiscal_year="end").name(3) == "Jan 2021"
    assert read(file, table.format("2021"), fiscal_year="start").name(3) == "Jan 2022"
    assert read(file, table.format("2021-22")).name(0) == "Oct 2021"


@pytest.mark.parametrize("spelling", ["{0}{1:02}", "{1:02}.{0}", "{1}/{0}", "{0}-{1:02}", "KW {1} {0}"])
def test_an_erps_weeks(file, spelling):
    weeks = [day.isocalendar() for day in pd.date_range("2020-10-05", periods=30, freq="7D")]
    history = read(file, "period,q\n" + "".join(f"{spelling.format(*week)},{n}\n" for n, week in enumerate(weeks)))
    assert (history.values.tolist(), history.name(0)) == (list(range(30)), "5 Oct 2020")


def test_us_weeks_are_joined_at_new_year(file):
    days = pd.date_range("2020-12-06", "2022-01-29")
    numbers = (days.day_of_year + 5 - (days.day_of_week + 1) % 7) // 7 + 1  # as a spreadsheet's WEEKNUM counts
    history = read(
        file,
        pd.Series(1, [days.year, numbers], name="units")
        .groupby(level=[0, 1])
        .sum()
        .rename_axis(["year", "week"])
        .to_csv(),
    )
    assert (history.values.tolist(), history.name(0)) == ([7] * 60, "6 Dec 2020")


@pytest.mark.parametrize(
    ("weeks", "calendar", "after"), [([4] * 26, "four-weekly", "2 Jan 2023"), ([4, 4, 5] * 8, "4-4-5", "2 Jan 2023")]
)
def test_periods_of_whole_weeks(weeks, calendar, after):
    starts = pd.Timestamp("2021-01-04") + pd.to_timedelta(np.cumsum([0, *weeks[:-1]]), "W")
    history = read_history(pd.Series(weeks, starts).drop(starts[5]))
    assert (history.calendar, history.observations, history.name(len(weeks))) == (calendar, len(weeks) - 1, after)


def test_numbered_periods(file):
    history = read(file, "year,period,units\n" + "".join(f"{2021 + n // 13},{n % 13 + 1},{n}\n" for n in range(20)))
    assert (history.calendar, history.values.tolist(), history.name(20)) == ("four-weekly", list(range(20)), "P8 2022")


def test_blank_days_are_days_off_and_sparse_orders_fill_their_months():
    days = pd.date_range("2021-01-01", "2021-03-31")
    assert read_history(
        pd.Series(np.where(days.day_of_week < 5, 1, np.nan), days), calendar="monthly"
    ).values.tolist() == [21, 20, 23]
    days = pd.date_range("2021-01-01", "2022-12-31")
    orders = pd.Series(1, days[np.random.default_rng(0).random(len(days)) < 0.4])
    assert read_history(orders).values.tolist() == orders.resample("MS").sum().tolist()
    gap = pd.Series(1, pd.bdate_range("2021-01-01", "2022-12-31"))
    assert np.isnan(read_history(gap.drop(gap["2021-06-10":"2021-06-25"].index)).values[5])


def test_formulas_and_hidden_sheets(file):
    book = openpyxl.Workbook()
    for page in book.active, book.create_sheet("Add-in"):
        for row in (
            ["month", "units", "double"],
            ["2021-01", 1, "=2*B2"],
            ["2021-02", 2, "=2*B3"],
            ["Total", "=SUM(B2:B3)"],
        ):
            page.append(row)
    page.sheet_state = "hidden"
    book.save(file)
    assert read_history(file, column="units").values.tolist() == [1, 2]
    with pytest.raises(ScenarioError, match="row 2: has a formula that was never calculated"):
        read_history(file, column="double")


@pytest.mark.parametrize(
    ("page", "items"),
    [
        ("cp1250", ["Krzesło", "Stół składany"]),
        ("cp1251", ["Стул", "Стол"]),
        ("cp932", ["椅子", "テーブル"]),
        ("cp1252", ["Bänke", "Chaise pliée"]),
    ],
)
def test_names_in_other_code_pages(file, page, items):
    rows = [f"2021-0{month};{item};{n}" for month in (1, 2) for n, item in enumerate(items, 1)]
    content = "\n".join(["month;item;units", *rows]).encode(page)
    assert read(file, content, item=items[1]).values.tolist() == [2, 2]
    for options in {}, {"encoding": page}:
        with pytest.raises(ScenarioError, match=", ".join(items)):
            read(file, content, **options)


LOG = "agency,date,requested,{}\nTotal Staffing,2023-01-02,5,{}\nAcme,2023-01-09,8,6\nTotal Staffing,2023-01-16,4,4"


def test_a_log_drops_only_true_totals(file):
    file.write_text(LOG.format("received", "nil") + "\nJanuary,,17,10\nAcme,2023-02-06,3,1\nAverage,,5,2.75")
    assert read_log(file).received.tolist() == [0, 6, 4, 1]


@pytest.mark.parametrize("heading", ["Not received", "Unreceived", "% received", "received late"])
def test_a_heading_that_may_mean_the_opposite_is_asked_about(file, heading):
    file.write_text(LOG.format(heading, 1))
    with pytest.raises(ScenarioError, match=r"--received.*--absent"):
        read_log(file)
    assert read_log(file, absent=heading).received.tolist() == [4, 2, 0]


@pytest.mark.parametrize("word", ["none", "-"])
def test_a_word_that_may_mean_nobody_is_asked_about(file, word):
    file.write_text(LOG.format("received", word))
    with pytest.raises(ScenarioError, match=r"row 2.*write 0"):
        read_log(file)
