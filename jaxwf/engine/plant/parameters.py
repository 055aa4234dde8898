"""One scenario's prices, limits and facts about its laws.

Product is counted in *amounts*. An amount is one worker's output or, for a plant in whole units, one unit. A wage that
is paid for work, and not for being employed or reserved, is for each amount that the worker can make.

Every table is by stage. In a batch it has one more axis, for the scenario, after that.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce, wraps
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, namespace, whole_part, with_rows
from jaxwf.engine.plant.charges import ABOVE, BELOW, Charge, Line
from jaxwf.engine.plant.regime_chain import RegimeChain
from jaxwf.engine.positions import LabourPrices
from jaxwf.model.scenario import Costs

OPEN = -1  # a capacity that is left to the solver

PRICED = tuple(Costs.model_fields)
PRICES = (*(f"costs.{name}" for name in PRICED), "end.short", "end.salvage")
IN_UNITS = ("initial_inventory", "limits.storage", "end.stock", "limits.production")
AS_GIVEN = (
    *("permanent", "contracted", "discount", "limits.overtime", "service.fill_rate", "staffing.attrition"),
    *("attendance.permanent", "attendance.contracted"),
)
FIELDS = (*PRICES, *IN_UNITS, *AS_GIVEN)  # as a scenario names them
KINDS = ("permanent", "contracted", "temporary")  # of worker


class DemandFacts(NamedTuple):
    mean: Array
    variance: Array
    least: Array
    largest: Array


class AgencyFacts(NamedTuple):
    """In the amounts that the temps make."""

    most: Array  # that can come
    expected: Array  # the most that can be expected
    has_menus: Array  # 1 if some requests need a table
    whole_chance: Array  # that a request of `whole_least` or more is met in full; 0 if the law has no such requests
    whole_least: Array
    is_booked: Array  # 1 if the request has already been made


FACTS = (*(f"demand.{name}" for name in DemandFacts._fields), *(f"agency.{name}" for name in AgencyFacts._fields))
# The rows that follow the fields:
#   output.KIND         the amounts that one worker makes
#   unit                the units of product in an amount
#   demand, supply      the places of the period's laws in the host's list of them
#   stage_demand        and of the demand that the stage meets, which is the last period's if it is delayed
#   leak                1 − β, for a cycle's discount β
DERIVED = (*(f"output.{kind}" for kind in KINDS), "unit", "demand", "stage_demand", "supply", *FACTS, "leak")
ROWS = {path: row for row, path in enumerate((*FIELDS, *DERIVED))}


class Kind(NamedTuple):
    """What scenarios must share to be solved together."""

    chain: RegimeChain
    horizon: int  # 0 for none
    lost_sales: bool
    levers: tuple[str, ...]
    stock_cost: Line | None
    demand_known: bool = False
    books_ahead: bool = False  # whether temps have a lead time
    # Period 1 may differ from its like in later cycles. It then has an *opening regime*, which is the last one.
    stands_in_for: int | None = None  # the scenario's regime that the opening one is a copy of
    uneven_output: bool = False  # whether some worker makes more or less than one amount
    worker: int = 1  # about how many amounts a permanent worker makes

    @property
    def first_regime(self) -> int:
        """That of period 1 among the scenario's own. An opening regime stands in for it."""
        return self.chain.first if self.stands_in_for is None else self.stands_in_for

    @property
    def has_opening(self) -> bool:
        return self.stands_in_for is not None

    @property
    def has_line(self) -> bool:
        return "limits.production" in self.levers

    @property
    def demand_is_early(self) -> bool:
        """Whether a stage's demand comes before its production."""
        return self.demand_known or self.books_ahead

    @property
    def demand_is_delayed(self) -> bool:
        """Whether a stage begins just after the last period's production, when its temps are requested.

        It then meets that period's demand, and ends before its own. The request needs no place in the state.
        """
        return self.books_ahead and not self.demand_known

    @property
    def is_tabulated(self) -> bool:
        """Whether φ depends on the stock and on the workers present, and not only on their sum."""
        return self.has_line or self.books_ahead

    @property
    def stock_may_be_negative(self) -> bool:
        """With lost sales, it is so between a demand that is known and the production for it."""
        return not self.lost_sales or self.demand_known


