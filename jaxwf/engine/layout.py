"""From a scenario's parameters and the tables of its laws to the `Model` that the Bellman step takes.

Nothing is produced above the grid or hired beyond it. The function is pure, so a search can lay out each pair that it
tries without leaving the device.
"""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import FixedStaff, Regimes, Staff, Stock, StockCharge
from jaxwf.engine.backend import UNLIMITED, Array, combined, may_hold_any, namespace
from jaxwf.engine.bellman import Model, Objective, Stages
from jaxwf.engine.choices import Permanent
from jaxwf.engine.curve import Offer, Turnout
from jaxwf.engine.grid import Grid
from jaxwf.engine.labour import Labour, Whole
from jaxwf.engine.plant.parameters import Parameters
from jaxwf.engine.trees import Stack


class Attendance(NamedTuple):
    """Who comes, for each number of workers that may be asked to."""

    asked: Array  # [count], rising
    fewest: Array  # [count, 1]
    chances: Array  # [count, k], as in a `Turnout`


class Laws(NamedTuple):
    """A scenario's laws as tables on one grid. A law that it does not have is None."""

    grid: Grid
    demand: Stack  # of `Demand`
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


def _in_steps(workers: Array, crew: int) -> tuple[Array, Array | None]:
    """The whole crews in workers[staff, stage], and the share of one more that is left, unless that is always 0."""
    whole, rest = namespace(workers).divmod(per_staff(workers), crew)
    return whole.astype(np.int32), rest / crew if crew > 1 and may_hold_any(rest) else None


def _turnout(workers: Array, attendance: Stack | None, crew: int) -> Turnout:
    """Who comes of workers[staff, stage]."""
    xp = namespace(workers)
    if attendance is None:
        whole, part = _in_steps(workers, crew)
        return Turnout(whole, None if part is None else xp.concatenate([1 - part, part], axis=-1))
    tables, law = attendance
    count = ((tables.asked if law is None else tables.asked[0]) < per_staff(workers)).sum(-1)
    place = (count,) if law is None else (law[..., None], count)
    return Turnout(tables.fewest[place], tables.chances[place])


def _offer(wage: Array, workers: Array, grid: Grid) -> Offer:
    """Of up to workers[staff, stage]. Where there is no limit, enough to fill the grid will do."""
    workers = namespace(workers).where(workers >= UNLIMITED / 2, grid.crew * grid.size, workers)
    limit, part = _in_steps(workers, grid.crew)
    return Offer(per_stage(grid.crew * wage), limit=limit, part=part)


def _whole(laws: Laws, plant: Parameters) -> Whole | None:
    agency = plant.agency
    if not (laws.has_whole and may_hold_any(agency.whole_chance)):
        return None
    crew = laws.grid.crew
    wage = plant["costs.temporary"]
    further = (agency.whole_chance > 0) * (agency.most - agency.whole_least)
    return Whole(
        chance=per_stage(agency.whole_chance),
        least=per_stage(agency.whole_least / crew),
        turnout=_turnout(agency.whole_least[None], None, crew),
        more=Offer(per_stage(crew * wage), limit=None) if laws.endless else _offer(wage, further[None], laws.grid),
    )


def _labour(laws: Laws, plant: Parameters) -> Labour:
    grid = laws.grid
    staff = employed(plant, grid)
    labour = plant.labour(staff)
    contracted = labour["contracted"]
    overtime = labour["overtime"]
    return Labour(
        payroll=per_staff(plant["costs.permanent"] * staff + plant["costs.reservation"] * contracted.most),
        permanent=_turnout(staff, laws.permanent, grid.crew),
        overtime=_offer(overtime.wage, overtime.most, grid) if "limits.overtime" in plant.kind.levers else None,
        contracted=_offer(contracted.wage, contracted.most[None, :1], grid),
        reserved=per_stage(contracted.most[:1] / grid.crew),
        calls=laws.calls,  # type: ignore[arg-type]
        all_called=_turnout(contracted.most[None, :1], laws.contracted, grid.crew),
        request_fee=per_stage(plant.labour_prices.wages(contracted.expected, is_request=True, temps=0)),
        temp_wage=per_stage(grid.crew * plant["costs.temporary"]),
        menus=laws.menus if may_hold_any(plant.agency.has_menus) else Stack((), law=None),  # type: ignore[arg-type]
        whole=_whole(laws, plant),
    )


def _stock(laws: Laws, plant: Parameters, floor_price: Array) -> Stock:
    crew = laws.grid.crew
    charges = zip(plant.charges, laws.charged, strict=True)
    return Stock(
        levels=plant.xp.asarray(1.0 * laws.grid.stock).reshape(*[1] * plant.table.ndim, -1),
        demand=laws.demand,  # type: ignore[arg-type]
        charges=tuple(StockCharge(per_stage(crew * charge.price), units) for charge, units in charges),
        unit_cost=per_stage(crew * plant["costs.production"]),
        setup=per_stage(plant["costs.setup"]),
        floor_price=per_stage(crew * floor_price),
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
        first_stock=(plant.start / grid.crew + grid.below)[None],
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
    )
    transition = np.array(plant.chain.transition)
    return Model(
        periods=plant.horizon or plant.periods,
        has_horizon=bool(plant.horizon),
        states=(laws.grid.staff + 1, laws.grid.size),
        regimes=Regimes(transition.reshape(len(transition), *[1] * (plant.table.ndim - 1), -1)),
        stages=stages,
        objective=_objective(plant, laws.grid),
    )
