"""Fitting regimes to a history."""

import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxwf
from jaxwf.fitting.forecast import Series
from jaxwf.fitting.spells import spells
from jaxwf.loading import example_path

SEASON = 1 + 0.25 * np.sin(np.arange(240) * np.pi / 6)


def in_spells(seed, levels, noise=0.1):
    random, regimes = np.random.default_rng(seed), [0]
    for _ in range(239):
        regimes.append(regimes[-1] if random.random() < [0.92, 0.85][regimes[-1]] else 1 - regimes[-1])
    means = np.take(levels, regimes) * SEASON
    values = random.poisson(means) if noise is None else (means * random.normal(1, noise, 240)).round()
    return pd.Series(values, pd.date_range("2006-01-01", periods=240, freq="MS"), name="units"), np.array(regimes)


@pytest.mark.parametrize(("seed", "levels", "noise"), [(9, (100, 160), 0.1), (0, (6, 16), None)])
def test_two_clear_regimes(seasonal, seed, levels, noise):
    history, drawn = in_spells(seed, levels, noise)
    fit = jaxwf.fit_demand(history, regimes="auto")
    scenario = seasonal.replace(tomllib.loads(str(fit)))
    assert [np.mean(own.demand.mean) for own in scenario.by_regime] == pytest.approx(levels, rel=0.1)
    stayed = [np.mean(drawn[1:][drawn[:-1] == regime] == regime) for regime in (0, 1)]
    assert np.diag(scenario.regimes.transition) == pytest.approx(stayed, abs=0.05)
    assert scenario.regimes.first == drawn[-1]


@pytest.mark.parametrize("draw", ["normal", "lognormal", "poisson"])
def test_independent_draws_have_one_regime(draw):
    """Heavy tails suit a second regime's level, but show no spells."""
    periods, arguments = np.arange(252), {"normal": (100, 15), "lognormal": (4, 0.6), "poisson": (5,)}[draw]
    values = np.append(getattr(np.random.default_rng(1), draw)(*arguments, 240), [np.nan] * 12)
    assert (
        spells(Series(values, periods / 12, periods[None] % 12), "auto", periods[240:], None, np.zeros(12, bool))
        is None
    )


def test_without_the_flag_spells_are_pointed_out():
    with pytest.warns(jaxwf.ScenarioWarning) as caught:
        fit = jaxwf.fit_demand(in_spells(0, (100, 130))[0])
    assert any("--regimes auto" in str(warning.message) for warning in caught)
    assert fit.regimes is None


def test_regimes_beside_a_file(tmp_path):
    in_spells(1, (6, 16), None)[0].rename_axis("month").to_csv(tmp_path / "sales.csv")
    text = example_path("seasonal").read_text()
    text = (
        text[: text.index("[demand]")] + '[demand]\nfile = "sales.csv"\nregimes = 2\n' + text[text.index("[supply]") :]
    )
    (tmp_path / "plant.toml").write_text(text + "\n[regimes.changes.high.supply]\ncov = 0.4\n")
    with warnings.catch_warnings(action="ignore"):
        low, high = jaxwf.load(tmp_path / "plant.toml").by_regime
    assert (low.supply.cov, high.supply.cov) == (0.15, 0.4)
    assert np.mean(high.demand.mean) > 2 * np.mean(low.demand.mean)


@pytest.mark.parametrize(("regimes", "words"), [("many", 'regimes: must be "auto"'), (3, "3 need 36 periods")])
def test_bad_numbers_of_regimes(regimes, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        jaxwf.fit_demand(in_spells(0, (100, 100))[0][:30], regimes=regimes)
