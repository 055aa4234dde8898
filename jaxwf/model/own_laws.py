"""A user's own laws of demand and supply, as the tables that a scenario holds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.table import MOST_CHANCES, by_count, checked, each, is_list, nesting, number, refuse_traced

MOST_IN_ALL = 20_000_000  # chances in the laws of all periods: as Python numbers they take about 1 GB
LARGEST_REQUEST = 2000  # the table has half the square of this many entries
# Demand is cut where its level times the chance of passing it is this share of the median. No cost shows the rest.
NEGLIGIBLE_TAIL = 1e-12
ROUNDING = 1e-9  # of a chance
SUM_ROUNDING = 1e-6  # as for chances that are written out in a file


def _is_distribution(law: Any) -> bool:
    return hasattr(law, "median") and (hasattr(law, "sf") or hasattr(law, "ccdf"))


def _name(law: Any) -> str:
    if not hasattr(law, "dist"):
        return " ".join(str(law).split()) if hasattr(law, "ccdf") else "own law"

    def shown(value: Any) -> str:
        return "..." if np.ndim(value) else f"{float(value):g}"

    arguments = [*map(shown, law.args), *(f"{name}={shown(value)}" for name, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(arguments)})"


class _Distribution:
    """One of SciPy's, in its older or its newer form."""

    def __init__(self, law: Any) -> None:
        try:
            median = np.asarray(law.median())
        except TypeError:
            raise ValueError("lacks its parameters; give them, as in scipy.stats.poisson(10)") from None
        if median.ndim:
            raise ValueError("has a list as a parameter; give a list of distributions, one for each period")
        if np.isnan(median):
            raise ValueError("has parameters that SciPy does not allow")
        self.law = law
        self.median = float(median)
        self.survival = law.sf if hasattr(law, "sf") else law.ccdf
        # The newer form gives every law a `pmf`, which for some continuous ones never returns.
        has_density = hasattr(law, "pdf") and np.isfinite(law.pdf(median))
        self.is_discrete = not has_density and hasattr(law, "pmf") and law.pmf(median) > 0

    def beyond(self, count: Any) -> Any:
        """The chance of more than so many, once rounded."""
        return self.survival(count if self.is_discrete else count + 0.5)

    def chances(self, largest: int) -> np.ndarray:
        """Of 0 ... largest. A continuous law is rounded to the nearest, and what is below 0 counts as 0."""
        counts = np.arange(largest + 1)
        if not self.is_discrete:
            return -np.diff(self.beyond(counts), prepend=1)
        if (negative := self.law.cdf(-1)) > ROUNDING:
            raise ValueError(f"gives a number below 0 the chance {negative:.3g}")
        return self.law.pmf(counts)

    def largest_demand(self) -> int:
        top = max(self.median, 0) + 1
        while top < MOST_CHANCES:
            if top * self.beyond(math.floor(top)) <= NEGLIGIBLE_TAIL * (abs(self.median) + 1):
                return math.floor(top)
            top *= 1.25
        raise ValueError(
            f"has a tail too heavy to hold: a demand above {MOST_CHANCES:,} units still counts. Cut the tail off, "
            "or count in larger units"
        )


def _as_numbers(chances: Any) -> np.ndarray:
    refuse_traced(chances)
    chances = by_count(chances)
    try:
        if is_list(chances) and (numbers := np.asarray(chances, float)).ndim == 1:
            return numbers
    except (TypeError, ValueError):
        pass
    raise ValueError(f"must be a SciPy distribution or a list of chances, not {type(chances).__name__}")


def _checked_chances(chances: np.ndarray) -> list[float]:
    if not np.isfinite(chances).all():
        raise ValueError(f"has a chance of {np.flatnonzero(~np.isfinite(chances))[0]} that is not a finite number")
    if chances.min(initial=0) < -ROUNDING:
        raise ValueError(f"gives {chances.argmin()} a negative chance, {chances.min():.3g}")
    if abs(chances.sum() - 1) > SUM_ROUNDING:
        raise ValueError(f"must have chances of 0, 1, 2, ... that sum to 1, but they sum to {chances.sum():.8g}")
    chances = np.trim_zeros(np.maximum(chances, 0), "b")
    return (chances / chances.sum()).tolist()


