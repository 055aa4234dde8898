"""A foreman who knows only the sentences makes what the plan makes."""

import math
import re

import numpy as np
import pytest

import jaxwf
from jaxwf.views.today import Today

ABSENCES = {"attendance": {"permanent": 0.85, "contracted": 0.8}}
OVERTIME = {"limits.overtime": 0.3, "costs.overtime": 3.9}
UNITS = {"productivity.output": 10, "demand.mean.scale": 10, "costs.holding": 0.1, "costs.backorder": 5}
EQUIVALENTS = {"productivity.count": "equivalents"}
PLANTS = {
    "plain": ({}, None),
    "weak temps": (ABSENCES | UNITS | {"productivity.temporary": 0.5, "costs.temporary": 1.6}, None),
    "strong contract": (ABSENCES | OVERTIME | {"productivity": {"contracted": 1.5, "temporary": 1.25}}, None),
    "cheap overtime": (OVERTIME | {"costs.overtime": 2.6, "supply": {"kind": "uniform"}}, None),
    "setup": (ABSENCES | {"costs.setup": 25}, None),
    "crews": (ABSENCES | OVERTIME | {"demand.mean.scale": 6, "permanent": 47, "contracted": 10}, 4),
    "staffing": (ABSENCES | {"staffing": {}, "costs.hire": 2, "costs.dismiss": 2, "horizon": 4}, None),
}


def number(pattern, text, otherwise=0):
    found = re.search(pattern.replace("#", r"([\d,.]*\d)"), text)
    return float(found[1].replace(",", "")) if found else otherwise


def follow(text, able):
    """The units that are made if those who come can make `able`."""
    if exactly := number("Make # unit", text):
        return exactly
    made = min(able, number("Make up to # unit", text, math.inf if "flat out" in text else 0))
    made += number("all the overtime that pays, which is # unit", text)
    gap = number("can't make # unit", text) - made
    made += min(max(gap, 0), number("with overtime, for at most # unit", text))
    return made if made >= number("If fewer than # unit", text) else 0


@pytest.mark.parametrize(("changes", "crew"), PLANTS.values(), ids=PLANTS)
def test_the_sentences_are_the_decision(staffed, changes, crew):
    scenario = staffed.replace(changes).replace(EQUIVALENTS)
    plan = jaxwf.solve(scenario, crew=crew, prove=False, progress=False)
    rates = scenario.productivity
    step = rates.output * (crew or 1)
    rules = 0
    for period, stock in [(1, 0), (2, -3 * step), (2, 4 * step), (4, 2 * step), (4, 40 * step)]:
        decision, today = plan.decide(period, stock), Today.of(plan, period, stock)
        text = " ".join(today.orders())
        assert number("Schedule # permanent", text) == decision.permanent
        assert number("call # contracted", text) == math.ceil(decision.contracted / rates.contracted)
        assert number("request # temp", text) == math.ceil(decision.request / rates.temporary)
        assert (number("Hire #,", text), number("Let # go", text)) == (decision.hire or 0, decision.dismiss or 0)
        if "gives a stock of" in text:
            assert number("gives a stock of #", text) == stock + number("Make up to # unit", text)
        if table := today.to_make():
            for came, units, *_ in table.rows[:-1]:
                assert number("#", units) == decision.production(math.floor(number("#", came) * rates.temporary))
        if "as the table says" in text:
            continue
        rules += 1
        own = decision.permanent + decision.contracted
        for present in range(int(today.outlook.rarely), decision.position + 1):
            made = decision.production(arrived=max(present - own, 0), absent=max(own - present, 0))
            assert follow(text, rates.output * present) == pytest.approx(made), (text, present)
    assert rules >= 4


@pytest.mark.parametrize("name", ["weak temps", "strong contract"])
def test_the_likely_amount_is_that_of_simulated_periods(staffed, name):
    scenario = staffed.replace(PLANTS[name][0]).replace(EQUIVALENTS)
    plan = jaxwf.solve(scenario.replace({"first_period": 2}), progress=False)
    made = jaxwf.simulate(plan, paths=20_000, periods=1).paths["production"].values.ravel()
    (text,) = Today.of(plan).expectation()
    said = [number(pattern, text) for pattern in ("between #", "come to #", r"\d and #")]
    assert said == np.quantile(made, [0.1, 0.5, 0.9], method="inverted_cdf").tolist()


def test_a_large_plant_gets_the_rule_and_no_long_table(staffed):
    large = staffed.replace({"demand.mean.scale": 20, "permanent": 120, "contracted": 0, "costs.backorder": 8})
    today = Today.of(jaxwf.solve(large, prove=False, progress=False), period=2)
    assert today.decision.request > 100
    assert today.making
    assert today.to_make() is None
