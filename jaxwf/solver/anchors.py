"""Carries lower bounds from a few plants, the *anchors*, to their neighbours at other prices.

A policy's cost is linear in the prices θ, so the optimum O(θ) is concave, and scales and rises with them:

    O(θ) ≥ Σ λᵢ O(θᵢ)     whenever λ ≥ 0 and θ ≥ Σ λᵢ θᵢ

Among nearby anchors this is tight to second order, so it rules out most pairs (U, V) before any is solved.
"""

from typing import NamedTuple

import numpy as np

from jaxwf.solver.cases import Cases

FEWEST_PLANTS = 48  # that differ only in prices: with fewer, a second search costs more rounds than it saves solves
PLANTS_PER_ANCHOR = 8
NEIGHBOURS = 8  # anchors to mix, which is enough to surround a plant in three dimensions
FITS = 4  # of the weights, each without the anchors that the last gave a negative one
RIDGE = 1e-7  # of the squared distance: among mixes that match the prices, it picks the one of the nearest anchors


class Shares(NamedTuple):
    """[neighbour, plant]."""

    anchor: np.ndarray
    share: np.ndarray  # λ


def _spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """So many of the points, each the farthest from those before it. The corners come first."""
    chosen, distance = [], np.square(points - points.mean(0)).sum(1)
    for _ in range(count):
        chosen.append(distance.argmax())
        apart = np.square(points - points[chosen[-1]]).sum(1)
        distance = np.minimum(distance, apart) if len(chosen) > 1 else apart
    return np.array(chosen)


def _mix(offsets: np.ndarray) -> np.ndarray:
    """Weights of about sum 1 that bring the offsets[plant, neighbour] to about 0."""
    gram = offsets @ offsets.swapaxes(1, 2) + 1
    ridge = RIDGE * (np.square(offsets).sum(2) + RIDGE)
    allowed = np.ones(ridge.shape, bool)
    for _ in range(FITS):
        system = gram * allowed[:, None] * allowed[..., None] + np.eye(ridge.shape[1]) * (ridge + ~allowed)[:, None]
        weights = np.linalg.solve(system, 1.0 * allowed[..., None])[..., 0]
        allowed &= weights > 0
    return weights * allowed


def _among(prices: np.ndarray) -> tuple[np.ndarray, Shares]:
    """For prices[plant, price]."""
    varying = prices[:, np.ptp(prices, axis=0) > 0]
    points = np.unique(np.log(varying + varying.mean(0) / 100), axis=1)  # a price by period counts once
    anchors = _spread_out(points, max(len(prices) // PLANTS_PER_ANCHOR, NEIGHBOURS))
    distance = np.square(points[anchors]).sum(1) - 2 * points @ points[anchors].T
    nearest = np.argsort(distance, axis=1)[:, :NEIGHBOURS]
    weights = _mix((varying[anchors[nearest]] - varying[:, None]) / (varying + varying.mean(0) / 100)[:, None])
    mixed = np.einsum("pn,pnk->pk", weights, prices[anchors[nearest]])
    scale = np.divide(prices, mixed, out=np.full(prices.shape, np.inf), where=mixed > 0).min(1, keepdims=True)
    return anchors, Shares(nearest.T, (weights * np.nan_to_num(scale, posinf=0)).T)


def choose_anchors(plants: Cases) -> tuple[np.ndarray, Shares]:
    """Which plants are anchors, and their shares in each plant's bounds. A plant without neighbours has none."""
    prices = plants.without_wages().prices.reshape(-1, len(plants)).T
    _, group, sizes = np.unique(plants.all_but_prices, axis=1, return_inverse=True, return_counts=True)
    anchors = np.zeros(0, int)
    shares = Shares(np.zeros((NEIGHBOURS, len(plants)), int), np.zeros((NEIGHBOURS, len(plants))))
    for large in np.flatnonzero((sizes >= FEWEST_PLANTS) & ~plants.least_cost.any()):  # a salvage is no such price
        members = np.flatnonzero(group.ravel() == large)
        chosen, own = _among(prices[members])
        shares.anchor[:, members], shares.share[:, members] = own.anchor + len(anchors), own.share
        anchors = np.append(anchors, members[chosen])
    return anchors, shares
