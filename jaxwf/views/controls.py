"""Which of a scenario's fields `explore` offers, over what range, and what a new value changes."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxwf.analysis.knobs import Knob, is_share, knobs
from jaxwf.model.demand import DEMAND_LAWS
from jaxwf.model.scenario import Scenario
from jaxwf.model.supply import SUPPLY_LAWS
from jaxwf.plan.plan import Plan
from jaxwf.views.words import TIMING

STEPS = 100  # a slider has at least so many, unless its field is a whole number
NEEDS_A_TABLE = ("pmf", "table")
LEVELS = ("demand.mean", "permanent", "costs.permanent", "costs.utilization", "costs.temporary", "costs.overtime")
LEVEL_RANGE = (0.5, 1.5)  # times the value: those fields seldom move by more than half
LINE_OVER_PEAK = 1.2  # where a line's capacity starts, so that turning it on leaves a plant that keeps up
OTHER_RANGE = (0.25, 3)
BY_THE_UNIT = ("costs.production", "costs.holding", "costs.backorder", "costs.overflow", "end.short", "end.salvage")
SHARE_RANGES = {
    "service.fill_rate": (0.85, 0.999),
    "attendance.permanent": (0.7, 1),
    "attendance.contracted": (0.7, 1),
    "staffing.attrition": (0, 0.1),
    "limits.overtime": (0, 0.5),
    "discount": (0.95, 1),
}


class Field(NamedTuple):
    path: str
    value: Any  # or the one to start from, if it is left out
    given: bool = True
    left_out: str = ""  # what that means, if it may be
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = 1
    step: float = 0.01


def _range(scenario: Scenario, path: str, value: float) -> tuple[float, float]:
    if is_share(path) or path in SHARE_RANGES:
        return SHARE_RANGES.get(path, (0, 1))
    units = np.mean(scenario.demand.at(0).level()) + 1
    if path == "initial_inventory":
        return -units * (scenario.shortage != "lost"), 2 * units
    if path == "contracted":
        return 0, max(2 * value, units / scenario.productivity.usual_output)
    if path == "horizon":
        return 1, 3 * value
    if value:
        low, high = LEVEL_RANGE if path in LEVELS else OTHER_RANGE
        return low * value, high * value
    wage = float(np.mean(scenario.costs.permanent)) or 1
    if path.startswith(("costs", "end")) and path != "end.stock":
        return 0, wage / scenario.productivity.usual_output if path in BY_THE_UNIT else wage
    return 0, units


def _number(scenario: Scenario, path: str, otherwise: float = 0, left_out: str = "") -> Field:
    given = scenario.get(path) is not None
    value = float(f"{np.mean(scenario.get(path)) if given else otherwise:.6g}")
    low, high = sorted([*_range(scenario, path, value), value])[::2]
    grain = 0 if path == "limits.overtime" else Knob(scenario if given else _with(scenario, path, value), path).grain
    step = grain or 10.0 ** math.floor(math.log10((high - low) / STEPS))
    low, high = (round(step * round(end / step), 12) for end in (low, high))
    return Field(path, value, given, left_out, low=low, high=max(high, low + step), step=step)


def fields(plan: Plan) -> list[Field]:
    scenario, means = plan.scenario, plan.statistics
    unit, demand = scenario.productivity.usual_output, plan.by_period["demand"].max()
    amount = scenario.productivity.unit
    optional = {
        "permanent": (plan.permanent, "the best is found"),
        "contracted": (plan.contracted, "the best is found"),
        "horizon": (scenario.periods, "for ever"),
        "service.fill_rate": (min(max(round(np.nan_to_num(means["fill_rate"]), 3), 0.8), 0.999), "a cost of shortage"),
        "limits.overtime": (0.2, "no overtime"),
        "limits.storage": (amount * math.ceil(demand / amount), "no limit"),
        "limits.production": (amount * math.ceil(LINE_OVER_PEAK * demand / amount), "no limit"),
        "limits.request": (math.ceil(demand / unit), "no limit"),
        "staffing.attrition": (0, "the staff is fixed"),
    }
    if plan.problem.kind.demand_is_delayed:  # which cannot be stated with staffing
        del optional["staffing.attrition"]
    laws: dict[str, dict] = {"demand": DEMAND_LAWS, "supply": SUPPLY_LAWS}
    menus = {f"{name}.kind": [kind for kind in kinds if kind not in NEEDS_A_TABLE] for name, kinds in laws.items()}
    menus |= {"shortage": ["backorder", "lost"]} | (
        {"regimes.start": list(scenario.regimes.names)} if scenario.regimes else {}
    )
    menus |= {path: list(choices) for path, choices in TIMING.items()}
    if (scenario.regimes or scenario.staffing) and not scenario.demand_known:  # a lead time cannot be stated then
        del menus["timing.lead_time"]
    numbers = [knob.path for knob in knobs(scenario)] + [
        f"costs.{name}" for name, cost in scenario.costs if cost is not None
    ]
    numbers += ["discount", "initial_inventory", "attendance.permanent", "attendance.contracted"]
    numbers += ["productivity.output"] * scenario.productivity.in_whole_units
    numbers += [f"end.{name}" for name in ("stock", "short", "salvage") if scenario.horizon]
    found = [_number(scenario, path, *own) for path, own in optional.items()]
    found += [_number(scenario, path) for path in dict.fromkeys(numbers) if path not in optional]
    for path, choices in menus.items():
        value = TIMING[path][bool(scenario.get(path))] if path in TIMING else scenario.get(path)
        value = (
            scenario.regimes.names[scenario.regimes.first] if scenario.regimes and path == "regimes.start" else value
        )
        found.append(Field(path, value, choices=tuple(dict.fromkeys([*choices, value]))))
    order = [
        "permanent",
        "contracted",
        "demand",
        "supply",
        "service",
        "costs",
        "limits",
        "timing",
        "staffing",
        "regimes",
    ]
    return sorted(
        found, key=lambda field: ([*order, table := field.path.partition(".")[0]].index(table), not field.choices)
    )


def _other_law(scenario: Scenario, name: str, kind: str) -> dict[str, Any]:
    """It keeps the parameters that the two laws share."""
    means = [scenario.demand.at(period).level() for period in range(scenario.periods)]
    pool = math.ceil(2 * max(means) / scenario.productivity.usual_output) + 1
    usual: dict[str, Any] = {"mean": means, "cov": 0.2, "p": 0.8, "pool": pool} | dict(scenario.get(name))
    if kind == "negative-binomial":
        usual["cov"] = np.maximum(usual["cov"], (2 / np.maximum(usual["mean"], 1)) ** 0.5).round(3).tolist()
    law = (DEMAND_LAWS if name == "demand" else SUPPLY_LAWS)[kind]
    return {key: value for key, value in usual.items() if key in law.model_fields} | {"kind": kind}


def _with(scenario: Scenario, path: str, value: Any, backorder: float | None = None) -> Scenario:
    """With whatever must come or go along with that field."""
    wage, holding = (float(np.mean(scenario.get(f"costs.{name}"))) for name in ("permanent", "holding"))
    partners: dict[str, Any] = {
        "limits.overtime": {"costs.overtime": 1.5 * wage},
        "limits.storage": {"costs.overflow": holding},
        "staffing.attrition": {"costs.hire": wage, "costs.dismiss": wage},
    }.get(path, {})
    changes = {path: value} | {
        own: None if value is None else scenario.get(own) or cost for own, cost in partners.items()
    }
    if path == "service.fill_rate":
        changes["costs.backorder"] = backorder if value is None else None
    if value is None and path in ("staffing.attrition", "horizon"):
        changes = {"horizon": None, "end": None} if path == "horizon" else dict.fromkeys([*partners, "staffing"])
    return scenario.replace(changes)


def changed(scenario: Scenario, start: Scenario, path: str, value: Any, backorder: float | None) -> Scenario:
    """A field that is given by period keeps its shape, and `value` is its mean. `backorder` replaces a target."""
    if path in ("demand.kind", "supply.kind"):
        return scenario.replace({path[:-5]: _other_law(scenario, path[:-5], value)})
    if path in TIMING:
        choice = TIMING[path].index(value)
        return scenario.replace({path: choice} | ({"timing.booked": None} if path == "timing.lead_time" else {}))
    if isinstance(entries := scenario.get(path), tuple) and value is not None:
        shape = np.array(entries if any(entries) or path not in start.paths() else start.get(path) or entries, float)
        entries = shape / shape.mean() * value if shape.any() else shape + value
        value = (entries.round() if Knob(scenario, path).grain == 1 else entries.round(10)).tolist()
    return _with(scenario, path, value, backorder)
