"""The optional tables that give a plant more to decide, or less room to do it in."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from jaxwf.model.errors import FieldError
from jaxwf.model.table import LARGEST, MOST_WORKERS, Fraction, OptionalAmount, Table, Workers, by_period, each, number

MOST_OVERTIME = 2  # a day has three shifts
AS_FRACTION = "; write a share as a fraction, {0:g} for {0:.0%}"

Overtime = Annotated[Any, by_period(number(0, MOST_OVERTIME, hint=AS_FRACTION.format(0.25)), may_be_left_out=True)]
Heads = Annotated[Any, by_period(number(0, MOST_WORKERS, whole=True), may_be_left_out=True)]
Single = Annotated[float, PlainValidator(number(0, LARGEST))]


class Limits(Table):
    overtime: Overtime = None  # as a share of U
    storage: OptionalAmount = None  # units, above which stock costs `costs.overflow` too
    request: Heads = None  # the most temps that may be asked for
    production: OptionalAmount = None  # the most units that can be made in a period, overtime included


class End(Table):
    """f after the last period is short · (stock − x)⁺ − salvage · (x − stock)⁺."""

    stock: Single = 0.0
    short: Single = 0.0
    salvage: Single = 0.0


class StockCost(Table):
    """Each period also costs the line through these points, at its closing stock. The end segments go on."""

    stock: Annotated[Any, PlainValidator(lambda points: each(number(-LARGEST, LARGEST), points))]
    cost: Annotated[Any, PlainValidator(lambda points: each(number(0, LARGEST), points))]

    @model_validator(mode="after")
    def _is_a_line(self) -> Self:
        if len(self.stock) < 2:
            raise FieldError({"stock": "needs two points or more"})
        if len(self.cost) != len(self.stock):
            raise FieldError(
                {"cost": f"has {len(self.cost)} entries, but stock has {len(self.stock)}; give one for each"}
            )
        for before, after in pairwise(self.stock):
            if after <= before:
                raise FieldError({"stock": f"must rise from point to point, but {after:g} follows {before:g}"})
        for end, inner, where in (0, 1, "below"), (-1, -2, "above"):
            if self.cost[end] < self.cost[inner]:
                fault = f"goes on falling {where} a stock of {self.stock[end]:g}, and would drop below 0"
                raise FieldError({"cost": f"{fault}; add a point {where} that one, with the same cost"})
        return self

    def lists(self) -> dict[str, int]:
        return {}


class Service(Table):
    fill_rate: Annotated[float, PlainValidator(number(0, 1, above=True, hint=AS_FRACTION.format(0.98)))]


class Staffing(Table):
    attrition: Fraction = 0.0  # the chance that a worker leaves at the end of a period


def _true_or_false(value: Any) -> bool:
    known = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}
    if (text := str(value).strip().lower()) not in known:
        raise ValueError(f"must be true or false, not {value!r}")
    return known[text]


LeadTime = Annotated[int, PlainValidator(number(0, 1, whole=True, hint="; a longer lead time cannot be stated"))]


class Timing(Table):
    """The order of events in a period."""

    demand_known: Annotated[bool, PlainValidator(_true_or_false)] = False  # before production
    lead_time: LeadTime = 0  # 1 if temps are requested before the latest demand is seen
    booked: Workers = None  # the temps who have already been requested for period 1
