"""A scenario: everything that is known about the plant, checked once and frozen."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from jaxwf.model import regimes as regime_paths
from jaxwf.model.demand import DEMAND_LAWS, Demand
from jaxwf.model.display import Displayed
from jaxwf.model.errors import FieldError, ScenarioError, suggest
from jaxwf.model.levers import End, Limits, Service, Staffing, StockCost, Timing
from jaxwf.model.periods import aligned, period_named, with_lists
from jaxwf.model.productivity import Productivity
from jaxwf.model.regimes import Regimes
from jaxwf.model.supply import SUPPLY_LAWS, Supply
from jaxwf.model.table import (
    LARGEST,
    MOST_PERIODS,
    Amount,
    Fraction,
    OptionalAmount,
    Table,
    Workers,
    checked,
    folded,
    is_list,
    law_of,
    number,
    optional,
    times,
    word,
)

FORMAT = 1
LONGEST_HORIZON = 10_000
LONGEST_CURRENCY = 20
LARGEST_DEMAND = 1_000_000  # workers' output in one period

SCALE = ".scale"
# Lists and numbers that mean nothing if they are varied as one amount.
NOT_AMOUNTS = (
    "first_period",
    "demand.pmf",
    "demand.names",
    "demand.overridden",
    "supply.table",
    "supply.largest_seen",
    "regimes.names",
    "regimes.transition",
    "timing.demand_known",
    "timing.lead_time",
)

OPTIONAL_TABLES: dict[str, type[Table]] = {
    "limits": Limits,
    "end": End,
    "stock_cost": StockCost,
    "service": Service,
    "staffing": Staffing,
    "timing": Timing,
    "regimes": Regimes,
}

Criterion = Literal["horizon", "discounted", "average"]


def own_path(path: str) -> str:
    """Within its regime, for a field that a regime changes."""
    return ".".join(path.split(".")[-2:]) if path.startswith("regimes.changes.") else path


def is_numeric(path: str, value: Any) -> bool:
    return own_path(path) not in NOT_AMOUNTS and (is_list(value) or not isinstance(value, str | Table | Mapping))


def _shortage(value: Any) -> str:
    if word(value) not in ("backorder", "lost"):
        raise ValueError(f'must be "backorder" or "lost", not {value!r}')
    return word(value)


def _currency(value: Any) -> str:
    if not isinstance(value, str) or not 0 < len(value.strip()) <= LONGEST_CURRENCY:
        raise ValueError(f'must be a short name or a symbol in quotes, such as "EUR", not {value!r}')
    return value.strip()


def _name_or_number(value: Any) -> int | str:
    return value if isinstance(value, str) else number(1, MOST_PERIODS, whole=True)(value)


class Costs(Table):
    permanent: Amount  # c_p, per worker and period
    reservation: OptionalAmount = None  # c_r, per contracted worker and period
    utilization: OptionalAmount = None  # c_u, per contracted worker who is called and comes
    temporary: OptionalAmount = None  # c_tw, per temp who arrives
    holding: Amount  # h, per unit in stock at the end of a period
    backorder: OptionalAmount = None  # b, per unit short at the end of a period; or a fill-rate target
    production: Amount = 0.0  # per unit made
    setup: Amount = 0.0  # per period with any production
    request: Amount = 0.0  # per period with a request for temps
    overtime: OptionalAmount = None  # per worker's output that is made in overtime
    overflow: OptionalAmount = None  # per unit in stock above the storage limit
    hire: OptionalAmount = None  # per head
    dismiss: OptionalAmount = None


class Attendance(Table):
    permanent: Fraction = 1.0
    contracted: Fraction = 1.0


class Scenario(Table, Displayed):
    """A plant, its market and its costs. The fields are those of a scenario file; tables may be given as dicts.

    >>> costs = dict(permanent=2.5, reservation=0.6, utilization=2.4, temporary=3.5, holding=1, backorder=50)
    >>> scenario = Scenario(demand={"kind": "poisson", "mean": [10, 15]}, supply={"kind": "uniform"}, costs=costs)
    >>> scenario.periods, scenario.replace({"costs.backorder": 5}).costs.backorder
    (2, 5.0)
    """

    name: Annotated[str | None, optional(str)] = None
    currency: Annotated[str | None, optional(_currency)] = None
    discount: Annotated[float, PlainValidator(number(0, 1, above=True, hint="; a rate of 1% is 0.99"))] = 1.0
    horizon: Annotated[int | None, optional(number(1, LONGEST_HORIZON, whole=True))] = None
    first_period: Annotated[int | str | None, optional(_name_or_number)] = None
    initial_inventory: Annotated[float, PlainValidator(number(-LARGEST, LARGEST))] = 0.0
    permanent: Workers = None
    contracted: Workers = None
    shortage: Annotated[str, PlainValidator(_shortage)] = "backorder"
    demand: Annotated[Demand, law_of(Demand, DEMAND_LAWS)]
    supply: Annotated[Supply, law_of(Supply, SUPPLY_LAWS)]
    costs: Costs
    attendance: Attendance = Field(default_factory=Attendance)
    productivity: Productivity = Field(default_factory=Productivity)
    limits: Limits | None = None
    end: End | None = None
    stock_cost: StockCost | None = None
    service: Service | None = None
    staffing: Staffing | None = None
    timing: Timing | None = None
    regimes: Regimes | None = None

    def __init__(self, /, **fields: Any) -> None:
        fields = folded(fields)
        if (start := fields.pop("lists_start", None)) is not None:
            fields = aligned(fields, start)
        costs = fields.get("costs")
        if isinstance(costs, Mapping | Table) and folded(dict(costs)).get("temporary") is None:
            fields.setdefault("supply", {"kind": "none"})
        super().__init__(**with_lists(fields))

    @classmethod
    def from_dict(cls, tree: Mapping[str, Any]) -> Self:
        """The scenario that a file's tree describes. Its `[sweep]` and `[contracts]` tables are left aside."""
        if not isinstance(tree, Mapping):
            raise ScenarioError("a scenario is a table with demand, supply and costs; see `jaxwf example seasonal`")
        fields = folded(tree)
        fields.pop("sweep", None)
        fields.pop("contracts", None)
        version = fields.pop("format", FORMAT)
        if version != FORMAT and str(version).strip() != str(FORMAT):
            raise FieldError({"format": f"this jaxwf reads format {FORMAT}, not {version!r}; upgrade jaxwf"})
        return cls(**fields)

    def to_dict(self) -> dict[str, Any]:
        """The tree that `from_dict` reads back."""
        return {"format": FORMAT} | super().to_dict()

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with the fields at these dotted paths changed. `.scale` after a path multiplies that field."""
        return type(self)(**self._changed(changes))

    def with_cycle(self, periods: int) -> Self:
        """The same plant with a cycle of so many periods, if it has no list of its own to give it one."""
        if self.periods > 1 or periods == 1:
            return self
        return self.replace({"costs.holding": np.resize(self.costs.holding, periods).tolist()})

    def law(self, name: str, changes: Mapping[str, Any]) -> Any:
        """The demand or the supply after these changes, checked by itself."""
        check = {"demand": law_of(Demand, DEMAND_LAWS), "supply": law_of(Supply, SUPPLY_LAWS)}[name].func
        return checked(name, check, with_lists(self._changed(changes))[name])

    def _changed(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        changes = folded(changes)
        factors = {path: changes.pop(path) for path in list(changes) if path.endswith(SCALE)}
        fields = self._with_values(dict(self), changes)
        if factors:
            fields = with_lists(fields)
        for path, factor in factors.items():
            field = path.removesuffix(SCALE)
            fields = self._with_values(fields, {field: self._scaled(fields, field, factor)})
        return fields

    def _scaled(self, fields: dict[str, Any], path: str, factor: Any) -> Any:
        factor = checked(path + SCALE, number(0, LARGEST), factor)
        table, _, name = path.partition(".")
        value = fields.get(table)
        if name and isinstance(value, Table | Mapping):
            own = folded(dict(value))
            value = (dict(Regimes(**own).entries()) if table == "regimes" else own).get(name)
        elif name:
            value = None
        if value is None:
            self.get(path)
            raise FieldError({path + SCALE: f"{path} is left out, so there is nothing to multiply; set it"})
        if not is_numeric(path, value):
            raise FieldError({path + SCALE: f"{path} is not a number or a list of them, so it cannot be multiplied"})
        return checked(path, partial(times, factor), value)

    @staticmethod
    def _with_values(fields: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
        for path, value in sorted(changes.items(), key=lambda change: change[0].count(".")):
            table, _, name = path.partition(".")
            old = {} if table in OPTIONAL_TABLES and fields[table] is None else fields.get(table)
            if not name or not isinstance(old, Table | Mapping):
                fields[path] = value
            elif table == "regimes":
                fields[table] = regime_paths.changed(folded(dict(old)), name, value)
            elif table == "service" and value is None:
                fields[table] = None
            elif value is not None or fields[table] is not None:
                fields[table] = folded(dict(old)) | {name: value}
        return fields

    def get(self, path: str) -> Any:
        """The value at a dotted path, or None if it is left out. A field's `.scale` is 1."""
        if path.endswith(SCALE):
            self._scaled(dict(self), path.removesuffix(SCALE), 1)
            return 1.0
        table, dot, name = path.partition(".")
        owner = vars(self).get(table) if dot else self
        if isinstance(owner, Table) and (name or table) in vars(owner):
            return getattr(owner, name or table)
        if isinstance(owner, Regimes) and name in (entries := dict(owner.entries())):
            return entries[name]
        if table in OPTIONAL_TABLES and name in OPTIONAL_TABLES[table].model_fields:
            return None
        raise FieldError({path: f"no such field; {suggest(path, self.paths())}"})

    @property
    def by_regime(self) -> tuple["Scenario", ...]:
        """The scenario as it is in each regime, or itself if it has none."""
        return _by_regime(self) if self.regimes else (self,)

    @property
    def periods(self) -> int:
        """The length of the cycle."""
        return max(self.lists().values(), default=1)

    @property
    def demand_known(self) -> bool:
        """Whether a period's demand is seen before its production."""
        return bool(self.timing and self.timing.demand_known)

    @property
    def books_ahead(self) -> bool:
        """Whether temps have a lead time."""
        return bool(self.timing and self.timing.lead_time)

    @property
    def has_contract_prices(self) -> bool:
        return self.costs.reservation is not None and self.costs.utilization is not None

    @property
    def first_entry(self) -> int:
        """The place in the lists, from 0, of the plan's period 1."""
        return 0 if self.first_period is None else self._entry_of(self.first_period)

    def _entry_of(self, period: int | str) -> int:
        return period_named(period, self.demand.names or (), self.periods)

    @property
    def criterion(self) -> Criterion:
        """What `cost` means: the total over a horizon, the discounted total for ever, or the mean per period."""
        return "horizon" if self.horizon else "discounted" if self.discount < 1 else "average"

    def lists(self) -> dict[str, int]:
        inner = {f"{name}.{key}": size for name, table in self._tables() for key, size in table.lists().items()}
        for place, name in enumerate(self.regimes.names if self.regimes else ()):
            own = self.by_regime[place].lists().items()
            inner |= {f"regimes.changes.{name}.{path}": size for path, size in own if inner.get(path) != size}
        return inner | super().lists()

    def _tables(self) -> list[tuple[str, Table]]:
        return [(name, value) for name, value in self if isinstance(value, Table)]

    def paths(self) -> list[str]:
        """The dotted path of every field."""
        tables = OPTIONAL_TABLES | {name: type(table) for name, table in self._tables()}
        inner = (f"{name}.{key}" for name, table in tables.items() for key in table.model_fields)
        return [
            *dict(self),
            *inner,
            *(f"regimes.{path}" for path, _ in (self.regimes.entries() if self.regimes else ())),
        ]

    @classmethod
    def _advice(cls, key: str) -> str:
        if key in Costs.model_fields:
            return f"did you mean 'costs.{key}'?"
        return suggest(key, [*cls.model_fields, "lists_start", "sweep", "contracts", "format"])

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if faults := _missing_or_stray(self):
            raise FieldError(faults)
        lengths = self.lists()
        if len(set(lengths.values())) > 1:
            sizes = ", ".join(f"{path} has {size}" for path, size in lengths.items())
            raise ValueError(f"lists must share one length, one entry per period, but {sizes}")
        if self.first_period is not None:
            checked("first_period", self._entry_of, self.first_period)
        if faults := _timing_faults(self):
            raise FieldError(faults)
        if fault := stock_fault(self.initial_inventory, self.shortage, self.productivity.unit):
            raise FieldError({"initial_inventory": fault})
        for period in range(max(self.demand.lists().values(), default=1)):
            law = self.demand.at(period)
            try:
                law.check(self.productivity.unit)
            except FieldError as error:
                raise FieldError({f"demand.{key}": text for key, text in error.faults.items()}) from None
            workers = law.level() / self.productivity.usual_output
            if workers > LARGEST_DEMAND:
                raise FieldError(
                    {
                        "demand.mean": f"needs {workers:,.0f} workers in a period, past the limit of "
                        f"{LARGEST_DEMAND:,}; set productivity.output to the units that one worker makes"
                    }
                )
        return self


