"""A record of the units that a plant really made."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.table import is_list
from jaxwf.reading.account import Account
from jaxwf.reading.cells import key, text
from jaxwf.reading.history import History, read_history
from jaxwf.reading.sheets import SheetOptions, naming, read_sheet

_MADE = re.compile(r"((actual|units)[ _])?(production|produced|made|output)")
TITLE_ROWS = 10  # at most, above the header
MEND = "Give a table with a row for each period, its date, and the units made in a column named production"


def _without_flags(message: str) -> str:
    """The reader's advice is for `jaxwf fit demand`."""
    return re.sub(r"[.;,] [^.;]*--[a-z].*", "", message, flags=re.DOTALL).rstrip(".")


def _history(source: Any, sales: History) -> History:
    with naming(source):
        headings = [
            text(cell) for row in read_sheet(source, SheetOptions(), Account()).rows[:TITLE_ROWS] for cell in row
        ]
    column = next((heading for heading in headings if _MADE.fullmatch(key(heading))), None)
    return read_history(source, column=column, calendar=sales.calendar)


def read_output(source: Any, sales: History, periods: range) -> np.ndarray:
    """In these periods of a sales history. Figures without dates are taken to end with the last of them."""
    if is_list(source) and not isinstance(source, pd.Series | pd.DataFrame):
        source = pd.Series(source, name="production")
    try:
        made = _history(source, sales)
    except ScenarioError as error:
        raise ScenarioError(f"actual: {_without_flags(str(error))}. {MEND}") from None
    for caution in made.cautions:
        warnings.warn(f"actual: {_without_flags(caution)}", ScenarioWarning, stacklevel=2)
    places = np.array(periods) - periods.stop + len(made.values)
    if made.periods and made.first is not None and sales.first is not None:
        by_name = {made.name(place): place for place in range(len(made.values))}
        places = np.array([by_name.get(sales.name(period), -1) for period in periods])
    units = np.where(places >= 0, made.values[places.clip(0)], np.nan)
    if np.isnan(units).any():
        missing = sales.name(periods[np.isnan(units).argmax()])
        raise ScenarioError(f"actual: has no figure for {missing}; add it, or go back fewer periods")
    return units