def _demand_size(law: Any) -> int:
    """How many chances it has, which is known before any is worked out."""
    return _Distribution(law).largest_demand() + 1 if _is_distribution(law) else len(_as_numbers(law))


def _check_in_all(name: str, chances: int, mend: str) -> None:
    if chances > MOST_IN_ALL:
        raise FieldError(
            {name: f"the periods' laws need {chances:,} chances, past the limit of {MOST_IN_ALL:,}; {mend}"}
        )


def _demand_chances(law: Any) -> list[float]:
    if not _is_distribution(law):
        return _checked_chances(_as_numbers(law))
    distribution = _Distribution(law)
    return _checked_chances(distribution.chances(distribution.largest_demand()))


def _arrival_chances(law: Any, request: int) -> list[float]:
    if _is_distribution(law):
        distribution = _Distribution(law)
        chances = distribution.chances(request)
        too_many = distribution.beyond(request)
    else:
        chances = _as_numbers(law)
        too_many = abs(chances[request + 1 :]).sum()
    if too_many > ROUNDING:
        raise ValueError(f"lets more arrive than were requested, with the chance {too_many:.3g}")
    return _checked_chances(chances[: request + 1])


def demand_law(distribution: Any, *, label: str | None = None) -> dict[str, Any]:
    """A `[demand]` table from a SciPy distribution, or from a list with one for each period.

    A continuous one is rounded to the nearest unit, and what is below ½ counts as 0. The chances of 0, 1, 2, ... may
    stand in place of a distribution, and so may a pandas Series of the chances of its index.
    `label` names the law on a sweep's axis.

    >>> from scipy import stats
    >>> demand_law(stats.uniform(0.5, 2), label="one or two")
    {'kind': 'pmf', 'pmf': [0.0, 0.5, 0.5], 'label': 'one or two'}
    """
    by_period = nesting(distribution) > 1 or (nesting(distribution) and _is_distribution(next(iter(distribution))))
    if not by_period:
        chances = checked("demand_law", _demand_chances, distribution)
        return {"kind": "pmf", "pmf": chances, "label": label or _name(distribution)}
    sizes = checked("demand_law", lambda laws: each(_demand_size, laws, label="period"), distribution)
    _check_in_all("demand_law", sum(sizes), "count in larger units")
    periods = checked("demand_law", lambda laws: each(_demand_chances, laws, label="period"), distribution)
    return {"kind": "pmf", "pmf": list(periods), "label": label or f"{_name(next(iter(distribution)))}, ..."}


def _supply_rows(arrivals: Callable[[int], Any], largest: int) -> list[list[float]]:
    if not callable(arrivals) or _is_distribution(arrivals):
        raise ScenarioError("supply_law: give a function of the request, such as lambda n: scipy.stats.binom(n, 0.7)")
    rows = [[1.0]]
    for request in range(1, largest + 1):
        law = arrivals(request)
        try:
            rows.append(_arrival_chances(law, request))
        except ValueError as error:
            raise FieldError({"supply_law": f"the law for a request of {request} {error}"}) from None
    return rows


def supply_law(arrivals: Any, largest: int, *, label: str | None = None) -> dict[str, Any]:
    """A `[supply]` table from a function of the request n, or from a list with one for each period.

    The function gives a SciPy distribution of the temps who come, or the chances of 0 ... n. It is called for each n
    from 1 to `largest`, and a larger request counts as that one. `label` names the law on a sweep's axis.

    >>> supply_law(lambda n: [0.25] + [0] * (n - 1) + [0.75], largest=2)["table"]
    [[1.0], [0.25, 0.75], [0.25, 0.0, 0.75]]
    """
    largest = checked("largest", number(1, LARGEST_REQUEST, whole=True), largest)
    by_period = bool(nesting(arrivals))
    functions = list(arrivals) if by_period else [arrivals]
    _check_in_all("supply_law", len(functions) * (largest + 1) * (largest + 2) // 2, "lower `largest`")
    tables = [_supply_rows(function, largest) for function in functions]
    family = getattr(getattr(functions[0](1), "dist", None), "name", "own law")
    return {"kind": "table", "table": tables if by_period else tables[0], "label": label or family}
