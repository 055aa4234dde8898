"""Synthetic order lines and agency logs in the forms that systems export."""

import datetime as dt
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxwf
from jaxwf import ScenarioError
from jaxwf.reading.agency_log import read_log
from jaxwf.reading.history import read_history

RANDOM = np.random.default_rng(0)
DAYS = pd.bdate_range("2022-01-01", "2023-12-31")
ITEMS = ["Chair", "Table", "Total Comfort stool", "Bench"]
LINES = pd.DataFrame(
    {
        "Date": DAYS.repeat(3),
        "Product": RANDOM.choice(ITEMS, 3 * len(DAYS)),
        "Qty": RANDOM.integers(5, 30, 3 * len(DAYS)),
    }
)
WIDE = LINES.pivot_table("Qty", LINES["Date"].dt.strftime("%Y-%m"), "Product", "sum")[ITEMS]
MONTHLY = WIDE.sum(axis=1)
LONG = WIDE.stack().rename("Qty").reset_index()
THIRD = np.arange(len(LINES)) % 3 == 0
SUM = {"column": "Qty", "duplicates": "sum"}


def monthly(lines):
    return lines.groupby(lines["Date"].dt.to_period("M"))["Qty"].sum()


def check(table, true=MONTHLY, **options):
    history = read_history(table, **options)
    np.testing.assert_allclose(history.values, true)
    assert history.name(0) == "Jan 2022"
    assert not history.cautions
    account = history.account
    assert account["rows_read"] == account["rows_used"] + sum(own["rows"] for own in account["left_out"])
    if not options.keys() & {"weight", "cumulative"}:
        assert account["units_used"] == pytest.approx(history.total)
    return account


def asks(table, words, reader=read_history, **options):
    with pytest.raises(ScenarioError, match=words):
        reader(table, **options)


def test_every_row_and_unit_is_accounted_for():
    lines = LINES.assign(Status=np.where(THIRD, "Cancelled", "Shipped"))
    kept = lines[~THIRD & (lines["Product"] == "Chair")]
    account = check(lines, monthly(kept), **SUM, where="status=shipped", item="Chair", missing="zero")
    assert (account["rows_read"], account["units_read"]) == (len(lines), lines["Qty"].sum())
    assert account["rows_used"] == len(kept)
    assert account["left_out"][0] == {
        "reason": "by --where status=shipped",
        "rows": THIRD.sum(),
        "units": lines["Qty"][THIRD].sum(),
    }


@pytest.mark.parametrize(
    ("heading", "bad", "good"),
    [("Status", "Cancelled", "Shipped"), ("Stage", "Void", "Ok"), ("Order status", 90, 40), ("Cancelled", "X", "")],
)
def test_a_status_is_asked_about(heading, bad, good):
    lines = LINES.assign(**{heading: np.where(THIRD, bad, good)})
    asks(lines, f"'{heading}' looks like a status.*--where", **SUM)
    for where in f"{heading}!={bad}", {heading: good}, [f"{heading}={good}"]:
        check(lines, monthly(LINES[~THIRD]), **SUM, where=where)
    check(lines, **SUM, ignore=heading)


def test_a_mistyped_filter_does_not_pass():
    lines = LINES.assign(Status=np.where(THIRD, "Cancelled", "Shipped"))
    asks(lines, "no row has 'shiped'", **SUM, where="Status=Shiped")
    asks(lines, "looks like a status", **SUM, where="Status!=Canceled")


def test_harmless_columns_raise_no_doubt():
    others = {
        "Status": RANDOM.choice(["Shipped", "Invoiced"], len(LINES)),
        "State": RANDOM.choice(["OH", "ME"], len(LINES)),
        "Unit": RANDOM.choice(["EA", "pcs"], len(LINES)),
        "Payment": RANDOM.choice(["Credit card", "Transfer"], len(LINES)),
        "Price": RANDOM.integers(1, 4, len(LINES)),
    }
    check(LINES.assign(**others), **SUM)


def test_mixed_units_need_weights():
    lines = LINES.assign(UoM=np.where(THIRD, "Box of 12", "Each"))
    asks(lines, "'UoM' has Box of 12, Each.*--weight", **SUM)
    asks(lines, "no weight .* for 'Each'", **SUM, weight="Box of 12=12")
    true = monthly(LINES.assign(Qty=LINES["Qty"] * np.where(THIRD, 12, 1)))
    check(lines, true, **SUM, weight=["Box of 12=12", "Each=1"])


