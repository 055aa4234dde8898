"""The words and number formats that the terminal, the notebook and the report share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxwf.analysis.knobs import is_share
from jaxwf.model.scenario import SCALE, Scenario, own_path

FIELDS = {
    "costs.permanent": "Permanent wage",
    "costs.reservation": "Contract reservation fee",
    "costs.utilization": "Contract call-in wage",
    "costs.temporary": "Temp wage",
    "costs.holding": "Cost of holding stock",
    "costs.backorder": "Cost of shortage",
    "costs.production": "Cost per unit made",
    "costs.setup": "Cost of a setup",
    "costs.request": "Fee per agency request",
    "costs.overtime": "Overtime wage",
    "costs.overflow": "Cost of stock over the limit",
    "costs.hire": "Cost of hiring",
    "costs.dismiss": "Cost of dismissal",
    "limits.overtime": "Overtime, as a share of staff",
    "limits.storage": "Storage limit",
    "limits.request": "Most temps to request",
    "limits.production": "Most units that can be made",
    "timing.demand_known": "Demand is known",
    "timing.lead_time": "Temps are requested",
    "timing.booked": "Temps already booked",
    "productivity.count": "Workers are counted as",
    "end.stock": "Closing stock",
    "end.short": "Cost of closing short",
    "end.salvage": "Salvage value",
    "stock_cost.stock": "Other costs of stock: at these stocks",
    "stock_cost.cost": "Other costs of stock",
    "service.fill_rate": "Fill-rate target",
    "staffing.attrition": "Attrition",
    "regimes.names": "Regimes",
    "regimes.transition": "Chances of the next regime",
    "regimes.start": "Today's regime",
    "shortage": "Unmet demand",
    "demand": "Demand",
    "demand.mean": "Mean demand",
    "demand.label": "Law of demand",
    "supply.label": "Law of agency deliveries",
    "demand.cov": "Spread of demand",
    "supply": "Agency",
    "supply.p": "Chance that the agency delivers",
    "supply.cov": "Spread of agency deliveries",
    "supply.fill": "Share of a request delivered",
    "supply.pool": "Size of the agency's pool",
    "attendance.permanent": "Permanent attendance",
    "attendance.contracted": "Contracted attendance",
    "productivity.contracted": "Contracted productivity",
    "productivity.temporary": "Temp productivity",
    "productivity.output": "Units per worker and period",
    "currency": "Currency",
    "first_period": "First period",
    "discount": "Discount factor",
    "horizon": "Horizon in periods",
    "initial_inventory": "Starting stock",
    "permanent": "Permanent workers",
    "contracted": "Contracted workers",
}
TIMING = {  # the words for 0 and for 1
    "timing.demand_known": ("after production", "before production"),
    "timing.lead_time": ("as they are needed", "ahead"),
}

COSTS = {
    "permanent": "Permanent wages",
    "reservation": "Contract reservations",
    "utilization": "Contracted workers called in",
    "temporary": "Temps",
    "holding": "Holding stock",
    "backorder": "Shortage",
    "production": "Material",
    "setup": "Setups",
    "request": "Agency fees",
    "overtime": "Overtime",
    "overflow": "Stock over the limit",
    "hire": "Hiring",
    "dismiss": "Dismissals",
    "end": "Closing stock",
    "stock_cost": "Other costs of stock",
}


WITHOUT_DECIMALS = 1000  # from this size, hundredths are far below what anyone decides by
PERIODS_IN_A_YEAR = (4, 12, 13, 26, 52, 53)


class Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    parts: Sequence[list[list[str]]] = ()  # by row: the rows that it sums up, which a page folds under it

    @property
    def width(self) -> int:
        """The characters across, if every cell is broken at its spaces."""
        columns = zip(self.header, *self.rows, strict=True)
        return sum(max(len(word) for cell in column for word in cell.split(" ")) + 1 for column in columns)


def field_name(path: str) -> str:
    if path.endswith(SCALE):
        return f"{field_name(path.removesuffix(SCALE))}, as a factor"
    if (own := own_path(path)) != path:
        return f"{field_name(own)} in {path.removeprefix('regimes.changes.').removesuffix(f'.{own}')}"
    if path.startswith("regimes.transition."):
        return "Chance of " + " to ".join(path.removeprefix("regimes.transition.").split(".", 1))
    return FIELDS.get(path.removesuffix(".kind"), path)


def step_name(path: str, change: float, value: float) -> str:
    if is_share(path) or path == "limits.overtime":
        return f"{100 * change:+.3g} point{'s' * (abs(change) != 0.01)}"
    return "+10%" if math.isclose(change, 0.1 * value) else f"{change:+,.6g}"


def in_equivalents(scenario: Scenario, name: str) -> str:
    """A name for a number of contracted workers that is shown as the scenario counts it."""
    return f"{name} (in equivalents)" if scenario.productivity.counts_as("contracted") != 1 else name


def quoted(money: float, digits: int = 3) -> str:
    """As a person would say it."""
    if not math.isfinite(money) or not money:
        return amount(money)
    money = float(f"{money:.{digits}g}")
    return f"{money:,.{max(digits - 1 - math.floor(math.log10(abs(money))), 0)}f}"


def amount(value: float | None, digits: int = 2) -> str:
    """A number for reading: whole if it is, otherwise with a few decimals."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "unbounded"
    if 0 < abs(value) < 10**-digits and digits > 1:
        return f"{value:.2g}"
    text = f"{value:,.{0 if abs(value) >= 10_000 else digits}f}"
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return "0" if text == "-0" else text


