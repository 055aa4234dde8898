"""Exports that read without a fault and would still give wrong numbers. Where advice is given, it is followed."""

import io
import re
import shlex
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxwf
from jaxwf.reading.agency_log import read_log
from jaxwf.reading.history import read_history
from jaxwf.reading.scenario_table import read_scenarios
from jaxwf.reading.sheets import SheetOptions

RANDOM = np.random.default_rng(0)
DAYS = pd.bdate_range("2023-01-02", "2024-12-31").repeat(2)
LEDGER = pd.DataFrame(
    {
        "Date": DAYS,
        "Order": [f"A{line // 2}" for line in range(len(DAYS))],
        "Position": np.resize([10, 20], len(DAYS)),
        "Product": RANDOM.choice(["Oak", "Ash", "Elm"], len(DAYS)),
        "Qty": RANDOM.integers(1, 5, len(DAYS)),
    }
)
MONTHS = LEDGER.groupby(LEDGER["Date"].dt.strftime("%Y-%m").rename("Month"))["Qty"].sum()
SUMMED = {"column": "Qty", "duplicates": "sum"}
WORKERS = pd.DataFrame({"Date": pd.date_range("2024-01-01", periods=20, freq="7D").repeat(5)})
WORKERS = WORKERS.assign(Name=np.resize(list("abcde"), 100))
CAME = RANDOM.random(100) < 0.75
CAME[-1] = True


def advised(read, source, **options):
    """Reads it again with the first flag that each question names, until there is none. Also gives those flags."""
    followed = {}
    for _ in range(3):
        try:
            found = read(source, **options | followed)
            question = next(iter(found.cautions), None)
        except jaxwf.ScenarioError as error:
            question = str(error)
        if question is None:
            return found, followed
        flag, value = shlex.split(re.search(r'--[a-z-]+ ("[^"]*"|-?\w+)', question)[0])
        followed[flag[2:].replace("-", "_")] = value
    raise AssertionError(question)


def with_others(column, usual, *others):
    extra = LEDGER.iloc[::3].assign(
        Order=lambda own: "B" + own["Order"], **{column: lambda own: np.resize(others, len(own))}
    )
    return pd.concat([LEDGER.assign(**{column: usual}), extra]).sort_values("Date")


def two_measures(first, second):
    rows = [MONTHS.reset_index().assign(What=first), (20 * MONTHS).reset_index().assign(What=second)]
    return pd.concat(rows).rename(columns={"Qty": "Figure"})


QUESTIONS = {
    "an overlap": (pd.concat([LEDGER, LEDGER[-200:]]), SUMMED, "repeats"),
    "an overlap, sorted again": (pd.concat([LEDGER, LEDGER[-200:]]).sort_index(), SUMMED, "repeats"),
    "a join": (LEDGER.merge(pd.DataFrame({"Carrier": ["Road", "Rail"]}), how="cross"), SUMMED, "repeats"),
    "months pasted twice": (pd.concat([MONTHS, MONTHS[-6:]]), {}, "duplicates"),
    "movements": (with_others("Movement type", "Goods issue", "Scrap", "Stock count"), SUMMED, "where"),
    "German entries": (with_others("Belegart", "Rechnung", "Umbuchung"), SUMMED, "where"),
    "a bare type": (with_others("Type", "Invoice", "Estimate"), SUMMED, "where"),
    "measures": (two_measures("Units sold", "Net revenue"), {}, "item"),
    "German measures": (two_measures("Menge", "Umsatz"), {"duplicates": "sum"}, "item"),
    "a quantity beside a word that is not known": (two_measures("Qty", "Belopp"), {"duplicates": "sum"}, "item"),
    "units and money by their figures alone": (
        two_measures("Antal", "Belopp").assign(Figure=lambda own: own["Figure"] + 0.5 * (own["What"] == "Belopp")),
        {"duplicates": "sum"},
        "item",
    ),
    "in and out": (with_others("Direction", "Out", "In"), SUMMED, "where"),
    "thousands": ((7 * MONTHS + 200).map(lambda units: units / 1000 if units > 999 else units), {}, "decimal"),
}


