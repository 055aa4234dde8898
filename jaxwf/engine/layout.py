"""From a scenario's parameters and the tables of its laws to the `Model` that the Bellman step takes.

Nothing is produced above the grid or hired beyond it. The function is pure, so a search can lay out each pair that it
tries without leaving the device.
"""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import EarlyDemand, FixedStaff, Regimes, Staff, Stock, StockCharge
from jaxwf.engine.backend import UNLIMITED, Array, combined, may_hold_any, namespace, whole_part
from jaxwf.engine.bellman import Model, Objective, Stages
from jaxwf.engine.choices import Permanent
from jaxwf.engine.curve import Offer, Turnout
from jaxwf.engine.grid import Grid
from jaxwf.engine.labour import Labour, Whole
from jaxwf.engine.plant.parameters import Parameters
from jaxwf.engine.trees import Stack

ROUNDING = 1e-9  # of a step: outputs such as 0.7 add up to whole steps only so nearly


class Attendance(NamedTuple):
    """Who comes, for each number of workers that may be asked to."""

    asked: Array  # [count], rising
    fewest: Array  # [count, 1]
    chances: Array  # [count, k], as in a `Turnout`


class Laws(NamedTuple):
    """A scenario's laws as tables on one grid. A law that it does not have is None."""

    grid: Grid
    demand: Stack  # of the `Demand` that each stage meets
    charged: tuple[Stack, ...]  # for each charge on closing stock: the units that it is expected to be paid on
    retention: Stack | None  # who stays, with staffing
    permanent: Stack | None  # of `Attendance`, if some may not come
    contracted: Stack | None
    calls: Stack | None  # the `Menu` of contracted workers, if some may not come
    menus: Stack  # of requests
    has_whole: bool  # whether some requests are met in full or not at all
    endless: bool  # whether a request that is met in full may always be of any size
    table_width: int | None  # of φ, if it is a table


def per_stage(table: Array) -> Array:
    """A table by stage, with the engine's axes."""
    return table[..., None, None]


def per_staff(table: Array) -> Array:
    """A table [staff, stage], with the engine's axes."""
    return namespace(table).moveaxis(table, 0, -1)[..., None]


def employed(plant: Parameters, grid: Grid) -> Array:
    """[staff, 1]: the permanent workers at each level of staff."""
    given = plant["permanent"][None, :1]
    if not plant.staffing:
        return given
    return 0 * given + grid.crew * grid.levels.reshape(-1, *[1] * (given.ndim - 1))


def permanent_of(plant: Parameters, grid: Grid) -> Permanent:
    workers = per_staff(employed(plant, grid)).astype(np.int32)
    return Permanent(employed=workers, attendance=per_stage(plant["attendance.permanent"]))


def _in_steps(amounts: Array, plant: Parameters, grid: Grid) -> tuple[Array, Array | None]:
    """The whole steps in amounts[staff, stage], and the share of one more that is left, unless that is always 0."""
    if grid.step == 1 and not plant.kind.uneven_output:
        return per_staff(amounts).astype(np.int32), None
    steps = per_staff(amounts) / grid.step
    whole = plant.xp.floor(steps + ROUNDING)
    part = plant.xp.where(steps - whole > ROUNDING, steps - whole, 0)
    return whole.astype(np.int32), part if may_hold_any(part) else None


def _certain(amounts: Array, plant: Parameters, grid: Grid) -> Turnout:
    """Workers who all come, and make amounts[staff, stage]."""
    whole, part = _in_steps(amounts, plant, grid)
    return Turnout(whole, None if part is None else plant.xp.concatenate([1 - part, part], axis=-1))


def _attending(workers: Array, attendance: Stack) -> Turnout:
    """Who comes of workers[staff, stage]."""
    tables, law = attendance
    count = ((tables.asked if law is None else tables.asked[0]) < per_staff(workers)).sum(-1)
    place = (count,) if law is None else (law[..., None], count)
    return Turnout(tables.fewest[place], tables.chances[place])


def _by_stage(amounts: Array, plant: Parameters) -> Array:
    """Some workers' amounts[staff, stage], with only one stage if they are the same in all."""
    return amounts if plant.kind.uneven_output else amounts[:, :1]


def _offer(kind: str, wage: Array, amounts: Array, plant: Parameters, grid: Grid) -> Offer:
    """Of workers who make up to amounts[staff, stage]. Where there is no limit, enough to fill the grid will do."""
    xp = plant.xp
    enough = grid.step * grid.size
    worker = None
    if plant.kind.uneven_output:
        output = plant.per_amount(kind)
        enough = output * xp.ceil(enough / output)
        worker = per_stage(xp.maximum(output / grid.step, 1))
    limit, part = _in_steps(xp.where(amounts >= UNLIMITED / 2, enough, amounts), plant, grid)
    return Offer(per_stage(grid.step * wage), limit=limit, part=part, worker=worker)


def _whole(laws: Laws, plant: Parameters) -> Whole | None:
    agency = plant.agency
    if not (laws.has_whole and may_hold_any(agency.whole_chance)):
        return None
    grid = laws.grid
    wage = plant["costs.temporary"]
    further = (agency.whole_chance > 0) * (agency.most - agency.whole_least)
    if laws.endless:
        more = Offer(per_stage(grid.step * wage), limit=None)
    else:
        more = _offer("temporary", wage, further[None], plant, grid)
    return Whole(
        chance=per_stage(agency.whole_chance),
        least=per_stage(agency.whole_least / grid.step),
        turnout=_certain(agency.whole_least[None], plant, grid),
        more=more,
    )


