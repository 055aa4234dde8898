"""Any file of records, or a pandas object, as a sheet. The format is told from the bytes, and never from the name."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import Table, one_of, optional
from jaxwf.reading.account import Account
from jaxwf.reading.cells import MOST_CELLS, Sheet, listing, sheet_of, text, too_many_cells
from jaxwf.reading.text import code_page, decode, known_encoding, read_bytes
from jaxwf.reading.workbooks import MOST_UNPACKED, OLD_EXCEL, ZIP, read_workbook

MOST_BYTES = 50_000_000
PARQUET = b"PAR1"
_HTML = re.compile(
    r"\s*(MIME-Version:|(<\?xml[^>]*>\s*)?<(!doctype html|html|table|head|meta|body|style|div|!--))", re.I
)
_XML = re.compile(r"\s*<(\?xml|(\w+:)?Workbook)", re.IGNORECASE)

Name = Annotated[str | None, optional(text)]


class SheetOptions(Table):
    sheet: Name = None
    decimal: Annotated[str | None, one_of("point", "comma")] = None
    encoding: Annotated[str | None, optional(known_encoding)] = None
    hidden: Annotated[str | None, one_of("keep", "skip")] = None


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Puts the file's name in front of any error."""
    if not isinstance(source, str | PathLike | pd.Series | pd.DataFrame):
        raise ScenarioError(f"expected a file's path, a pandas Series or a DataFrame, not {type(source).__name__}")
    try:
        yield
    except ScenarioError as error:
        name = str(source) if isinstance(source, str | PathLike) else "data"
        raise ScenarioError(f"{name}: {str(error).removeprefix(name + ': ')}") from None


def _from_text(content: str) -> Sheet:
    if "\0" in content:
        raise ScenarioError("is not text, a workbook or Parquet; save it as CSV or xlsx")
    for pattern, kind in (_HTML, "a web page (HTML)"), (_XML, "XML"):
        if pattern.match(content):
            raise ScenarioError(f"is {kind}, whatever its name says; open it in a spreadsheet, and save it as xlsx")
    # A comma may also be a decimal mark, so any other delimiter that most lines have comes first.
    lines = [re.sub(r'"[^"]*"', "", line) for line in content.split("\n", 2000)[:2000] if line.strip()]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    delimiter = next((mark for mark in "\t;|" if counts[mark] and counts[mark] >= 0.7 * max(counts.values())), ",")
    if stated := re.match(r'"?sep=(.)"?\n', content):
        delimiter = stated[1]
    try:
        return sheet_of(_csv_rows(content, delimiter), delimiter)
    except ScenarioError:
        raise
    except (csv.Error, ValueError) as error:
        raise ScenarioError(f"is not readable as CSV ({error}); look for an unclosed quote") from None


def _csv_rows(content: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    last = 0
    for row in reader:
        if reader.line_num > last + 2 and any(cell.count("\n") > 2 and cell.count(delimiter) > 2 for cell in row):
            raise ScenarioError(
                f"a quote that is never closed swallows the lines up to row {reader.line_num}; close or remove it"
            )
        last = reader.line_num
        yield last, row


def _period(period: pd.Period) -> Any:
    return str(period) if period.freqstr.startswith(("M", "Q-DEC")) else period.start_time


def _from_pandas(data: pd.Series | pd.DataFrame) -> Sheet:
    frame = data.to_frame("demand" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    if frame.size > MOST_CELLS:
        raise too_many_cells()
    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)

    rows = [frame.columns.tolist(), *frame.astype(object).values.tolist()]
    return sheet_of(enumerate([_period(own) if type(own) is pd.Period else own for own in row] for row in rows))


def _from_parquet(raw: bytes) -> Sheet:
    try:
        from pyarrow import parquet
    except ImportError:
        raise ScenarioError('is Parquet, which needs the parquet extra: pip install "jaxwf[parquet]"') from None
    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        fits = about.num_rows * about.num_columns <= MOST_CELLS and unpacked <= MOST_UNPACKED
        frame = file.read().to_pandas() if fits else None
    except Exception as error:  # damage shows in the metadata, the pages or the conversion
        raise ScenarioError(f"is not a readable Parquet file ({type(error).__name__}); export it again") from None
    if frame is None:
        raise too_many_cells()
    for column in file.schema:  # by convention such a timestamp is in UTC, though it does not say so
        if column.physical_type == "INT96" and column.name in frame and frame[column.name].dt.tz is None:
            frame[column.name] = frame[column.name].dt.tz_localize("UTC")
    return _from_pandas(frame)


def _sheet(source: Any, sheet: str | None, encoding: str | None, names: Iterable[str]) -> Sheet:
    if isinstance(source, pd.Series | pd.DataFrame):
        return _from_pandas(source)
    raw = read_bytes(Path(source), MOST_BYTES)
    if raw.startswith(PARQUET):
        return _from_parquet(raw)
    if not raw.startswith((ZIP, OLD_EXCEL)):
        page = encoding or code_page(raw, names)
        notes = [f"Read the text as {page}; --encoding changes that."] if page and not encoding else []
        return _from_text(decode(raw, page))._replace(notes=tuple(notes))
    pages = read_workbook(raw, sheet)
    tables = {name: page for name, page in pages.items() if sum(len(row) - row.count("") > 1 for row in page.rows) > 1}
    tables = tables or {name: page for name, page in pages.items() if page.rows}
    if len(tables) > 1:
        raise ScenarioError(f"has several sheets with tables: {listing(list(tables))}. Choose one with --sheet")
    return next(iter(tables.values()), Sheet([], []))


def read_sheet(source: Any, options: SheetOptions, account: Account, names: Iterable[str] = ()) -> Sheet:
    """`names` are some that the file should hold, which help to tell its code page."""
    sheet = _sheet(source, options.sheet, options.encoding, names)
    account.notes += sheet.notes
    hidden = [place for place in sheet.places if place in sheet.hidden]
    if hidden and options.hidden is None:
        account.cautions.append(
            f"{len(hidden):,} rows are hidden or filtered out, such as {hidden[0]}, and were read all the same. Give "
            "--hidden skip to read only what the sheet shows, or --hidden keep"
        )
    if options.hidden != "skip":
        return sheet
    account.leave_out("as hidden", hidden)
    shown = [row for row, place in enumerate(sheet.places) if place not in sheet.hidden]
    return sheet._replace(rows=[sheet.rows[row] for row in shown], places=[sheet.places[row] for row in shown])
