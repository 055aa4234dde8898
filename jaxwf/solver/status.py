"""Why a scenario has no answer: a short reason for a sweep, and the mend for an error message."""

from enum import IntEnum


class Status(IntEnum):
    """The numbers are stored in checkpoints: add to the end."""

    OK = 0
    INFINITE = 1
    FREE_TEMPS = 2
    FREE_PERMANENT = 3
    FREE_CONTRACTED = 4
    FREE_STOCK = 5
    TOO_LARGE = 6
    IMPRECISE = 7
    INVALID = 8
    ENDLESS_SALVAGE = 10
    SALVAGE_OUTPAYS_STAFF = 11
    TOO_MANY_STAFF = 12
    OUT_OF_REACH = 13
    UNPROVABLE = 14

    @property
    def reason(self) -> str:
        return _WORDS[self][0]

    @property
    def message(self) -> str:
        return ": ".join(_WORDS[self])


_WORDS = {
    Status.OK: ("ok",),
    Status.INFINITE: (
        "infinite cost per period",
        "capacity cannot keep up with demand, so backlog grows for ever. Raise permanent, contracted or any "
        'limits.production, allow more temps in supply, or set a discount below 1, a horizon or shortage = "lost"',
    ),
    Status.FREE_TEMPS: (
        "no optimum with free temps",
        "costs.temporary is 0, so a larger request is always better. Give costs.temporary a value above 0",
    ),
    Status.FREE_PERMANENT: (
        "no optimum with free permanent workers",
        "costs.permanent is 0, so one more is always better. Set permanent, or give costs.permanent a value above 0",
    ),
    Status.FREE_CONTRACTED: (
        "no optimum with free reservations",
        "costs.reservation is 0, so one more is always better. Set contracted, or give costs.reservation a value "
        "above 0",
    ),
    Status.FREE_STOCK: (
        "no optimum with free storage",
        "costs.holding is 0, so more stock is always better. Give costs.holding a value above 0, or set a horizon",
    ),
    Status.TOO_LARGE: (
        "too large to solve exactly",
        "the range of stock that matters is past the limit. Look at initial_inventory, the spread of demand and a "
        "capacity that barely covers demand; or do without a proof (prove=False, --no-prove), or plan in larger crews "
        "(crew=N, --crew N)",
    ),
    Status.IMPRECISE: (
        "tolerance not reached",
        "the error bound stayed above the tolerance. Loosen it (tolerance=, --tolerance), use float64, bring "
        "the largest and smallest costs closer together, or do without a proof (prove=False, --no-prove)",
    ),
    Status.ENDLESS_SALVAGE: (
        "no optimum with this salvage",
        "end.salvage is more than a unit costs to make and hold, so more stock is always better. Lower it, or set "
        "limits.request, permanent and contracted",
    ),
    Status.SALVAGE_OUTPAYS_STAFF: (
        "salvage above a wage",
        "end.salvage makes a permanent worker earn more than the wage by making stock for the end, and with [staffing] "
        "no range of staff can then be proved wide enough. Lower it",
    ),
    Status.TOO_MANY_STAFF: (
        "too many levels of staff",
        "[staffing] allows at most 1,024 levels from 0 up, with room above permanent and the peak demand. Look at "
        "those two, or plan in larger crews (crew=N, --crew N)",
    ),
    Status.OUT_OF_REACH: (
        "fill rate out of reach",
        "no backorder cost reaches service.fill_rate. Lower it, or allow more workers, overtime or opening stock",
    ),
    Status.UNPROVABLE: (
        "no proof in whole units",
        'with productivity.count = "heads" or an output by period, the cost has an estimate of its error and no '
        "bound. Do without a proof (leave out prove=True or --prove)",
    ),
    Status.INVALID: ("invalid scenario",),
}
