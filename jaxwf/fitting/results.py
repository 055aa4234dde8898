"""What the two fits give: a scenario's table, what was read, and enough to draw."""

import json
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.model.scenario import FORMAT


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def to_toml(name: str, table: dict[str, Any]) -> str:
    """JSON's strings, numbers and lists are valid TOML."""
    lines = [f"[{name}]"]
    for key, value in table.items():
        if isinstance(value, list) and len(json.dumps(value)) > 70:
            entries = " ".join(json.dumps(entry).replace(" ", "\0") + "," for entry in value)
            lines += [
                f"{key} = [",
                textwrap.indent(
                    textwrap.fill(entries, 76, break_long_words=False, break_on_hyphens=False), "    "
                ).replace("\0", " "),
                "]",
            ]
        else:
            lines.append(f"{key} = {json.dumps(value)}")
    return "\n".join(lines)


class _Fit:
    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf fit` prints with `--json`."""
        return {"format": FORMAT} | {name: value for name, value in vars(self).items() if name != "picture"}


class DemandPicture(NamedTuple):
    """What `jaxwf.plot.demand_fit` draws."""

    names: list[str]  # of the periods of the history, and then of those ahead
    history: np.ndarray
    set_aside: np.ndarray  # of the history
    shifts: list[int]
    first_ahead: int
    intervals: dict[float, np.ndarray]  # [low or high, period ahead], by level


@dataclass(frozen=True)
class DemandFit(_Fit):
    demand: dict[str, Any]  # a scenario's table
    observations: int
    total: float
    periods: int  # per cycle
    holdout: dict[str, Any] | None
    notes: list[str]  # what was read, skipped and fitted
    cautions: list[str]
    events: list[dict[str, str]] = field(default_factory=list)  # each one's kind, and its first and last period
    picture: DemandPicture | None = field(default=None, repr=False, compare=False)
    level_error: float = 0.0  # the deviation of the forecast's overall level, as a share of it
    regimes: dict[str, Any] | None = None  # a scenario's table, if more than one was found
    account: dict[str, Any] = field(default_factory=dict)  # the rows and units that were read, used and left out

    def __str__(self) -> str:
        tables = {"demand": self.demand}
        if self.regimes:
            tables["regimes"] = {key: value for key, value in self.regimes.items() if key != "changes"}
            tables |= {f"regimes.changes.{name}.demand": own["demand"] for name, own in self.regimes["changes"].items()}
        return "\n\n".join(to_toml(*table) for table in tables.items())


class SupplyPicture(NamedTuple):
    """What `jaxwf.plot.supply_fit` draws."""

    asked: np.ndarray  # the log's distinct rows
    came: np.ndarray
    times: np.ndarray
    requests: np.ndarray  # and the law at some requests
    mean: np.ndarray
    interval: np.ndarray  # [low or high, request], for 95%


@dataclass(frozen=True)
class SupplyFit(_Fit):
    supply: dict[str, Any]  # a scenario's table
    observations: int
    intervals: dict[str, list[float]]  # 95%, by parameter
    ranking: list[dict[str, Any]]  # every law, the chosen one first
    notes: list[str]
    cautions: list[str]
    picture: SupplyPicture | None = field(default=None, repr=False, compare=False)
    account: dict[str, Any] = field(default_factory=dict)  # as for demand, in temps requested

    def __str__(self) -> str:
        return to_toml("supply", self.supply)


class Records(NamedTuple):
    """What a scenario's laws were fitted to."""

    notes: tuple[str, ...] = ()
    fits: tuple[DemandFit | SupplyFit, ...] = ()

    def to_tree(self) -> dict[str, Any]:
        """Of dicts, lists, numbers and arrays."""
        fits = [vars(fit) | {"picture": fit.picture and fit.picture._asdict()} for fit in self.fits]
        return {"notes": self.notes, "fits": fits}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Self:
        fits = (_demand_fit(fit) if "demand" in fit else _supply_fit(fit) for fit in tree["fits"])
        return cls(notes=tuple(tree["notes"]), fits=tuple(fits))


def _demand_fit(tree: dict[str, Any]) -> DemandFit:
    if drawn := tree["picture"]:
        drawn["history"] = np.array(drawn["history"], float)
        drawn["set_aside"] = np.array(drawn["set_aside"], bool)
        drawn["intervals"] = {float(level): np.array(ends) for level, ends in drawn["intervals"].items()}
        tree["picture"] = DemandPicture(**drawn)
    return DemandFit(**tree)


def _supply_fit(tree: dict[str, Any]) -> SupplyFit:
    if drawn := tree["picture"]:
        tree["picture"] = SupplyPicture(**{name: np.array(numbers) for name, numbers in drawn.items()})
    return SupplyFit(**tree)
