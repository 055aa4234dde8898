"""The dense arrays that a sweep keeps for each scenario: which they are, their labels, and their place in a piece."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxwf.analysis.axes import Axes
from jaxwf.analysis.batches import batches
from jaxwf.model.errors import FieldError, ScenarioError, suggest
from jaxwf.model.table import LARGEST, MOST_WORKERS
from jaxwf.plan.labels import MOST_LABELS, distinct_numbers, units
from jaxwf.runtime.batch import groups
from jaxwf.runtime.checkpoint import LARGEST_PIECE
from jaxwf.runtime.memory import memory_bytes
from jaxwf.solver import ARRAYS, Dense, Options, Problem, Solution, dense_arrays, usual_stocks

DIMENSIONS = ("period", "regime", "stock", "staff", "position")
MEMORY_SHARE = 0.5  # that the arrays may take: writing them to a file or sorting them needs a copy
POSITIONS_BY_STOCK = 2  # by default: a request must often be twice what is needed


def _names(keep: Any) -> tuple[str, ...]:
    names = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    for name in names:
        if name not in ARRAYS:
            raise FieldError({"keep": f"{name!r} is not an array that can be kept; {suggest(str(name), ARRAYS)}"})
    return tuple(name for name in ARRAYS if name in names)


def _in_workers(stock: np.ndarray, output: float) -> np.ndarray:
    workers = np.rint(stock / output)
    if (off := ~np.isclose(workers * output, stock, rtol=1e-9, atol=0)).any():
        raise FieldError({"stock": f"{stock[off][0]:g} is not a multiple of productivity.output, which is {output:g}"})
    return workers.astype(int)


def _problems(axes: Axes) -> Iterator[Problem]:
    for first in range(0, len(axes), LARGEST_PIECE):
        yield from (problem for _, problem in batches(axes, np.arange(first, min(first + LARGEST_PIECE, len(axes)))))


@dataclass(frozen=True)
class Kept:
    names: tuple[str, ...]  # of `ARRAYS`
    periods: int  # the most that any scenario has
    regimes: tuple[str, ...] | None
    stock: np.ndarray  # in units of product
    staff: np.ndarray | None
    position: np.ndarray

    @classmethod
    def of(cls, axes: Axes, keep: Any, stock: Any, position: Any, staff: Any) -> Self | None:
        """None if nothing is kept. Labels that are left out are those that suit the scenario before any axis."""
        names = () if keep is None else _names(keep)
        scenario = axes.scenario
        needs = {
            "stock": (stock, names, 'keep, such as keep=["value"]'),
            "position": (position, "decision_cost" in names, 'keep=["decision_cost"]'),
            "staff": (staff, names and "staffing" in axes.paths(), "keep, in a scenario with [staffing]"),
        }
        for name, (given, is_used, purpose) in needs.items():
            if given is not None and not is_used:
                raise FieldError({name: f"is for {purpose}"})
        if not names:
            return None
        problem = Problem.of(scenario)
        cls._check_kind(problem)
        backlog, _, highest = usual_stocks(problem)
        if stock is None:
            stock = units(np.arange(-int(backlog), int(highest) + 1), scenario.productivity.unit)
        if position is None:
            position = range(min(POSITIONS_BY_STOCK * int(backlog + highest), MOST_LABELS))
        if staff is None and "staffing" in axes.paths():
            today = max([*problem.permanent, *axes.columns.get("permanent", ())])
            staff = range(math.ceil(max(today, problem.demand.mean.max())) + 1)
        kept = cls(
            names=names,
            periods=1,
            regimes=scenario.regimes.names if scenario.regimes else None,
            stock=distinct_numbers("stock", stock, -LARGEST, LARGEST, whole=False),
            staff=None if staff is None else distinct_numbers("staff", staff, 0, MOST_WORKERS, whole=True),
            position=distinct_numbers("position", position, 0, MOST_WORKERS, whole=True),
        )
        return kept._for_all(axes)

    def _for_all(self, axes: Axes) -> Self:
        """With room for every scenario's periods. Its size is checked as that grows, so that a refusal comes soon."""
        if {"regimes", "regimes.names"} & {*axes.order}:
            raise FieldError({"keep": "needs the same regimes in every scenario; sweep each set of regimes by itself"})
        kept = self
        for problem in _problems(axes):
            kept._check(problem)
            kept = replace(kept, periods=max(kept.periods, problem.horizon or problem.periods))
            kept._check_size(len(axes))
        return kept

    @staticmethod
    def _check_kind(problem: Problem) -> None:
        if problem.kind.demand_is_early or problem.kind.uneven_output:
            raise FieldError(
                {
                    "keep": "needs the paper's order of events, and workers who each make one step of stock. With "
                    '[timing], an output by period or productivity.count = "heads", use the tables of a single plan'
                }
            )

    def _check(self, problem: Problem) -> None:
        self._check_kind(problem)
        if problem.staffing != (self.staff is not None):
            raise FieldError({"keep": "needs [staffing] in every scenario or in none; sweep the two kinds apart"})
        if problem.kind.lost_sales and self.stock.max() < 0:
            raise FieldError({"stock": 'is never below 0 when shortage = "lost"; name some stocks from 0 up'})
        for output in np.unique(problem.unit):
            if abs(_in_workers(self.stock, output)).max() >= MOST_LABELS:
                raise FieldError({"stock": f"must be within {MOST_LABELS:,} workers' output of 0"})

    def _check_size(self, scenarios: int) -> None:
        needed = 8 * scenarios * self.entries
        if needed > (allowed := MEMORY_SHARE * memory_bytes()):
            largest = self.names[-1]
            sides = " × ".join(f"{len(labels):,} ({name})" for name, labels in self.coordinates(largest).items())
            raise ScenarioError(
                f"keep: the arrays would take {needed / 1e9:,.1f} GB, and {allowed / 1e9:,.1f} GB may be used. "
                f"{largest} has {sides} numbers for each of {scenarios:,} scenarios; name fewer"
            )

    def coordinates(self, name: str) -> dict[str, Any]:
        """Those of one array, after the sweep's own."""
        position = self.position if name == "decision_cost" else None
        labels = np.arange(1, self.periods + 1), self.regimes and list(self.regimes), self.stock, self.staff, position
        return {dimension: own for dimension, own in zip(DIMENSIONS, labels, strict=True) if own is not None}

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates(name).values()))

    @property
    def entries(self) -> int:
        """For one scenario."""
        return sum(math.prod(self.shape(name)) for name in self.names)

    def description(self) -> list[Any]:
        labels = self.coordinates(self.names[-1])
        return [self.names, {dimension: np.asarray(own).tolist() for dimension, own in labels.items()}]

    def split(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Each array as [*its own dimensions, scenario], from a table [entry, scenario]."""
        ends = np.cumsum([math.prod(self.shape(name)) for name in self.names])
        parts = zip(self.names, np.split(rows, ends[:-1]), strict=True)
        return {name: part.reshape(*self.shape(name), -1) for name, part in parts}

    def solved(self, problem: Problem, solution: Solution, options: Options) -> np.ndarray:
        """[entry, scenario]. A cycle repeats, and there is NaN after a horizon and at a stock that cannot occur."""
        found = np.full((self.entries, len(problem)), np.nan)
        is_possible = (self.stock >= 0) | (not problem.kind.lost_sales)
        stages = np.arange((problem.horizon or self.periods) * problem.regimes)
        staff = np.zeros(1, int) if self.staff is None else self.staff
        for rows in groups(problem.unit):
            stock = _in_workers(self.stock[is_possible], problem.unit[rows[0]])
            dense = Dense(names=self.names, stock=stock, staff=staff, position=self.position)
            arrays = dense_arrays(problem.take(rows), solution.take(rows), dense, options)
            for name, whole in self.split(found).items():
                table = arrays[name].take(stages, axis=1, mode="wrap").reshape(len(rows), len(stages), len(stock), -1)
                whole = whole.reshape(self.periods * problem.regimes, len(self.stock), -1, len(problem))
                whole[np.ix_(stages, is_possible, np.arange(table.shape[-1]), rows)] = np.moveaxis(table, 0, -1)
        return found

    def lacking(self, rows: np.ndarray) -> np.ndarray:
        """Marks the scenarios without arrays, in a table [entry, scenario]."""
        first = self.split(rows)[self.names[0]]
        return np.isnan(first[0]).reshape(-1, rows.shape[-1]).all(0)
