"""The means of what a policy does, stage by stage. They are all that a device sends back of a forward pass."""

from typing import NamedTuple

from jaxwf.engine.backend import Array, counting, map_arrays, namespace
from jaxwf.engine.bellman import over_stages
from jaxwf.engine.forward import Flow, Policy
from jaxwf.engine.policy import Credit, Output
from jaxwf.engine.trees import Stack, in_stage


class Counting(NamedTuple):
    """What the means need beyond the model."""

    a_step_short: Stack  # the backlog beyond one step, from each stock after production
    backlogs: int  # the steps of the grid below 0, if an old backlog must be told from a known demand; otherwise 0
    credits: bool = True  # whether it matters who made what


class Means(NamedTuple):
    """[weighting, stage], in steps of the grid. Each includes the chance of its stage."""

    output: Output
    credit: Credit
    called: Array
    request: Array
    received: Array
    asks: Array  # the chance of a request
    staff: Array
    hired: Array
    dismissed: Array
    chance: Array  # of the stage
    available: Array  # the stock after production, if it is above 0
    charged: tuple[Array, ...]  # the units, for each charge on the closing stock
    a_step_short: Array  # the backlog beyond one step
    fallen: Array  # below the grid
    still_owed: Array  # of the opening backlog, where `Counting` asks for that


def mean(mass: Array, amounts: Array | float = 1.0) -> Array:
    """Over staff and stock."""
    return (mass * amounts).sum((-2, -1))


def stages_last(tree: tuple) -> tuple:
    return map_arrays(lambda table: namespace(table).moveaxis(table, 0, -1), tree)


def means_of(policy: Policy, flow: Flow, counted: Counting) -> Means:
    xp = namespace(flow.before)

    def in_one(stage: int) -> Means:
        opening, before, after = (mass[:, stage] for mass in flow[:3])
        stock = in_stage(policy.model.stages.stock, stage)
        zero = 0 * mean(before)
        no_credit = Credit(zero, zero)
        decided: tuple = (Output(*[zero] * len(Output._fields)), no_credit if counted.credits else None, *[zero] * 4)
        for block, own in policy.employed(stage, before):
            orders = own.orders
            credit = own.credit if counted.credits else None
            amounts = own.output, credit, orders.called, orders.request, orders.received, orders.request > 0
            mass = before[..., block, :]
            decided = map_arrays(lambda total, amount, mass=mass: total + mean(mass, amount), decided, amounts)
        output, credit, called, request, received, asks = decided
        staff = counting(policy.levels)[:, None]
        change = policy.new_staff(stage) - staff
        by_stock = after.sum(-2, keepdims=True)
        return Means(
            output=output,
            credit=credit or no_credit,
            called=called,
            request=request,
            received=received,
            asks=asks,
            staff=mean(before, staff),
            hired=mean(opening, xp.maximum(change, 0)),
            dismissed=mean(opening, xp.maximum(-change, 0)),
            chance=mean(by_stock),
            available=mean(by_stock, xp.maximum(stock.levels, 0)),
            charged=tuple(mean(by_stock, charge.units) for charge in stock.charges),
            a_step_short=mean(by_stock, in_stage(counted.a_step_short, stage)),
            fallen=policy.fallen(stage, opening, after),
            still_owed=policy.still_owed(stage, opening, counted.backlogs) if counted.backlogs else zero,
        )

    return stages_last(over_stages(policy.model, in_one, flow.before))  # type: ignore[return-value]
