"""Fits recover the laws that made the data."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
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
    with pytest.warns(jaxwf.ScenarioWarning, match="level shift: from Sep 2021 on, demand is 3"):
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


def sales(seed, **changes):
    """Four years around 700 a month, with some of them changed: p3=[0, 0] is from the fourth period on."""
    values = 700 * np.tile(SEASON, 4) * np.random.default_rng(seed).gamma(400, 1 / 400, 48)
    for first, factors in changes.items():
        values[int(first[1:]) :][: len(factors)] *= factors
    return monthly(values.round())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("changes", "events"),
    [
        ({}, []),
        ({"p0": [0] * 20}, [("before the launch", "Jan 2021", "Aug 2022")]),
        ({"p0": [0] * 6 + [0.004] * 12 + [0.05, 0.3]}, [("before the launch", "Jan 2021", "Aug 2022")]),
        ({"p30": [0]}, [("shutdown", "Jul 2023", "Jul 2023")]),
        ({"p14": [0, 0, 0], "p40": [8]}, [("shutdown", "Mar 2022", "May 2022"), ("outlier", "May 2024", "May 2024")]),
        ({"p9": [0.2]}, [("outlier", "Oct 2021", "Oct 2021")]),
        ({"p0": [1.8] * 40}, [("level shift", "May 2024", "May 2024")]),
        ({"p41": [0] * 7}, [("trailing zeros", "Jun 2024", "Dec 2024")]),
    ],
)
def test_events_are_named_dated_and_kept_out_of_the_plan(seed, changes, events, recwarn):
    fit = jaxwf.fit_demand(sales(seed, **changes))
    assert [tuple(event.values()) for event in fit.events] == events
    assert all(first in caution for (_, first, _), caution in zip(events, fit.cautions, strict=False))
    assert [str(warning.message) for warning in recwarn] == fit.cautions
    months = pd.to_datetime(fit.demand["names"], format="%b %Y").month
    np.testing.assert_allclose(fit.demand["mean"], 700 * SEASON[months - 1], rtol=0.12)
    assert fit.demand["cov"] < 0.1


def test_a_yearly_peak_and_a_yearly_closure_are_the_season():
    fit = jaxwf.fit_demand(sales(0, p0=[1, 1, 1, 1, 1, 1, 1, 0, 1, 1, 4, 1] * 4))
    assert fit.events == []
    np.testing.assert_allclose(fit.demand["mean"], 700 * SEASON * [1, 1, 1, 1, 1, 1, 1, 0, 1, 1, 4, 1], rtol=0.1)


def test_months_that_are_never_seen_leave_the_season():
    history = sales(0)
    with pytest.warns(jaxwf.ScenarioWarning, match="Jan 2025, Feb 2025.*--missing zero"):
        fit = jaxwf.fit_demand(history[history.index.month > 2])
    np.testing.assert_allclose(fit.demand["mean"][2:], 700 * SEASON[2:], rtol=0.08)


def test_intermittent_demand_keeps_its_zeros():
    random = np.random.default_rng(3)
    values = random.integers(1, 9, 60) * 10 * (random.random(60) < 0.5)
    fit = jaxwf.fit_demand(monthly(values))
    assert (fit.events, fit.demand["kind"]) == ([], "negative-binomial")
    assert np.mean(fit.demand["mean"]) == pytest.approx(values.mean(), rel=0.2)


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        (1.07 ** np.arange(48), "far outside"),
        ([1] * 33 + [1.8] * 3, "much worse"),
    ],
)
def test_a_doubtful_forecast_gets_a_caution(factors, words, recwarn):
    assert any(words in caution for caution in jaxwf.fit_demand(sales(0, p0=factors)).cautions)


def test_the_pictures_show_the_records_and_the_law(recwarn):
    fit = jaxwf.fit_demand(sales(0, p30=[0]))
    lines = {line.get_label(): line for line in jaxwf.plot.demand_fit(fit, Figure().subplots()).lines}
    assert lines["Set aside"].get_xydata().tolist() == [[30, 0]]
    assert lines["Forecast"].get_ydata().tolist() == fit.demand["mean"]
    low, high = fit.picture.intervals[0.95] / fit.demand["mean"]
    np.testing.assert_allclose(high - low, 2 * 1.96 * fit.demand["cov"], rtol=0.03)
    fit = jaxwf.fit_supply(pd.DataFrame({"requested": [4, 4, 8], "received": [2, 2, 4]}), kind="binomial")
    ax = jaxwf.plot.supply_fit(fit, Figure().subplots())
    assert ax.collections[-1].get_offsets().tolist() == [[4, 2], [8, 4]]
    assert ax.lines[0].get_xydata()[-1].tolist() == [8, 4]