def _is_positive(value: Any) -> bool:
    return any(value) if isinstance(value, tuple) else bool(value)


def _missing_or_stray(scenario: Scenario) -> dict[str, str]:
    """The fields that need another, or rule it out."""
    costs, limits, faults = scenario.costs, scenario.limits, {}
    for name in "reservation", "utilization":
        if getattr(costs, name) is None and scenario.contracted != 0:
            faults[f"costs.{name}"] = "is missing; add it, or set contracted = 0 if there is no contract"
    if costs.temporary is None and scenario.supply.kind != "none":
        faults["costs.temporary"] = "is missing; add it, or leave [supply] out if there are no temps"
    if scenario.service and costs.backorder is not None:
        faults["service.fill_rate"] = "stands in place of costs.backorder; give only one of them"
    if not scenario.service and costs.backorder is None:
        faults["costs.backorder"] = "is missing; add it, or a target such as service.fill_rate = 0.98"
    if limits and _is_positive(limits.overtime) and costs.overtime is None:
        faults["costs.overtime"] = "is missing, and limits.overtime needs it; add the cost of one worker's output"
    if limits and limits.storage is not None and costs.overflow is None:
        faults["costs.overflow"] = "is missing, and limits.storage needs it; add the cost of a unit above the limit"
    if scenario.end and not scenario.horizon:
        faults["end"] = "needs a horizon; set horizon to the number of periods, or remove [end]"
    for name in ("hire", "dismiss"):
        if not scenario.staffing and _is_positive(getattr(costs, name)):
            faults[f"costs.{name}"] = "needs a [staffing] table, which may be empty; add that, or remove the cost"
    return faults