def signed(text: str) -> str:
    return text if text[0] in "-–" or not text.strip("0.%") else f"+{text}"


def percent(share: float | None) -> str:
    return "–" if share is None or math.isnan(share) else f"{round(share, 3) + 0.0:.1%}"


def plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        between = "; " if value and isinstance(value[0], list | tuple) else ", "
        return between.join(map(plain, value[:60])) + (", …" if len(value) > 60 else "")
    return (f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.6g}") if isinstance(value, float) else str(value)


def count(number: float | str, noun: str) -> str:
    return f"{number if isinstance(number, str) else amount(number, 1)} {noun}{'' if number == 1 else 's'}"


def money(scenario: Scenario, figure: str) -> str:
    """A symbol stands right before the figure, and a name apart."""
    currency = scenario.currency
    if not currency or not figure[-1].isdigit():
        return figure
    if currency[-1].isalpha() or currency[-1] == ".":
        return f"{currency}\N{NO-BREAK SPACE}{figure}"
    return f"-{currency}{figure[1:]}" if figure.startswith("-") else f"{currency}{figure}"


def in_currency(currency: str | None, heading: str) -> str:
    return f"{heading} ({currency})" if currency else heading


def decimals_for(largest: float) -> int:
    """That figures up to this size are shown with."""
    return 0 if largest >= WITHOUT_DECIMALS else 2


def is_yearly(scenario: Scenario) -> bool:
    """Whether the budget spans a cycle of quarters, months or weeks."""
    return scenario.periods in PERIODS_IN_A_YEAR and scenario.horizon in (None, scenario.periods)


def next_span(scenario: Scenario) -> str:
    periods = scenario.horizon or scenario.periods
    if is_yearly(scenario):
        return f"next year ({periods} periods)"
    return "next period" if periods == 1 else f"next {periods:,} periods"


def each_span(scenario: Scenario) -> str:
    periods = scenario.horizon or scenario.periods
    if is_yearly(scenario):
        return "a year"
    return "a period" if periods == 1 else f"{'over' if scenario.horizon else 'every'} {periods:,} periods"


def stock_at_request(scenario: Scenario) -> str:
    """Which stock decides how many temps are requested for a period."""
    if scenario.demand_known and not scenario.books_ahead:
        return "at the start of the period, less its demand"
    if scenario.books_ahead and not scenario.demand_known:
        return "after the production of the period before"
    return "at the start of the period"


def cost_meaning(scenario: Scenario) -> str:
    discounted = f", discounted by {scenario.discount:g} a period" if scenario.discount < 1 else ""
    if scenario.horizon:
        return f"in total over {count(scenario.horizon, 'period')}{discounted}"
    return f"in total over all future periods{discounted}" if discounted else "per period in the long run"
