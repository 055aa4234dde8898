"""What every method has in common."""

from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

from jaxwf.engine.backend import Array


class Task(Protocol):
    """All that a method is given about one scenario, as nested tuples of arrays."""

    @property
    def value(self) -> Array:
        """The f to start from."""

    @property
    def numbers(self) -> int:
        """How many there are in the largest array of a step."""


class State(Protocol):
    @property
    def going(self) -> Array:
        """[1]: whether another step is wanted."""


TaskT = TypeVar("TaskT", bound=Task)
StateT = TypeVar("StateT", bound=State)


@dataclass(frozen=True)
class Method(Generic[TaskT, StateT]):
    """Its functions are pure, and keep the shapes of the state. They run in NumPy as they do under `jit` and `vmap`.

    A scenario is solved by `init`, and then by `step` until the state is no longer `going`.
    """

    inherits: ClassVar[bool] = False  # whether it gains from taking like scenarios one after another

    def init(self, task: TaskT) -> StateT:
        raise TypeError("a method defines init()")

    def step(self, task: TaskT, state: StateT) -> StateT:
        """A method whose `init` does all the work needs none."""
        return state

    def inherit(self, fresh: StateT, last: StateT) -> StateT:
        """A new scenario's state, with whatever it can use of the scenario that was solved before it."""
        return fresh

    def result(self, state: StateT) -> tuple:
        """The part of the last state that is kept."""
        return state  # type: ignore[return-value]
