"""A scenario file as it would have been fitted at an earlier time, from only the records that there were then."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxwf.fitting.linked import Source, read_sources, resolve
from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.periods import start_of_lists
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import folded
from jaxwf.reading.history import History
from jaxwf.reading.trees import read_tree


@dataclass(frozen=True)
class Past:
    """Periods are counted from the history's first, which is 0."""

    tree: dict[str, Any]
    sources: dict[str, Source]

    @classmethod
    def of(cls, path: Path) -> Self:
        tree = read_tree(path)
        sources = read_sources(tree, path.parent)
        if "demand" not in sources or sources["demand"].options.get("forecast"):
            raise ScenarioError(
                'demand.file: a backtest needs a sales history; name one in [demand], as in file = "sales.csv"'
            )
        sources["demand"].options.pop("override", None)  # it is what the planner knows today
        return cls(tree, sources)

    @property
    def history(self) -> History:
        return self.sources["demand"].records

    @property
    def log_is_undated(self) -> bool:
        log = self.sources.get("supply")
        return log is not None and (self.history.first is None or bool(np.isnan(log.records.days).all()))

    def _fitted(self, sources: dict[str, Source]) -> tuple[dict[str, Any], int]:
        """The tree with plain laws, and the period that they begin at. That is before any last ones without sales."""
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            tree, _, fits = resolve(self.tree, sources)
        picture = fits[0].picture
        return tree, len(sources["demand"].records.values) - len(picture.history) + picture.first_ahead

    @cached_property
    def _today(self) -> tuple[dict[str, Any], int]:
        return self._fitted(self.sources)

    @property
    def end(self) -> int:
        """The period that today's plan begins at."""
        return self._today[1]

    @property
    def cycle(self) -> int:
        return len(self._today[0]["demand"]["names"])

    def _records_before(self, period: int) -> dict[str, Source]:
        sources = self.sources | {"demand": self.sources["demand"]._replace(records=self.history.before(period))}
        if "supply" not in sources or self.log_is_undated:
            return sources
        log = sources["supply"].records.before(self.history.day(period))
        if not len(log.requested):
            raise ScenarioError(
                "supply.file: the log has no request before then. Go back fewer periods, or state the law in [supply]"
            )
        return sources | {"supply": sources["supply"]._replace(records=log)}

    def scenario_at(self, period: int) -> Scenario:
        """Its plan begins with that period. Lists that were typed keep their place in the year."""
        tree, first = self._fitted(self._records_before(period))
        names = self._today[0]["demand"]["names"]
        start = self.end + start_of_lists(self.tree.get("lists_start", 1), names, len(names))
        tree |= {"lists_start": (start - first) % len(names) + 1, "first_period": (period - first) % len(names) + 1}
        if isinstance(timing := tree.get("timing"), dict):
            tree["timing"] = {key: value for key, value in folded(timing).items() if key != "booked"}
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # of dates in other years
            return Scenario.from_dict(tree)