def _timing_faults(scenario: Scenario) -> dict[str, str]:
    if scenario.books_ahead and not scenario.demand_known and (scenario.regimes or scenario.staffing):
        table = "regimes" if scenario.regimes else "staffing"
        return {
            "timing.lead_time": f"cannot be 1 with [{table}] unless timing.demand_known is true; remove one of them"
        }
    booked = scenario.get("timing.booked")
    if booked is None:
        return {}
    if not scenario.books_ahead:
        return {"timing.booked": "needs timing.lead_time = 1; set that, or remove it"}
    first = scenario.first_entry
    limit = scenario.limits and scenario.limits.at(first).request
    if limit is not None and booked > limit:
        return {"timing.booked": f"is {booked:,}, but limits.request allows {limit:,} in period 1; lower it"}
    if booked and not scenario.productivity.at(first).output:
        return {"timing.booked": "must be 0, as productivity.output says that nothing is made in period 1"}
    return {}


@lru_cache(maxsize=256)
def _by_regime(scenario: Scenario) -> tuple[Scenario, ...]:
    assert scenario.regimes is not None
    common, each = scenario.replace({"regimes": None}), []
    for place, name in enumerate(scenario.regimes.names):
        try:
            each.append(common.replace(scenario.regimes.changes_in(place)))
        except FieldError as error:
            faults = error.faults.items()
            raise FieldError({f"regimes.changes.{name}.{path}".rstrip("."): text for path, text in faults}) from None
    return tuple(each)


def as_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise ScenarioError(
            f"scenario: expected a Scenario, not {type(scenario).__name__}; use jaxwf.load or Scenario.from_dict"
        )
    return scenario


def stock_fault(stock: float, shortage: str, unit: float) -> str | None:
    """Why a plant cannot hold this stock, if it cannot."""
    if stock < 0 and shortage == "lost":
        return f'cannot be {stock:g} when shortage = "lost", as there is no backlog; use 0 or more'
    if unit == 1 and stock % 1:
        return f"must be a whole number of units, not {stock:g}"
    return None