@pytest.mark.parametrize("case", QUESTIONS)
def test_following_the_advice_gives_the_right_months(case):
    table, options, flag = QUESTIONS[case]
    history, followed = advised(read_history, table, **options)
    assert list(followed) == [flag]
    assert history.values.tolist() == (7 * MONTHS + 200 if case == "thousands" else MONTHS).tolist()


SOUND = {
    "regions": LEDGER.assign(Region=RANDOM.choice(["North", "South"], len(LEDGER))),
    "types of customer": LEDGER.assign(**{"Customer type": RANDOM.choice(["Retail", "Trade"], len(LEDGER))}),
    "ways to pay": LEDGER.assign(Payment=RANDOM.choice(["Invoice", "Transfer", "Card"], len(LEDGER))),
    "equal lines by chance": LEDGER.drop(columns="Position").assign(Product="Oak"),
    "currencies": LEDGER.assign(Currency=np.resize(["EUR", "USD"], len(LEDGER))),
    "discounts": LEDGER.assign(Discount=RANDOM.choice(["0", "5%", "10%"], len(LEDGER))),
    "remarks": LEDGER.assign(Note=RANDOM.choice(["", "price agreed", "from stock"], len(LEDGER))),
    "pieces by two names": LEDGER.assign(UoM=np.resize(["Pieces", "Units"], len(LEDGER))),
    "no orders": LEDGER[["Date", "Qty"]],
    "a value for each line": LEDGER.drop(columns="Position").assign(Value=lambda own: 19.5 * own["Qty"]),
    "a row for each unit": LEDGER.loc[LEDGER.index.repeat(LEDGER["Qty"])].assign(Qty=1),
}


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_ledger_gets_no_question(case):
    history = read_history(SOUND[case], **SUMMED)
    assert (history.values.tolist(), history.cautions) == (MONTHS.tolist(), [])


def test_what_was_added_up_is_shown():
    history = read_history(LEDGER, **SUMMED)
    ash = LEDGER["Qty"][LEDGER["Product"] == "Ash"].sum()
    assert any(note.startswith("Added up over 'Product'") and f"Ash {ash:,}" in note for note in history.notes)
    assert history.account["years"][1] == {"year": 2024, "periods": 12, "units": MONTHS[12:].sum()}
    assert history.account["last"][-1] == {"period": "Dec 2024", "units": MONTHS.iloc[-1]}


def as_csv(*lines):
    return "\n".join(lines).encode()


