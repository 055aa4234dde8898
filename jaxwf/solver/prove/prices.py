"""Lower bounds on the operating cost O at some prices, from bounds at the prices around them.

A policy's cost is linear in the prices, so the least cost of any policy is concave in them:

    O(Σ wᵢ pᵢ) ≥ Σ wᵢ O(pᵢ)     for weights w ≥ 0 that sum to 1

An *anchor* is a scenario at a point of a lattice of prices. Each scenario is such a mean of the corners of its cell.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from jaxwf.solver.problem.plants import distinct_columns
from jaxwf.solver.problem.problem import Problem


def varying_prices(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """[axis, scenario]: the distinct rows of prices that differ between the scenarios.

    Also gives the axis of each price [field, stage], which is −1 for one that they all share.
    """
    rows = problem.prices.reshape(-1, len(problem))
    varies = np.ptp(rows, axis=1) > 0
    axis = np.full(len(rows), -1)
    if not varies.any():
        return rows[:0], axis.reshape(problem.prices.shape[:2])
    first, axis[varies] = distinct_columns(rows[varies].T)
    return rows[varies][first], axis.reshape(problem.prices.shape[:2])


class Lattice(NamedTuple):
    anchors: Problem
    like: np.ndarray  # by anchor: a scenario that differs from it only in prices
    corners: np.ndarray  # [corner, scenario]: places among the anchors
    weights: np.ndarray  # [corner, scenario]

    @classmethod
    def of(cls, problem: Problem, points: int) -> Self:
        """With so many points along each price that varies, at its quantiles. It holds only the anchors that count."""
        prices, axis = varying_prices(problem)
        first, family = distinct_columns(problem.all_but_prices)
        knots = [np.unique(np.quantile(own, np.linspace(0, 1, points), method="nearest")) for own in prices]
        lower, share = [], []
        for own, along in zip(prices, knots, strict=True):
            lower.append(np.minimum(np.searchsorted(along, own, side="right") - 1, len(along) - 2))
            share.append((own - along[lower[-1]]) / np.diff(along)[lower[-1]])
        steps = np.array(list(itertools.product((0, 1), repeat=len(prices))))[..., None]
        weights = np.where(steps, share, np.subtract(1, share)).prod(1)
        shape = len(first), *map(len, knots)
        numbers = np.ravel_multi_index((family, *(lower + steps).swapaxes(0, 1)), shape)
        numbers = np.where(weights > 0, numbers, numbers[weights.argmax(0), np.arange(len(problem))])
        used, corners = np.unique(numbers, return_inverse=True)
        anchor_family, *places = np.unravel_index(used, shape)
        table = problem.table[..., first[anchor_family]]
        for number, (along, place) in enumerate(zip(knots, places, strict=True)):
            table[: len(axis)][axis == number] = along[place]
        anchors = replace(problem, table=table)
        return cls(anchors=anchors, like=first[anchor_family], corners=corners.reshape(weights.shape), weights=weights)

    @property
    def nearest(self) -> np.ndarray:
        """Each scenario's anchor of most weight."""
        return np.take_along_axis(self.corners, self.weights.argmax(0)[None], 0)[0]

    def between(self, bounds: np.ndarray) -> np.ndarray:
        """[scenario, U, V], from bounds[anchor, U, V]. An infinite bound at a corner is taken as no bound."""
        known = np.isfinite(bounds)
        finite = np.where(known, bounds, 0)
        total = np.einsum("cs,csuv->suv", self.weights, finite[self.corners])
        return np.where(known[self.corners].all(0), total, -np.inf)
