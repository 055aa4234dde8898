"""From a log of requests to a scenario's [supply] table. The likelihood is each law's own `cdf`."""

import warnings
from typing import Any

import numpy as np
from scipy import optimize, special

from jaxwf.fitting.results import SupplyFit, SupplyPicture, rounded
from jaxwf.model.clock import give_way
from jaxwf.model.errors import FieldError, ScenarioWarning, suggest
from jaxwf.model.supply import SUPPLY_LAWS, Supply
from jaxwf.model.table import MOST_WORKERS, word
from jaxwf.reading.agency_log import Log, read_log

IMPOSSIBLE = 1e-13  # the chance given to a row that a law rules out
EQUAL = 2.0  # laws whose BIC differs by less are equally good
INTERVAL = 1.92  # the fall in log-likelihood that bounds a 95% interval
LOGIT_TOLERANCE = 1e-6  # parameters are printed to four digits
FEW = 30
NOTABLE = 0.03  # of the temps requested: a smaller error in who comes changes no plan
SURELY = 3  # standard errors
DRAWN = 200  # points along each axis of the picture, at most
LIMITS = {"p": 1.0, "fill": 1.0, "cov": 10.0}  # of the continuous parameters, which all start at 0


def _chances(kind: str, parameters: dict[str, Any], asked: Any, came: Any) -> Any:
    law = SUPPLY_LAWS[kind].model_construct(kind=kind, **parameters)
    return law.cdf(came, asked) - law.cdf(came - 1, asked)


