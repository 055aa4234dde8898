"""The requests that are not listed. For the upper bound they are barred, which needs no code.

Let B(p) be the cost at position p with a temp's wage paid for each step, so that a request costs E B(x + m). B is at
least its running minimum from the left, which falls, and that from the right, which rises. So a request costs at least

    rising(x)                              always: that is the cost with a perfect agency
    E falling(x + m) for the first listed   if it brings stochastically fewer than that
    E rising(x + m) for the last listed     if it brings more

On one curve, a plant that has made a request always produces. The real one may skip the setup if few temps come, which
saves at most the regret of producing when none do.
"""

from collections.abc import Callable, Container
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, counting, namespace, running_min, with_rows
from jaxwf.engine.curve import Curve, barred
from jaxwf.engine.labour import Band, Labour, Options, at_landings, by_position, needed_bands
from jaxwf.engine.production import Production
from jaxwf.engine.trees import Stack
from jaxwf.solver.problem import salvage
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.layout import agencies_of, per_scenario
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.requests import listed_requests


class Omitted(NamedTuple):
    """Which requests a band leaves out: [law, 1, 1], or one truth value for all laws."""

    fewer: Array | bool
    more: Array | bool
    between: Array | bool


class RelaxedRequests(NamedTuple):
    omitted: tuple[Omitted, ...]  # by band
    any_shape: bool  # whether to allow for requests where there is no shortfall, and for a skipped setup
    wage: Array  # a temp's, or G's fall above the grid if that is more
    refund: Array  # of the difference, for all who can come

    def least_cost(self, labour: Labour, production: Production, found: Options) -> Array:
        xp = namespace(found.staffed.values)
        paid = found.staffed.paying(self.wage)
        falling = Curve(running_min(paid.values))
        rising = Curve(running_min(paid.values, reverse=True), paid.fall)
        usual = xp.minimum(found.level, labour.usual_shortfall)

        def least_in(band: Band, omitted: Omitted, below: Array, above: Array) -> Array:
            """By shortfall. Where requests between the listed ones are left out, it is no bound."""
            no_bound = xp.full((*paid.values.shape[:-1], band.rows), -UNLIMITED, paid.values.dtype)
            if omitted.between is True or (band.sparse and not labour.requests_when_rare):
                return no_bound

            def beyond_the_ends(part: Callable) -> tuple[Array]:
                fewer = band.menu.only(slice(1)).expected(falling, part(below))[..., 0]
                more = band.menu.only(slice(-1, None)).expected(rising, part(above))[..., 0]
                return (xp.minimum(barred(omitted.fewer, fewer), barred(omitted.more, more)),)

            deepest_in_full = usual if band.stride > 1 and not labour.requests_when_rare else found.level
            least = -no_bound
            if omitted.fewer is not False or omitted.more is not False:
                (least,) = with_rows((least,), beyond_the_ends, band.deepest - deepest_in_full.max(), band.rows)
            is_rare = band.deepest - counting(band.rows) > deepest_in_full
            return xp.where(is_rare | omitted.between, no_bound, least)

        bands = needed_bands(labour.bands, found.level)
        landed = (at_landings(curve, bands, found.level) for curve in (falling, rising))
        by_band = list(map(least_in, bands, self.omitted, *landed))
        positions = counting(production.starts)
        in_bands = by_position(by_band, bands, found.level, production.starts)
        least = xp.where(positions < found.level, in_bands, -UNLIMITED if self.any_shape else UNLIMITED)
        least = xp.maximum(least, rising.values[..., : production.starts])
        least = least - self.wage * positions - self.refund
        if self.any_shape and found.listed is not None:
            least = xp.minimum(least, found.listed.cost) - production.regret(found.staffed.values)
        return labour.request_fee + production.settle(least)


def relaxed_requests(problem: Problem, grid: Grid, fall: np.ndarray, cuts: Container[str]) -> RelaxedRequests | None:
    agencies, place = agencies_of(problem)
    omitted = []
    for band in listed_requests(agencies, grid):
        flags = np.array([[own.omits_fewer, own.omits_more, own.omits_between] for own in band.listings])
        flags &= ["reach" in cuts, "reach" in cuts, "depth" in cuts]
        omitted.append(Omitted(*(own[:, None, None] if own.any() != own.all() else bool(own[0]) for own in flags.T)))
    if not omitted:
        return None
    temps = problem.labour()["temporary"]
    return RelaxedRequests(
        omitted=Stack(tuple(omitted), place),  # type: ignore[arg-type]
        any_shape="shape" in cuts,
        wage=per_scenario(np.maximum(problem.over_time(temps.wage), fall)),
        refund=per_scenario(salvage.gain(problem, temps, fall)),
    )
