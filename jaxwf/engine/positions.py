"""The cost of a capacity position w at stock x:  H(w|x) = wages(w) + Σ_η P(η|w) φ(η|x).

Every table of H comes from here. The Bellman step needs only the least H, which `labour.py` finds without a table.
"""

from typing import NamedTuple

from jaxwf.engine.backend import Array, matmul
from jaxwf.engine.curve import Turnout


class LabourPrices(NamedTuple):
    """What a position costs beyond the payroll. Workers are counted in the amounts that they make."""

    call: Array  # for the contracted workers who come
    request: Array  # the fee for making one
    temp: Array  # for the temps who come

    def wages(self, contracted: Array, is_request: Array, temps: Array) -> Array:
        """If so many contracted workers and temps are expected to come."""
        return self.call * contracted + self.request * is_request + self.temp * temps


class Positions(NamedTuple):
    """Some capacity positions, as the laws of those who come."""

    permanent: Turnout
    contracted: Turnout
    temps: Array  # [position, η]: their law, whose last entry stands for all more
    received: Array  # the mean number of temps
    wages: Array

    @property
    def present(self) -> Array:
        """P(η|w), as [position, η]."""
        return self.permanent.push(self.contracted.push(self.temps))

    def costs(self, production_cost: Array) -> Array:
        """H[stock, position], from φ[stock, η]."""
        return self.wages + matmul(production_cost, self.present.T)