MONTH_LINES = [f"{month},{units}" for month, units in MONTHS.items()]
WEEKS = pd.Series(50, pd.date_range("2023-01-02", periods=60, freq="7D"))
REFUSED = {
    "CustomerNo.*not a heading for units": (
        LEDGER[["Date"]].assign(CustomerNo=1000 + 7 * LEDGER["Qty"]),
        {"duplicates": "sum"},
    ),
    "Unit price.*not a heading": (LEDGER[["Date"]].assign(**{"Unit price": 9.5}), {"duplicates": "sum"}),
    "spacing of its rows changes": (
        pd.concat([WEEKS, pd.Series(215, pd.date_range("2024-03-31", periods=5, freq="ME"))]),
        {},
    ),
    "2 months apart": (MONTHS[::2], {}),
    r"'Jan 2025\(e\)' is not a date": (as_csv("Month,Qty", *MONTH_LINES, "Jan 2025(e),90"), {}),
    r"'Dec 2022\(r\)' is not a date": (as_csv("Month,Qty", "Dec 2022(r),90", *MONTH_LINES), {}),
    "'Ref', and look like identifiers": (LEDGER[["Date"]].assign(Ref=50_001 + LEDGER.index), {"duplicates": "sum"}),
    "hours and minutes": (as_csv("Month,Time", *(f"{line}:15" for line in MONTH_LINES)), {}),
    "'1,040' looks like one number": (as_csv("Month,Qty,Remark", *MONTH_LINES, "2025-01,1,040"), {"column": "Qty"}),
    "several rows for one period": (pd.DataFrame({"Week": np.arange(40) // 2, "Qty": 5}), {"column": "Qty"}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_its_cause(message, tmp_path):
    source, options = REFUSED[message]
    if isinstance(source, bytes):
        (tmp_path / "file.csv").write_bytes(source)
        source = tmp_path / "file.csv"
    with pytest.raises(jaxwf.ScenarioError, match=message):
        read_history(source, **options)


@pytest.mark.parametrize("code", [99_999, -999])
def test_a_code_for_a_gap_leaves_its_period_unknown(code):
    history, followed = advised(read_history, MONTHS.where(MONTHS.index != "2023-05", code))
    assert followed == {"placeholder": str(code)}
    assert np.flatnonzero(np.isnan(history.values)).tolist() == [4]


@pytest.mark.parametrize("heading", ["{:%B %Y}", "{:%b %Y} (9)", "{:%Y-%m-01}"])
def test_a_dated_row_that_sums_its_month_is_a_total(heading):
    parts = []
    for month, lines in LEDGER.assign(Date=DAYS.strftime("%Y-%m-%d")).groupby(DAYS.to_period("M")):
        parts += [pd.DataFrame({"Date": [heading.format(month.start_time)], "Qty": lines["Qty"].sum()}), lines]
    assert read_history(pd.concat(parts), **SUMMED).values.tolist() == MONTHS.tolist()


def test_numbered_weeks_with_a_row_for_each_item():
    table = pd.DataFrame({"Week": np.arange(60) // 2 + 1, "Product": ["Oak", "Ash"] * 30, "Qty": np.arange(60) % 7})
    for rows in table, table.sort_values("Product", kind="stable"):
        assert read_history(rows, **SUMMED).values.tolist() == table.groupby("Week")["Qty"].sum().tolist()
        with pytest.raises(jaxwf.ScenarioError, match="several rows for each 'Week'"):
            read_history(rows, column="Qty")


def workbook(path, rows, hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save(path)
    return path


def test_headers_of_two_rows(tmp_path):
    names = list(pd.to_datetime(MONTHS.index).strftime("%b"))
    years = [None, 2023, *[None] * 11, 2024]
    path = workbook(tmp_path / "a.xlsx", [years, ["Item", *names], ["Oak", *MONTHS - 1], ["Ash", *[1] * 24]])
    history = read_history(path, duplicates="sum")
    assert (history.name(12), history.values.tolist()) == ("Jan 2024", MONTHS.tolist())
    above = [cell for month in MONTHS.index for cell in (month, None)]
    figures = [figure for units in MONTHS for figure in (units, 9.5 * units)]
    path = workbook(tmp_path / "b.xlsx", [["Item", *above], [None, *["Units", "Value"] * 24], ["Oak", *figures]])
    assert advised(read_history, path, duplicates="sum")[0].values.tolist() == MONTHS.tolist()


def test_hidden_rows_are_told_and_a_broken_name_does_no_harm(tmp_path):
    rows = [("Month", "Item", "Qty"), *((month, item, units) for month, units in MONTHS.items() for item in "AB")]
    path = workbook(tmp_path / "a.xlsx", rows, hidden=range(3, 50, 2))
    name = b'<definedNames><definedName name="_xlnm.Print_Titles" localSheetId="0">#REF!</definedName></definedNames>'
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(rb"<definedNames ?/>", name, old.read(part)))
    assert name in zipfile.ZipFile(io.BytesIO(path.read_bytes())).read("xl/workbook.xml")
    history, followed = advised(read_history, path, duplicates="sum")
    assert (followed, history.values.tolist()) == ({"hidden": "skip"}, MONTHS.tolist())


def test_a_cut_export_and_an_item_that_stopped_are_told(tmp_path):
    (tmp_path / "a.csv").write_bytes(as_csv("Month,Qty", *MONTH_LINES, "Only the first 24 rows were exported"))
    assert "cut short" in read_history(tmp_path / "a.csv").cautions[0]
    stopped = LEDGER[(LEDGER["Product"] != "Oak") | (LEDGER["Date"] < "2024-07")]
    history = read_history(stopped, item="Oak", missing="zero", **SUMMED)
    assert "no row for Oak after" in history.cautions[0]
    assert history.values[-7:].astype(bool).tolist() == [True] + [False] * 6


@pytest.mark.parametrize("int96", [False, True])
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/London", "Europe/Berlin", "America/New_York", "UTC"])
def test_local_midnights_in_parquet(zone, int96, tmp_path):
    firsts = pd.to_datetime(MONTHS.index).tz_localize(zone).tz_convert("UTC")
    table = pd.DataFrame({"Date": firsts, "Qty": MONTHS.to_numpy()})
    table.to_parquet(tmp_path / "a.parquet", use_deprecated_int96_timestamps=int96, store_schema=False)
    history = read_history(tmp_path / "a.parquet")
    assert (history.name(0), history.values.tolist()) == ("Jan 2023", MONTHS.tolist())


def test_fortnights_are_a_calendar():
    sales = pd.Series(
        100 + 40 * np.sin(np.arange(78) * np.pi / 13).round(1), pd.date_range("2022-01-07", periods=78, freq="14D")
    )
    fit = jaxwf.fit_demand(sales)
    assert (fit.periods, fit.demand["names"][0]) == (26, "3 Jan 2025")
    np.testing.assert_allclose(fit.demand["mean"], sales[:26], rtol=0.06)


LOGS = {
    "ticks": (WORKERS.assign(Present=np.where(CAME, "✓", "")), {}),
    "ones": (WORKERS.assign(Present=np.where(CAME, "1", "")), {}),
    "punches": (WORKERS.assign(Came=np.where(CAME, "yes", "no")).loc[WORKERS.index.repeat(1 + CAME)], {}),
    "codes": (WORKERS.assign(Status=np.where(CAME, "W", "K")), {"came": "W"}),
    "crosses": (WORKERS.assign(Present=np.where(CAME, "x", "")), {"came": "x"}),
}


@pytest.mark.parametrize("case", LOGS)
def test_a_roll_call_counts_those_who_did_not_come(case):
    table, options = LOGS[case]
    with pytest.raises(jaxwf.ScenarioError, match="--came" if options else "--"):
        read_log(table)
    log, _ = advised(read_log, table, **options)
    assert (log.requested.tolist(), log.received.tolist()) == ([5] * 20, CAME.reshape(20, 5).sum(1).tolist())


def test_a_log_in_hours():
    people = pd.DataFrame({"Requested": [4, 6, 7, 9], "Received": [3, 6, 5, 8]})
    assert "multiple of 8" in read_log(8 * people).cautions[0]
    headed = (7.5 * people).add_prefix("Hours ")
    with pytest.raises(jaxwf.ScenarioError, match="counts hours"):
        read_log(headed)
    assert read_log(headed, hours=7.5).received.tolist() == people["Received"].tolist()


@pytest.mark.parametrize(
    "lines",
    [
        ["case,costs.holding,costs.backorder", ",EUR/unit,EUR/unit", "a,1,50", "b,2.5,40"],
        ["case,costs.holding,costs.backorder", "a,\uff11,\uff15\uff10", "b,\uff12\uff0e\uff15,40"],
        ["case,costs.holding,,costs.backorder,", "a,1,,50,cheap", "b,2.5,,40,"],
    ],
    ids=["units", "full width", "no heading"],
)
def test_a_list_of_scenarios_as_people_keep_it(staffed, lines, tmp_path):
    (tmp_path / "list.csv").write_bytes(as_csv(*lines))
    frame, _ = read_scenarios(tmp_path / "list.csv", SheetOptions())
    assert frame[["costs.holding", "costs.backorder"]].values.tolist() == [[1, 50], [2.5, 40]]
    assert jaxwf.sweep(staffed, frame, progress=False)["cost"].size == 2