class _Likelihood:
    def __init__(self, log: Log) -> None:
        (self.asked, self.came), self.times = np.unique([log.requested, log.received], axis=1, return_counts=True)
        self.shares = log.received / log.requested

    def chances(self, kind: str, parameters: dict[str, Any]) -> Any:
        return _chances(kind, parameters, self.asked, self.came)

    def __call__(self, kind: str, parameters: dict[str, Any]) -> Any:
        give_way()
        return np.log(np.maximum(self.chances(kind, parameters), IMPOSSIBLE)) @ self.times

    def continuous(self, kind: str, names: list[str]) -> dict[str, float]:
        limits, fill = np.array([LIMITS[name] for name in names]), np.clip(self.shares.mean(), 0.02, 0.98)
        start = (
            np.array([np.clip(self.shares.std() / fill, 0.05, 5) if name == "cov" else fill for name in names]) / limits
        )

        def named(logits: np.ndarray) -> dict[str, float]:
            return dict(zip(names, (limits * special.expit(logits)).tolist(), strict=True))

        # With one or two parameters, a search without gradients is over before one with them would be compiled.
        first = special.logit(start)
        settings = {"initial_simplex": np.vstack([first, first + np.eye(len(names))]), "xatol": LOGIT_TOLERANCE}
        return named(
            optimize.minimize(lambda at: -self(kind, named(at)), first, method="Nelder-Mead", options=settings).x
        )

    def pools(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood over pool sizes: a wide scan, then every size near its peak."""
        top = min(200 * self.asked.max(), MOST_WORKERS)
        sizes = np.unique(np.geomspace(1, top, 400).round())
        peak = sizes[np.argmax([self(kind, {"pool": size}) for size in sizes])]
        sizes = np.union1d(sizes, np.linspace(0.95 * peak, min(1.05 * peak, top), 200).round())
        return sizes, np.array([self(kind, {"pool": size}) for size in sizes])

    def table(self) -> list[list[float]] | None:
        """The log's own frequencies, if it has every request up to its largest."""
        largest = int(self.asked.max())
        if len(set(self.asked)) < largest or largest > 200:
            return None
        counts = np.zeros((largest + 1, largest + 1))
        counts[0, 0], counts[self.asked.astype(int), self.came.astype(int)] = 1, self.times
        return [(row[: request + 1] / row.sum()).tolist() for request, row in enumerate(counts)]

    def interval(self, kind: str, best: dict[str, Any], name: str) -> list[float]:
        """By profile likelihood."""
        floor = self(kind, best) - INTERVAL
        if name == "pool":
            sizes, scores = self.pools(kind)
            return [int(sizes[scores >= floor].min()), int(sizes[scores >= floor].max())]

        def margin(value: float) -> float:
            given = best | {name: value}
            for other in best.keys() - {name}:
                bounds = best[other] / 2, min(2 * best[other], LIMITS[other])
                given[other] = optimize.minimize_scalar(lambda v, o=other: -self(kind, given | {o: v}), bounds=bounds).x
            return max(self(kind, given), self(kind, best | {name: value})) - floor

        ends = (
            end if margin(end) >= 0 else optimize.brentq(margin, end, best[name], xtol=1e-5)
            for end in (0.0, LIMITS[name])
        )
        return [rounded(end, 3) for end in ends]


def _fit(likelihood: _Likelihood, kind: str) -> dict[str, Any] | None:
    names = [name for name in SUPPLY_LAWS[kind].model_fields if name not in (*Supply.model_fields, "label")]
    parameters: dict[str, Any] = {}
    if names == ["table"]:
        if (table := likelihood.table()) is None:
            return None
        parameters, size = {"table": table}, sum(len(row) - 1 for row in table)
        score = likelihood(kind, {"table": tuple(map(tuple, table))})
    else:
        if names == ["pool"]:
            sizes, scores = likelihood.pools(kind)
            parameters = {"pool": int(sizes[scores.argmax()])}
        elif names:
            parameters = {name: rounded(value) for name, value in likelihood.continuous(kind, names).items()}
        size, score = len(names), likelihood(kind, parameters)
    bic = size * np.log(max(likelihood.times.sum(), 3)) - 2 * score
    return {"kind": kind, "parameters": parameters, "size": size, "log_likelihood": float(score), "bic": float(bic)}


def _picture(likelihood: _Likelihood, supply: dict[str, Any]) -> SupplyPicture:
    law, requests = (
        SUPPLY_LAWS[supply["kind"]](**supply),
        np.unique(np.linspace(0, supply["largest_seen"], DRAWN).round()),
    )
    counts = np.round(requests[:, None] * np.linspace(0, 1, DRAWN))
    below = law.cdf(counts, requests[:, None])
    ends = np.array([counts[np.arange(len(requests)), (below >= level).argmax(1)] for level in (0.025, 0.975)])
    return SupplyPicture(likelihood.asked, likelihood.came, likelihood.times, requests, law.mean(requests), ends)


def _shares(law: Supply, log: Log) -> tuple[float, float, bool]:
    """Of the temps requested who come, under the law and in the log; and whether chance cannot explain the gap."""
    expected = law.mean(log.requested)
    misses = log.received - expected
    noise = SURELY * np.sqrt(len(misses)) * misses.std()
    requested = log.requested.sum()
    return (
        expected.sum() / requested,
        log.received.sum() / requested,
        abs(misses.sum()) > max(noise, NOTABLE * requested),
    )


def fit_log(log: Log, kind: str | None = None) -> SupplyFit:
    """As `fit_supply`, for a log that has been read. It gives no warnings of its cautions."""
    if kind is not None and word(kind) not in SUPPLY_LAWS:
        raise FieldError({"kind": f"unknown kind '{kind}'; {suggest(word(kind), SUPPLY_LAWS)}"})
    likelihood, count = _Likelihood(log), len(log.requested)
    fits = [fit for name in SUPPLY_LAWS if (fit := _fit(likelihood, name))]
    equals = [fit for fit in fits if fit["bic"] < min(other["bic"] for other in fits) + EQUAL]
    allowed = [fit for fit in fits if fit["kind"] == word(kind)] if kind else equals
    if not allowed:
        raise FieldError({"kind": "a table needs every request from 1 to the largest in the log"})
    best = min(allowed, key=lambda fit: (fit["size"], "pool" in fit["parameters"], fit["bic"]))
    name, parameters = best["kind"], best["parameters"]
    exact = {key: tuple(map(tuple, value)) if key == "table" else value for key, value in parameters.items()}
    intervals = {key: likelihood.interval(name, exact, key) for key in parameters if key != "table"}
    ranges = "".join(
        f"; {key} = {parameters[key]:g} (95%: {low:g} to {high:g})" for key, (low, high) in intervals.items()
    )
    rivals = [fit["kind"] for fit in equals if fit is not best and fit["size"] <= best["size"]]
    ruled_out = int(likelihood.times[likelihood.chances(name, exact) <= IMPOSSIBLE].sum())
    fitted_share, logged_share, far_off = _shares(SUPPLY_LAWS[name](kind=name, **parameters), log)
    checks = {
        f"under the {name} law {fitted_share:.0%} of these requests would come, but in the log {logged_share:.0%} did; "
        "look at its picture, and try another kind": far_off,
        f"the log is short: {count} requests say little about the agency": count < FEW,
        f"the log cannot tell {name} from {', '.join(rivals)}; log more requests, of different sizes": rivals
        and not kind,
        f"{ruled_out} of the rows cannot happen under the {name} law; check them, or give your own table": ruled_out,
    }
    cautions = log.cautions + [text for text, applies in checks.items() if applies]
    supply = {"kind": name} | parameters | {"largest_seen": int(log.requested.max())}
    ranking = sorted(fits, key=lambda fit: (fit is not best, fit["bic"]))
    notes, picture = [*log.notes, f"Fitted the {name} supply law{ranges}."], _picture(likelihood, supply)
    return SupplyFit(supply, count, intervals, ranking, notes, cautions, picture, log.account)


def fit_supply(data: Any, *, kind: str | None = None, **options: Any) -> SupplyFit:
    """The supply law that best explains a log: a DataFrame or a file, with `requested` and `received`.

    `kind` insists on a law. The other options are the flags of `jaxwf fit supply`: requested, received, absent,
    came, hours, where, ignore, duplicates, repeats, hidden, missing, pending, excess, sheet, decimal and encoding.
    """
    fit = fit_log(read_log(data, **options), kind)
    for caution in fit.cautions:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return fit
