"""A plan's periods, which are counted from its first, and their names."""

import re

from jaxwf.model.periods import period_named
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import checked


def period_name(scenario: Scenario, period: int) -> str:
    """Of a plan's period, which is counted from 1. A month or a quarter with a year gets the year that it falls in."""
    count = scenario.periods
    laps, entry = divmod(scenario.first_entry + period - 1, count)
    names = scenario.demand.names
    if names and count in (4, 12) and (dated := re.fullmatch(r"(\w{2,3}) (\d{4})", names[entry])):
        return f"{dated[1]} {int(dated[2]) + laps}"
    if not (names or scenario.first_entry):
        return f"Period {period}"
    cycle = (period - 1) // count
    return (names[entry] if names else f"Period {entry + 1}") + (f" (cycle {cycle + 1})" if cycle else "")


def period_number(scenario: Scenario, period: int | str) -> int:
    """From 1, at the plan's first period. A name may be cut short, as long as it fits only one period."""
    if not isinstance(period, str):
        return period
    names = scenario.demand.names or ()
    wanted = period.strip().lower()
    if wanted.lstrip("+-").isdecimal() and wanted not in (name.strip().lower() for name in names):
        return int(wanted)
    shown = [period_name(scenario, own).lower() for own in range(1, scenario.periods + 1)]
    if wanted in shown:
        return shown.index(wanted) + 1
    entry = checked("period", lambda own: period_named(own, names, scenario.periods), period)
    return (entry - scenario.first_entry) % scenario.periods + 1
