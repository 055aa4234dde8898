"""A sweep as *pieces*: runs of its scenarios that are solved, saved or sent to another machine together."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxwf.analysis.axes import ASSURANCE, RESULTS, Axes
from jaxwf.analysis.batches import batches
from jaxwf.analysis.kept import Kept
from jaxwf.analysis.other_world import OtherWorld
from jaxwf.runtime.checkpoint import LARGEST_PIECE
from jaxwf.runtime.worth import Backend, compiled_job
from jaxwf.solver import WAGES, Options, Problem, Solution, Status, numpy_seconds, record_names, solve

PIECE_SECONDS = 25  # as NumPy's are estimated
COMPILED_SPEED = 3  # times as many scenarios go into a compiled piece, unless a kill could lose it from a checkpoint
SEARCH_COMPILING = 2  # a job with a search takes so many times as long to compile
SOLVES = (1, 10, 60)  # for a scenario, by how many capacities it leaves open
KEEPING_SOLVES = 3  # that take as long as one whose arrays are kept
POLICY_SOLVES = 30  # in a batch, that take as long as following a plan through one scenario
PIECE_ENTRIES = 1e7  # of the arrays that a piece keeps
MOST_VARIETY = 512  # combinations of structures in a piece
SAMPLE = 5  # scenarios from which the work is judged
FEWEST_PIECES = 16  # for a sweep that is saved or spread,
SMALLEST_PIECE = 64  # unless a piece would have fewer solves than this
PIECES_PER_THREAD = 4  # of a cluster, so that none is idle for long at the end
# Workers may join a cluster later, so its pieces are in any case no larger than this, unless they would be too many.
CLUSTER_PIECE = 512
MOST_CLUSTER_PIECES = 4096


@dataclass(frozen=True)
class Job:
    axes: Axes
    options: Options
    kept: Kept | None = None
    policy: OtherWorld | None = None  # which is followed, in place of each scenario's best
    piece: int = LARGEST_PIECE

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of a piece's first rows. The entries of any arrays come after those."""
        paths = self.axes.paths()
        implied = ("implied_backorder",) * ("service" in paths)
        return RESULTS + implied + record_names(paths) * self.options.statistics + ASSURANCE

    @property
    def rows(self) -> int:
        return len(self.names) + (self.kept.entries if self.kept else 0)

    def description(self) -> list[Any]:
        """What a checkpoint must agree in. It is as older formats had it, unless a newer keyword is given."""
        options = self.options
        settings = [options.proof_tolerance, options.precision, options.crew, self.names[: -len(ASSURANCE)]]
        newer = [options.prove, self.kept and self.kept.description(), self.policy and self.policy.description()]
        return [*self.axes.description(), settings + [setting for setting in newer if setting is not None]]

    def span(self, index: int) -> slice:
        return slice(index * self.piece, min((index + 1) * self.piece, len(self.axes)))

    def run(self, index: int) -> np.ndarray:
        """One piece, as [row, scenario]."""
        span = self.span(index)
        table = np.full((self.rows, span.stop - span.start), np.nan)
        table[self.names.index("status")] = Status.INVALID
        table[self.names.index("proved")] = False
        for rows, problem in batches(self.axes, np.arange(span.start, span.stop)):
            solution = self.policy.follow(problem) if self.policy else solve(problem, self.options)
            for name, column in self._results(solution).items():
                table[self.names.index(name), rows] = column
            if self.kept:
                table[len(self.names) :, rows] = self.kept.solved(problem, solution, self.options)
        return table

    def _results(self, solution: Solution) -> dict[str, np.ndarray]:
        results = {name: getattr(solution, name) for name in (*RESULTS, "proved")} | {"error_estimate": solution.error}
        results |= {name: np.where(results[name] < 0, np.nan, results[name]) for name in ("permanent", "contracted")}
        if "implied_backorder" in self.names:
            results["implied_backorder"] = solution.price
        if self.options.statistics and solution.ok.any():
            # A lever that only some scenarios have counts as unused in the others.
            results |= dict.fromkeys(record_names(self.axes.paths()), np.where(solution.ok, 0, np.nan))
            results |= solution.records()
        return results


def _fewest_pieces(count: int, saved: bool, threads: int | None) -> float:
    if threads is None:
        return FEWEST_PIECES if saved else 1
    return max(FEWEST_PIECES, PIECES_PER_THREAD * threads, min(count / CLUSTER_PIECE, MOST_CLUSTER_PIECES))


def _solves_each(job: Job) -> float:
    """How many plain solves take as long as one scenario of the job."""
    if job.policy:
        return POLICY_SOLVES
    return KEEPING_SOLVES if job.kept else 1


def plan_job(job: Job, saved: bool = False, threads: int | None = None, backend: Backend | None = None) -> Job:
    """Sizes the pieces to some seconds each, or smaller if they are to be saved or spread over a cluster's threads."""
    axes, options = job.axes, job.options
    count = len(axes)
    sample = np.unique(np.linspace(0, count - 1, SAMPLE).astype(int))
    problems = [problem.take([row]) for _, problem in batches(axes, sample) for row in range(len(problem))]
    problems = problems or [Problem.of(axes.scenario)]
    solves = SOLVES[max(one.searched.sum() for one in problems)]
    seconds = _solves_each(job) * max(numpy_seconds(one, options) for one in problems)
    by_themselves = {*axes.columns} & {*axes.dimensions} - {*axes.links.values()}
    sharing = 1 if job.kept else math.prod(len(axes.columns[path]) for path in WAGES if path in by_themselves)
    first = problems[0]
    likeness = first.kind, first.laws.demands, first.laws.agencies, frozenset(axes.order), options, job.rows
    in_all = seconds * min(count, count / sharing * solves)
    compiled = compiled_job(
        count, in_all / (SEARCH_COMPILING if solves > 1 else 1), likeness, "numpy" if job.policy else backend
    )
    piece = PIECE_SECONDS / seconds * (COMPILED_SPEED if compiled and not saved else 1)
    piece = min(piece, LARGEST_PIECE, MOST_VARIETY * count / axes.variety, PIECE_ENTRIES / job.rows, count)
    piece = min(piece, max(count / _fewest_pieces(count, saved, threads), SMALLEST_PIECE / solves))
    piece = -(-count // math.ceil(count / max(int(piece), 1)))  # evened out
    return replace(job, options=replace(options, compiled=compiled and replace(compiled, at_once=piece)), piece=piece)
