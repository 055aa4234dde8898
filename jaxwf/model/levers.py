"""The optional tables that give a plant more to decide, or less room to do it in."""

from typing import Annotated, Any

from pydantic import PlainValidator

from jaxwf.model.table import LARGEST, MOST_WORKERS, Fraction, OptionalAmount, Table, by_period, number

MOST_OVERTIME = 2  # a day has three shifts
AS_FRACTION = "; write a share as a fraction, {0:g} for {0:.0%}"

Overtime = Annotated[Any, by_period(number(0, MOST_OVERTIME, hint=AS_FRACTION.format(0.25)), may_be_left_out=True)]
Heads = Annotated[Any, by_period(number(0, MOST_WORKERS, whole=True), may_be_left_out=True)]
Single = Annotated[float, PlainValidator(number(0, LARGEST))]


class Limits(Table):
    overtime: Overtime = None  # as a share of U
    storage: OptionalAmount = None  # units, above which stock costs `costs.overflow` too
    request: Heads = None  # the most temps that may be asked for


class End(Table):
    """f after the last period is short · (stock − x)⁺ − salvage · (x − stock)⁺."""

    stock: Single = 0.0
    short: Single = 0.0
    salvage: Single = 0.0


class Service(Table):
    fill_rate: Annotated[float, PlainValidator(number(0, 1, above=True, hint=AS_FRACTION.format(0.98)))]


class Staffing(Table):
    attrition: Fraction = 0.0  # the chance that a worker leaves at the end of a period
