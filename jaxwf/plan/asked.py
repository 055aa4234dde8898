"""The state that a plan is asked about: each part is checked, given its default, and put in the solver's terms."""

from jaxwf.model.errors import FieldError
from jaxwf.model.scenario import Scenario, stock_fault
from jaxwf.model.table import LARGEST, MOST_WORKERS, checked, number
from jaxwf.plan.period_names import period_number
from jaxwf.solver import Problem


def stock(scenario: Scenario, units: float, may_be_owed: bool = False) -> int:
    """In amounts."""
    units = checked("stock", number(-LARGEST, LARGEST), units)
    shortage = "backorder" if may_be_owed else scenario.shortage
    if fault := stock_fault(units, shortage, scenario.productivity.unit):
        raise FieldError({"stock": fault})
    return round(units / scenario.productivity.unit)


def staff(scenario: Scenario, default: int, workers: int | None) -> int:
    if workers is None:
        return default
    if not scenario.staffing:
        raise FieldError({"staff": "is for a scenario with [staffing]; without it, set permanent"})
    return checked("staff", number(0, MOST_WORKERS, whole=True), workers)


def check_demand(scenario: Scenario, units: float | None) -> None:
    """That it is given if the plan needs it, and only if the plan can use it."""
    if units is not None and not scenario.demand_known:
        raise FieldError({"demand": "is for a scenario with timing.demand_known = true"})
    if units is None and scenario.demand_known and not scenario.books_ahead:
        fault = "is missing; this plant decides once the period's demand is known, so give it (demand=X, --demand X)"
        raise FieldError({"demand": fault})


def demand(scenario: Scenario, expected: float, units: float | None) -> int | None:
    """In amounts, as `expected` is. None if the plan decides before demand is known."""
    check_demand(scenario, units)
    if not scenario.demand_known:
        return None
    if units is None:
        return round(expected)
    unit = scenario.productivity.unit
    return round(checked("demand", number(0, LARGEST, whole=unit == 1), units) / unit)


def booked(scenario: Scenario, problem: Problem, stage: int, period: int | str, temps: int | None) -> int | None:
    """None if the request is left to the plan."""
    if temps is not None:
        if not scenario.books_ahead:
            raise FieldError({"booked": "is for a scenario with timing.lead_time = 1"})
        limit = min(problem.agency_in(stage).limit, MOST_WORKERS)
        hint = "; the scenario allows no more temps in this period"
        return checked("booked", number(0, limit, whole=True, hint=hint), temps)
    if scenario.get("timing.booked") is not None and period_number(scenario, period) == 1:
        return int(problem.agency_in(problem.chain.first).limit)
    return None
