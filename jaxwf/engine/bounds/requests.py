"""The requests that are not listed. For the upper bound they are barred, which needs no code.

Let B(p) be the cost at position p with a temp's wage paid for each step, so that a request costs E B(x + m). Let
`falling` be its running minimum from the left and `rising` that from the right, each less the least B. Then
B ≥ min B + falling + rising. A larger request brings stochastically more, so any in a range of them costs at least

    min B + E falling(x + m) for the largest + E rising(x + m) for the smallest

No request costs less than min B + rising(x), which is the cost with an agency that sends just what is wanted.

On one curve, a plant that has made a request always produces. The real one may skip the setup if few temps come, which
saves at most the regret of producing when none do.
"""

from typing import NamedTuple

from jaxwf.engine.backend import UNLIMITED, Array, counting, namespace, running_min
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import Labour, Options
from jaxwf.engine.layout import per_stage
from jaxwf.engine.menus import Menu, NearLevel, by_position, by_row, by_shortfall
from jaxwf.engine.plant.parameters import Parameters
from jaxwf.engine.production import Production
from jaxwf.engine.trees import Stack


class Gaps(NamedTuple):
    """The ranges of requests that a menu leaves out. Each is a row of these two menus."""

    larger: Menu  # its largest request, with no chances if it has no end
    smaller: Menu  # its smallest
    barred: Array  # [row, band]: `UNLIMITED` if the range is empty, and otherwise 0


class RelaxedRequests(NamedTuple):
    gaps: tuple[Gaps, ...]  # by menu; there are none if every request is listed
    expected: Array  # the most temps that can be expected

    def wage(self, labour: Labour, fall: Array) -> Array:
        """A temp's or, if it is more, what a step past the curve's end gains. The difference is then refunded."""
        xp = namespace(labour.temp_wage, fall)
        return xp.where(self.expected < UNLIMITED, xp.maximum(labour.temp_wage, fall), labour.temp_wage)

    def least_cost(self, labour: Labour, production: Production, found: Options) -> Array:
        """By stock: a lower bound on the cost of any request."""
        assert found.listed is not None
        xp = namespace(found.staffed.values)
        wage = self.wage(labour, found.staffed.fall)
        refund = (wage - labour.temp_wage) * self.expected
        paid = found.staffed.paying(wage)
        perfect = Curve(running_min(paid.values, reverse=True), paid.fall)
        least = perfect.values[..., :1]
        positions = counting(production.starts)
        excess = self._excess(labour.menus, paid, perfect, found.level, production.starts) if self.gaps else UNLIMITED
        unlisted = least + xp.where(positions < found.level, excess, 0)
        unlisted = xp.maximum(unlisted, perfect.values[..., : production.starts])
        cost = xp.minimum(unlisted - wage * positions - refund, found.listed.cost)
        return labour.request_fee + production.settle(cost - production.regret(found.staffed.values))

    def _excess(self, menus: tuple[Menu, ...], paid: Curve, perfect: Curve, level: Array, starts: int) -> Array:
        """By position below the level: how much more than min B a request in any gap costs, at the least."""
        least = perfect.values[..., :1]
        falling = NearLevel.of(Curve(running_min(paid.values) - least), level, [gaps.larger for gaps in self.gaps])
        rising = NearLevel.of(Curve(perfect.values - least, paid.fall), level, [gaps.smaller for gaps in self.gaps])
        gaps_of = {menu.shallowest: gaps for menu, gaps in zip(menus, self.gaps, strict=True)}

        def in_menu(menu: Menu) -> Array:
            gaps = gaps_of[menu.shallowest]
            costs = gaps.larger.expected(falling) + gaps.smaller.expected(rising)
            return by_shortfall((costs + by_row(gaps.barred)).min(-2))

        return by_position(menus, level, starts, in_menu, blank=least)


def relaxed_requests(plant: Parameters, gaps: Stack) -> RelaxedRequests:
    return RelaxedRequests(gaps=gaps, expected=per_stage(plant.agency.expected))  # type: ignore[arg-type]
