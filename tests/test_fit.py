"""Fits recover the laws that made the data."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from oracle import supply_table

import jaxwf

SEASON = np.exp(0.3 * np.sin(2 * np.pi * np.arange(12) / 12))
LAWS = [{"kind": kind} for kind in ("deterministic", "none", "uniform")]
LAWS += [
    {"kind": "all-or-nothing", "p": 0.8},
    {"kind": "binomial", "p": 0.7},
    {"kind": "normal", "cov": 0.15, "fill": 0.6},
]
LAWS += [{"kind": kind, "pool": 20} for kind in ("decreasing", "moderate", "increasing", "high-low")]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["kind"])
def test_supply_from_600_requests(law, seasonal):
    random, table = np.random.default_rng(0), supply_table(law, 0, 31)
    requested = random.integers(1, 31, 600)
    fit = jaxwf.fit_supply(
        pd.DataFrame({"requested": requested, "received": [random.choice(31, p=table[n]) for n in requested]})
    )
    assert fit.supply == {
        name: value if name == "kind" else pytest.approx(value, rel=0.15) for name, value in law.items()
    } | {"largest_seen": 30}
    assert all(low <= fit.supply[name] <= high < 1.25 * low for name, (low, high) in fit.intervals.items())
    assert seasonal.replace(tomllib.loads(str(fit))).supply.kind == law["kind"]


def monthly(values):
    return pd.Series(values, pd.period_range(end="2024-12", periods=len(values), freq="M"))


def test_demand_is_planned_at_todays_level(seasonal):
    level = np.where(np.arange(480) < 440, 100, 300) * np.tile(SEASON, 40)
    fit = jaxwf.fit_demand(monthly(level * np.random.default_rng(0).gamma(400, 1 / 400, 480)))
    np.testing.assert_allclose(fit.demand["mean"], 300 * SEASON, rtol=0.12)
    assert (fit.observations, fit.periods, fit.demand["names"][0]) == (480, 12, "Jan 2025")
    assert fit.holdout["fit"]["coverage_95"] > 0.9
    assert seasonal.replace(tomllib.loads(str(fit))).periods == 12


@pytest.mark.parametrize(("kind", "cov"), [("poisson", None), ("negative-binomial", 0.7)])
def test_the_law_of_counts(kind, cov):
    random = np.random.default_rng(1)
    fit = jaxwf.fit_demand(monthly(random.poisson(8 * (random.gamma(2.74, 1 / 2.74, 96) if cov else np.ones(96)))))
    assert fit.demand["kind"] == kind
    assert np.mean(fit.demand["mean"]) == pytest.approx(8, rel=0.15)
    assert cov is None or np.mean(fit.demand["cov"]) == pytest.approx(cov, rel=0.15)


def test_a_trend_is_carried_forward():
    growth = 200 * 1.2 ** (np.arange(108) / 12)
    fit = jaxwf.fit_demand(monthly(growth[:96] * np.random.default_rng(2).normal(1, 0.05, 96)))
    np.testing.assert_allclose(fit.demand["mean"], growth[96:], rtol=0.04)


def test_short_histories():
    with pytest.warns(jaxwf.ScenarioWarning, match="too short"):
        assert jaxwf.fit_demand(monthly([5, 7, 6, 4, 8, 6])).holdout is None
    with pytest.raises(jaxwf.ScenarioError, match="too short"):
        jaxwf.fit_demand(monthly([5, 7]))


def test_a_forecast_is_used_as_it_is():
    fit = jaxwf.fit_demand(monthly([5, 7.5, 6]), forecast=True, cov=0.2)
    assert fit.demand == {
        "kind": "normal",
        "mean": [5, 7.5, 6],
        "cov": 0.2,
        "names": ["Oct 2024", "Nov 2024", "Dec 2024"],
    }