def rounds_down(step: float) -> bool:
    """Whether what the permanent workers make is rounded down to whole amounts by itself.

    In finer steps, the production of all workers together is.
    """
    return step >= 1


def _permanent(laws: Laws, plant: Parameters) -> Turnout:
    staff = employed(plant, laws.grid)
    if laws.permanent is not None:
        return _attending(staff, laws.permanent)
    amounts = _by_stage(staff * plant.output("permanent"), plant)
    return _certain(whole_part(amounts) if rounds_down(laws.grid.step) else amounts, plant, laws.grid)


def _labour(laws: Laws, plant: Parameters) -> Labour:
    grid = laws.grid
    staff = employed(plant, grid)
    labour = plant.labour(staff)
    contracted = labour["contracted"]
    reserved = _by_stage(contracted.most[None], plant)
    if laws.contracted is None:
        all_called = _certain(reserved, plant, grid)
    else:
        all_called = _attending(plant["contracted"][None, :1], laws.contracted)
    overtime = None
    if "limits.overtime" in plant.kind.levers:
        overtime = _offer("permanent", labour["overtime"].wage, labour["overtime"].most, plant, grid)
    called_for_request = contracted.expected * (not plant.kind.books_ahead)
    return Labour(
        payroll=per_staff(plant["costs.permanent"] * staff + plant["costs.reservation"] * plant["contracted"]),
        permanent=_permanent(laws, plant),
        overtime=overtime,
        contracted=_offer("contracted", contracted.wage, reserved, plant, grid),
        reserved=per_staff(reserved / grid.step),
        calls=laws.calls,  # type: ignore[arg-type]
        all_called=all_called,
        request_fee=per_stage(plant.labour_prices.wages(called_for_request, is_request=True, temps=0)),
        temp_wage=per_stage(grid.step * plant["costs.temporary"]),
        menus=laws.menus if may_hold_any(plant.agency.has_menus) else Stack((), law=None),  # type: ignore[arg-type]
        whole=_whole(laws, plant),
        is_booked=per_stage(plant.agency.is_booked) if plant.kind.has_opening else None,
    )


def _early_demand(plant: Parameters, grid: Grid) -> EarlyDemand | None:
    kind = plant.kind
    if not kind.demand_is_early:
        return None
    return EarlyDemand(
        owed=per_stage(grid.step * plant.charged_beyond(-1) * kind.stock_may_be_negative),
        lowest=grid.below if kind.lost_sales else 0,
    )


def _stock(laws: Laws, plant: Parameters, floor_price: Array) -> Stock:
    grid = laws.grid
    charges = zip(plant.charges, laws.charged, strict=True)

    def by_stock(table: np.ndarray) -> Array:
        return plant.xp.asarray(table).reshape(*[1] * plant.table.ndim, -1)

    rounded_down = np.maximum(np.arange(grid.size, dtype=np.int32) - grid.stock % grid.parts, 0)
    return Stock(
        levels=by_stock(1.0 * grid.stock),
        demand=laws.demand,  # type: ignore[arg-type]
        charges=tuple(StockCharge(per_stage(grid.step * charge.price), units) for charge, units in charges),
        unit_cost=per_stage(grid.step * plant["costs.production"]),
        setup=per_stage(plant["costs.setup"]),
        floor_price=per_stage(grid.step * floor_price),
        early=_early_demand(plant, grid),
        line=per_stage(plant.line / grid.step) if plant.kind.has_line else None,
        whole=by_stock(rounded_down.astype(np.int32)) if grid.parts > 1 else None,
    )


def _staff(laws: Laws, plant: Parameters) -> Staff | FixedStaff:
    if laws.retention is None:
        return FixedStaff()
    return Staff(
        retention=laws.retention,
        hire=per_stage(laws.grid.crew * plant["costs.hire"]),
        dismiss=per_stage(laws.grid.crew * plant["costs.dismiss"]),
    )


def _objective(plant: Parameters, grid: Grid) -> Objective:
    chain = plant.chain
    staff = plant["permanent"][0] * plant.staffing
    leak = (plant.xp.ones_like(plant.leak) if plant.horizon else plant.leak)[None]
    later = combined(chain.powers[-1].T, plant.weights[: len(chain)])
    return Objective(
        first_regime=np.eye(len(chain))[chain.first].reshape(-1, *[1] * staff.ndim),
        first_stock=(plant.start / grid.step + grid.below)[None],
        first_staff=(staff / grid.crew)[None],
        start_weight=leak,
        later_weights=(1 - leak) * later / later.sum(0),
        scale=plant.cost_per_cycle[None],
    )


def model_of(laws: Laws, plant: Parameters, floor_price: Array) -> Model:
    """`floor_price` is by stage what a unit that ends it below the grid costs from then on."""
    stages = Stages(
        discount=per_stage(plant["discount"][:1]),
        stock=_stock(laws, plant, floor_price),
        staff=_staff(laws, plant),
        labour=_labour(laws, plant),
        table_width=laws.table_width,
        books_ahead=plant.kind.books_ahead,
    )
    transition = np.array(plant.chain.transition)
    return Model(
        periods=plant.horizon or plant.periods,
        has_horizon=bool(plant.horizon),
        states=(laws.grid.staff + 1, laws.grid.size),
        regimes=Regimes(transition.reshape(len(transition), *[1] * (plant.table.ndim - 1), -1)),
        stages=stages,
        objective=_objective(plant, laws.grid),
        has_opening=plant.kind.has_opening,
    )
