"""Solves a scenario in the background for the sliders: first in large steps, and then as `solve` would."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import monotonic

from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve_one
from jaxwf.runtime.watch import watching
from jaxwf.solver import Options, Problem, effort_of, rough_step

PAUSE = 0.15  # seconds without a newer change before work starts, as a drag sends many
TIME_LIMIT = 120  # seconds
SKETCH_STEPS = 12  # to a peak demand, in the first answer
SKETCH_TOLERANCE = 1e-3  # about what those steps lose


def _plans(scenario: Scenario, near: Plan | None) -> Iterator[tuple[Plan, bool]]:
    """Each with whether it is the last."""
    problem = Problem.of(scenario)
    final = Options.checked(None, "float64", None, prove=False, progress=False)
    step = max(int(problem.demand.mean.max() / SKETCH_STEPS), rough_step(problem))
    if step > effort_of(problem, final).step:
        sketch = Options(tolerance=SKETCH_TOLERANCE, step=step, prove=False, progress=False)
        with suppress(ScenarioError):  # what large steps can't do, fine ones may
            yield solve_one(scenario, sketch, near), False
    yield solve_one(scenario, final), True


class Replanning(threading.Thread):
    """Calls `found` with each plan and whether it is the last, or `failed` with the reason. It follows `older`."""

    def __init__(
        self,
        scenario: Scenario,
        near: Plan | None,
        older: "Replanning | None",
        found: Callable[[Plan, bool], None],
        failed: Callable[[str], None],
    ) -> None:
        super().__init__(daemon=True)
        self.scenario = scenario
        self.near = near
        self.older = older
        self.found = found
        self.failed = failed
        self.cancelled = threading.Event()
        if older:
            older.cancelled.set()

    def run(self) -> None:
        if self.older:
            self.older.join()
            self.older = None
        if self.cancelled.wait(PAUSE):
            return
        started = monotonic()
        try:
            with watching("Solving", show=False, time_limit=TIME_LIMIT, interrupted=self.cancelled):
                for plan, is_last in _plans(self.scenario, self.near):
                    self.found(plan, is_last)
        except KeyboardInterrupt:
            return
        except Exception as error:  # nobody else would see it in this thread
            is_late = monotonic() - started > TIME_LIMIT
            if not self.cancelled.is_set():
                self.failed(f"This change takes over {TIME_LIMIT} s to work out" if is_late else str(error))