@pytest.mark.parametrize("table", [LONG, WIDE, WIDE.T], ids=["long", "a column each", "a row each"])
def test_items_are_added_up_in_any_layout(table):
    hours = dict(zip(ITEMS, [1.5, 4, 0.5, 2], strict=True))
    check(table, duplicates="sum")
    check(table, WIDE["Chair"] + WIDE["Table"], item=["Chair", "table"])
    check(table, WIDE @ pd.Series(hours), weight=hours)
    check(table, 1.5 * WIDE["Chair"] + 4 * WIDE["Table"], item=["Chair", "Table"], weight={"Chair": 1.5, "Table": 4})


def test_a_row_for_each_item_keeps_its_other_columns():
    table = WIDE.T.reset_index().assign(Hours=[1.5, 4, 0.5, 2])
    table.insert(1, "Line", ["A", "A", "B", "B"])
    check(table, WIDE @ table.set_index("Product")["Hours"], duplicates="sum", weight="Hours")
    check(table, WIDE["Chair"] + WIDE["Table"], duplicates="sum", where="Line=A")
    check(table, WIDE["Bench"], item="Bench")


def test_two_measures_are_not_added_up():
    asks(pd.DataFrame({"Units": MONTHLY, "Revenue": 9 * MONTHLY}), "Choose one with --column$", duplicates="sum")


@pytest.mark.parametrize("names", [("Indoor Total", "Outdoor Total", "Grand Total"), ("Total", "Subtotal", "All")])
@pytest.mark.parametrize("layout", ["wide", "by month", "by item", "totals first"])
def test_totals_among_the_items(names, layout):
    table = WIDE.copy()
    table.insert(2, names[0], WIDE[ITEMS[:2]].sum(axis=1))
    table[names[1]] = WIDE[ITEMS[2:]].sum(axis=1)
    table[names[2]] = MONTHLY
    table = table.iloc[:, ::-1] if layout == "totals first" else table
    if layout != "wide":
        table = (table.T if layout == "by item" else table).stack().rename("Qty").reset_index()
    check(table, duplicates="sum")