class Source(NamedTuple):
    """A kind of labour as a period's decision sees it, in the amounts that it makes."""

    wage: Array  # beyond the payroll
    most: Array  # that can come
    expected: Array  # the most that can be expected


@dataclass(frozen=True)
class Parameters:
    kind: Kind
    table: Array  # [row, stage]: those of `ROWS`, and then `weights_by_regime`
    derived: dict = field(default_factory=dict, init=False, repr=False, compare=False)  # see `once`

    def __getitem__(self, path: str) -> Array:
        return self.table[ROWS[path]]

    @property
    def xp(self) -> Any:
        """NumPy or JAX's, whichever holds the table."""
        return namespace(self.table)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """With other prices, limits or capacities. The discount and the laws cannot be changed this way."""
        table = with_rows(self.table, {ROWS[path]: values for path, values in changes.items()})
        return self if table is self.table else replace(self, table=table)

    def staffed(self, permanent: Array, contracted: Array) -> Self:
        """With staffing, U is not a choice to be tried, and stays as it is."""
        return self.changed({"contracted": contracted} | ({} if self.staffing else {"permanent": permanent}))

    @property
    def prices(self) -> Array:
        return self.table[: len(PRICES)]

    @property
    def permanent(self) -> Array:
        return self["permanent"][0].astype(int)

    @property
    def contracted(self) -> Array:
        return self["contracted"][0].astype(int)

    @property
    def discount(self) -> Array:
        return self["discount"][0]

    @property
    def start(self) -> Array:
        return self["initial_inventory"][0]

    @property
    def unit(self) -> Array:
        return self["unit"][0]

    @property
    def line(self) -> Array:
        """By stage: the most that can be made."""
        return self["limits.production"]

    def output(self, kind: str) -> Array:
        """By stage: what one worker of a kind makes."""
        return self[f"output.{kind}"]

    def per_amount(self, kind: str) -> Array:
        """That output, to divide by. It is 1 where nothing is made."""
        return self.output(kind) + (self.output(kind) == 0)

    @property
    def chain(self) -> RegimeChain:
        return self.kind.chain

    @property
    def horizon(self) -> int:
        return self.kind.horizon

    @property
    def periods(self) -> int:
        """Of a cycle."""
        return self.chain.periods

    @property
    def regimes(self) -> int:
        return len(self.chain)

    @property
    def staffing(self) -> bool:
        return "staffing" in self.kind.levers

    @property
    def average(self) -> Array:
        """Whether the cost is per period."""
        return (self.discount == 1) & (self.horizon == 0)

    @property
    def has_salvage(self) -> Array:
        return self["end.salvage"][0] > 0

    def over_time(self, table: Array) -> Array:
        """A table over the cycle's stages, for every stage of a horizon. It may have further axes in front."""
        axis = 1 - self.table.ndim
        stages = (self.horizon or self.periods) * self.regimes
        if table.shape[axis] == stages:
            return table
        return self.xp.take(table, np.arange(stages) % table.shape[axis], axis=axis)

    def by_period(self, table: Array) -> Array:
        """[period, regime], from a table by stage."""
        return table.reshape(-1, self.regimes, *table.shape[1:])

    @property
    def demand(self) -> DemandFacts:
        return DemandFacts(*(self[f"demand.{name}"] for name in DemandFacts._fields))

    @property
    def agency(self) -> AgencyFacts:
        return AgencyFacts(*(self[f"agency.{name}"] for name in AgencyFacts._fields))

    def labour(self, staff: Any = None) -> dict[str, Source]:
        """With this many permanent workers. By default that is U or, with staffing, any number."""
        if staff is None:
            staff = UNLIMITED if self.staffing else self.permanent
        free = 0 * self["costs.permanent"]
        permanent = self.output("permanent") * staff
        overtime = self.output("permanent") * whole_part(self["limits.overtime"] * staff)
        contracted = self.output("contracted") * self["contracted"]
        agency = self.agency
        return {
            "permanent": Source(wage=free, most=permanent, expected=self["attendance.permanent"] * permanent),
            "overtime": Source(wage=self["costs.overtime"], most=overtime, expected=overtime),
            "contracted": Source(
                wage=self["costs.utilization"], most=contracted, expected=self["attendance.contracted"] * contracted
            ),
            "temporary": Source(wage=self["costs.temporary"], most=agency.most, expected=agency.expected),
        }

    @property
    def labour_prices(self) -> LabourPrices:
        return LabourPrices(call=self["costs.utilization"], request=self["costs.request"], temp=self["costs.temporary"])

    def most_made(self, staff: Any = None) -> Array:
        """By all kinds of labour together."""
        return self.xp.minimum(reduce(add, (source.most for source in self.labour(staff).values())), self.line)

    @property
    def charges(self) -> list[Charge]:
        """The cost of a period's closing stock, which counts a lost sale as below 0."""
        zero = 0 * self["costs.holding"]
        charges = [
            Charge(name="holding", price=self["costs.holding"], level=zero, line=ABOVE),
            Charge(name="backorder", price=self["costs.backorder"], level=zero, line=BELOW),
        ]
        if "limits.storage" in self.kind.levers:
            storage = self["limits.storage"]
            charges.append(Charge(name="overflow", price=self["costs.overflow"], level=storage, line=ABOVE))
        if self.kind.stock_cost:
            charges.append(Charge(name="stock_cost", price=zero + 1, level=zero, line=self.kind.stock_cost))
        return charges

    def charged_beyond(self, side: int) -> Array:
        """The charges for one more unit, far out on that side."""
        return reduce(add, (charge.price * charge.line.beyond(side) for charge in self.charges))

    def end_value(self, stock: np.ndarray) -> Array:
        """By stock: f after the horizon."""
        wanted, short, salvage = (self[f"end.{name}"][0, ..., None] for name in ("stock", "short", "salvage"))
        surplus = stock - wanted
        return -surplus * self.xp.where(surplus > 0, salvage, short)

    @property
    def leak(self) -> Array:
        """1 − β, where β = αᴾ is the discount over a cycle."""
        return self["leak"][0]

    @property
    def cost_per_cycle(self) -> Array:
        """What one unit of money in every cycle, or once over a horizon, adds to the cost."""
        if self.horizon:
            return self.xp.ones_like(self.leak)
        return 1 / self.xp.where(self.average, self.periods, self.leak)

    @property
    def weights_by_regime(self) -> Array:
        """[first regime, stage]: how much a payment in that stage of every cycle adds to the cost."""
        return self.table[len(ROWS) :]

    @property
    def weights(self) -> Array:
        """The same from the regime that the plan starts in."""
        return self.weights_by_regime[self.chain.first]

    def total(self, payments: Array) -> Array:
        """What these payments by stage, in every cycle, add to the cost."""
        return (self.weights * payments).sum(0)

    @property
    def wage_rates(self) -> Array:
        """[U or V]: what one worker adds to the cost whatever the plant does."""
        permanent = self.total(self["costs.permanent"]) * (not self.staffing)
        return self.xp.stack([permanent, self.total(self["costs.reservation"])])

    @property
    def wages(self) -> Array:
        """The cost less those wages is the *operating cost*."""
        for_permanent, for_contracted = self.wage_rates
        return for_permanent * self["permanent"][0] + for_contracted * self["contracted"][0]


def once(function: Callable[[Parameters], Array]) -> Callable[[Parameters], Array]:
    """Keeps a function's result with the parameters, as `cached_property` does."""

    @wraps(function)
    def kept(plant: Parameters) -> Array:
        if function.__name__ not in plant.derived:
            plant.derived[function.__name__] = function(plant)
        return plant.derived[function.__name__]

    return kept