def test_a_total_that_does_not_add_up_is_asked_about():
    asks(WIDE.assign(**{"Indoor Total": MONTHLY // 3}), "'Indoor Total'.*looks like a total", duplicates="sum")


@pytest.mark.parametrize("product", [LINES["Product"], LINES["Product"].str.len() + 1000, None])
@pytest.mark.parametrize("subtotals", [False, True])
def test_a_date_on_an_orders_first_line_only(product, subtotals):
    lines = LINES.assign(Date=LINES["Date"].astype(object).where(THIRD), Product=product)
    if subtotals and product is not None:
        sums = LINES.groupby(LINES.index // 3 * 3 + 2.5)[["Qty"]].sum()
        lines = pd.concat([lines, sums]).sort_index(ignore_index=True)
    check(lines, **SUM)


def test_sales_that_are_booked_as_negatives():
    issues = LINES.assign(Qty=-LINES["Qty"])
    asks(issues, "--sign negative", **SUM, negatives="zero")
    check(issues, **SUM, sign="negative")
    receipts = pd.concat([issues, LINES.iloc[::20].assign(Qty=340)], ignore_index=True)
    asks(receipts, "receipts of stock", **SUM, sign="negative")
    check(receipts, **SUM, sign="negative", negatives="zero")


def test_an_empty_cell_among_the_items():
    table = WIDE.astype(float)
    table.iloc[3:9, 1] = np.nan
    assert "--missing zero" in read_history(table, duplicates="sum").cautions[0]
    check(table, table.sum(axis=1), duplicates="sum", missing="zero")


def test_a_month_that_is_quiet_every_year_is_whole():
    lines = LINES[(LINES["Date"].dt.month != 8) | (LINES["Date"].dt.day < 10)]
    check(lines, monthly(lines), **SUM)


@pytest.mark.parametrize(("stray", "flag"), [("2042-03-05", "until"), ("2002-03-05", "since"), ("2024-11-05", "until")])
def test_a_date_far_from_the_rest(stray, flag):
    lines = pd.concat([LINES, LINES.iloc[:1].assign(Date=pd.Timestamp(stray))], ignore_index=True)
    asks(lines, f"row {len(lines)}: .*{stray[:4]} is far from.*--{flag}", **SUM)
    check(lines, **SUM, **{flag: {"since": "2022-01", "until": "2023-12"}[flag]})


@pytest.mark.parametrize("rest", ["text", "dates", "shuffled dates"])
def test_days_that_a_spreadsheet_took_for_months(rest):
    def converted(day):
        if day.day <= 12:
            return dt.datetime(day.year, day.day, day.month)
        return f"{day:%d/%m/%Y}" if rest == "text" else day

    lines = LINES.assign(Date=LINES["Date"].map(converted))
    lines = lines.sample(frac=1, random_state=0) if "shuffled" in rest else lines
    asks(lines, "swapped by a spreadsheet.*--date-order", **SUM)
    check(lines, **SUM, date_order="dmy")


def test_months_that_a_spreadsheet_took_for_days():
    months = pd.to_datetime(MONTHLY.index)
    in_january = MONTHLY.set_axis([dt.date(own.year, 1, own.month) for own in months])
    asks(in_january, "swapped by a spreadsheet")
    check(in_january, date_order="dmy")
    asks(MONTHLY.set_axis([dt.date(2025, own.month, own.year % 100) for own in months]), "took Jan-22 for 22 Jan 2025")


@pytest.mark.parametrize("spelling", ["{1:03}.{0}", "{0}{1:03}", "{0}/{1:03}", "{0}.{1:03}"])
def test_periods_of_three_digits(spelling):
    periods = [spelling.format(*map(int, month.split("-"))) for month in MONTHLY.index]
    check(MONTHLY.set_axis(pd.Index(periods, name="Fiscal period")))


@pytest.mark.parametrize("years", [np.arange(24) // 12, (np.arange(24) + 12) // 12, np.arange(24) // 6])
def test_running_totals(years):
    running = MONTHLY.groupby(years).cumsum()
    asks(running, "running totals.*--cumulative")
    check(running, cumulative="yes")
    check(running, running, cumulative=False)


def test_a_total_that_never_starts_again_gets_a_caution():
    assert "running totals" in read_history(MONTHLY.cumsum()).cautions[0]
    asks(MONTHLY.cumsum().rename("Cumulative units"), "running totals")


def test_a_forecast_under_month_names_alone():
    year = WIDE.iloc[:12].set_axis(pd.to_datetime(WIDE.index[:12]).strftime("%b")).T.assign(Cost=3)
    assert read_history(year, item="Chair").values.tolist() == WIDE["Chair"].iloc[:12].tolist()
    assert read_history(year, duplicates="sum").values.tolist() == MONTHLY.iloc[:12].tolist()


def test_no_demand_is_never_planned_in_silence():
    with pytest.warns(jaxwf.ScenarioWarning, match="no demand at all"):
        jaxwf.fit_demand(0 * MONTHLY)


def ods(rows, repeat=""):
    cells = (
        "".join(
            f'<table:table-cell office:value-type="string"><text:p>{own}</text:p></table:table-cell>' for own in row
        )
        for row in rows
    )
    body = f"<table:table-row {repeat}>" + "</table:table-row><table:table-row>".join(cells) + "</table:table-row>"
    target = io.BytesIO()
    with zipfile.ZipFile(target, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="Sales">{body}</table:table></office:spreadsheet>',
        )
    return target.getvalue()


def test_other_formats(tmp_path, monkeypatch):
    file = tmp_path / "sales.xls"
    file.write_bytes(ods([("Month", "Qty"), *MONTHLY.items()]))
    check(file)
    LINES.to_parquet(file)
    check(file, **SUM)
    with file.open("wb") as stream:
        LINES.to_excel(stream, index=False, engine="openpyxl")
    monkeypatch.setattr("jaxwf.reading.workbooks.LARGE_XLSX", 0)
    check(file, **SUM)
    assert read_history(Path(__file__).parent / "stored" / "sales.xls").values.tolist() == list(range(700, 400, -50))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (MONTHLY.to_frame().to_html().encode("utf-16"), "HTML"),
        (b'<?xml version="1.0"?>\n<Workbook/>', "is XML"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (b"PAR1 and no more", "not a readable Parquet"),
        (ods([["x"] * 200], 'table:number-rows-repeated="1000000"'), "far outside|cells, the limit"),
    ],
    ids=["html", "xml", "xls", "parquet", "a small ods of many cells"],
)
def test_what_a_file_really_is(tmp_path, content, words):
    (tmp_path / "export.xls").write_bytes(content)
    asks(tmp_path / "export.xls", words)


def test_cells_in_the_last_column(tmp_path):
    book = openpyxl.Workbook()
    book.active.cell(1, 16_384, "x")
    book.save(tmp_path / "wide.xlsx")
    asks(tmp_path / "wide.xlsx", "column 16,384")


ASKED = RANDOM.integers(4, 15, 60)
LOG = pd.DataFrame(
    {
        "Date": pd.date_range("2022-01-03", periods=60, freq="7D"),
        "Requested": ASKED,
        "Received": RANDOM.binomial(ASKED, 0.75),
    }
)
NUMBER = np.concatenate([np.arange(count) for count in ASKED])
WORKERS = LOG.loc[LOG.index.repeat(ASKED)].reset_index(drop=True).assign(Worker=[f"W{own}" for own in NUMBER])
WORKERS["Received"] = (WORKERS["Received"] > NUMBER).astype(int)
HALVES = pd.concat([LOG.assign(Received=LOG["Received"] // 2), LOG.assign(Received=(LOG["Received"] + 1) // 2)])
HALVES = HALVES.sort_index(kind="stable", ignore_index=True).assign(Agency=["North", "South"] * len(LOG))


def check_log(table, true=LOG, **options):
    log = read_log(table, **options)
    assert (log.requested.tolist(), log.received.tolist()) == (true["Requested"].tolist(), true["Received"].tolist())
    assert not log.cautions
    assert log.account["rows_read"] == len(table)


@pytest.mark.parametrize(
    "table",
    [
        WORKERS,
        WORKERS.assign(Requested=1),
        WORKERS.assign(Requested=WORKERS["Requested"].where(NUMBER == 0)),
        WORKERS.assign(Date=WORKERS["Date"].where(NUMBER == 0), Requested=WORKERS["Requested"].where(NUMBER == 0)),
        WORKERS.assign(Received=WORKERS["Received"].map({1: "Yes", 0: "No"})).drop(columns="Requested"),
        WORKERS.assign(Attended=WORKERS["Received"] > 0)[["Worker", "Date", "Attended"]],
        WORKERS.assign(Date=WORKERS["Date"] + pd.to_timedelta(NUMBER + 400, "min")),
    ],
    ids=["repeated", "one each", "once", "date once", "words", "attended", "clocking in"],
)
def test_a_row_for_each_worker(table):
    check_log(table)


def test_a_row_for_each_agency_or_shift():
    asks(HALVES, "same date.*--duplicates same", read_log)
    check_log(HALVES, duplicates="same")
    assert len(read_log(HALVES, duplicates="separate").requested) == len(HALVES)
    assert read_log(HALVES, where="Agency=North").received.tolist() == (LOG["Received"] // 2).tolist()
    shifts = HALVES.assign(Requested=np.column_stack([ASKED // 2, ASKED - ASKED // 2]).ravel())
    check_log(shifts.rename(columns={"Agency": "Shift"}))
    assert "--duplicates" in read_log(shifts.drop(columns="Agency")).cautions[0]


def test_agencies_that_differ_are_pointed_out():
    log = LOG.assign(Agency=["North", "South"] * 30)
    check_log(log)
    poor = log.assign(Received=log["Received"] // np.tile([1, 3], 30))
    assert "South sends" in read_log(poor).cautions[0]


def test_empty_cells_that_may_mean_nobody():
    crews = LOG.assign(Received=ASKED * (np.arange(60) % 4 != 1))
    blanks = crews.replace(0, np.nan)
    asks(blanks, "empty cell.*--missing zero", read_log)
    check_log(blanks, crews, missing="zero")
    check_log(blanks, blanks.dropna(), missing="skip")


@pytest.mark.parametrize("order", [1, -1])
def test_requests_that_are_still_to_come(order):
    ahead = LOG.assign(Received=LOG["Received"].where(LOG.index < 54, 0))[::order]
    asks(ahead, "last 6 requests.*--pending", read_log)
    check_log(ahead, LOG[:54][::order], pending="skip")
    check_log(ahead, ahead, pending="keep")


@pytest.mark.parametrize("label", ["%Y-%m", "%B", "%b %Y", "%Y-%m-%d"])
def test_a_total_under_each_month(label):
    log = LOG[:56]
    sums = log.groupby(log["Date"] + pd.offsets.MonthEnd(0))[["Requested", "Received"]].sum().reset_index()
    both = pd.concat([log.assign(shown=log["Date"].astype(str)), sums.assign(shown=sums["Date"].dt.strftime(label))])
    both = both.sort_values("Date", kind="stable").assign(Date=lambda own: own["shown"]).drop(columns="shown")
    check_log(both, log)


def test_a_law_whose_mean_is_not_the_logs():
    with pytest.warns(jaxwf.ScenarioWarning, match="50% of these requests would come, but in the log 7"):
        jaxwf.fit_supply(LOG, kind="uniform")
