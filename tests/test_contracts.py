"""The agency's side of the contract."""

import numpy as np
import pytest

import jaxwf

AGENCY = {"reservation": 0.3, "utilization": 2, "temporary": 2.4}
OFFERS = {"reservation": [0.3, 0.5, 2], "utilization": [0, 2, 2.4]}


@pytest.fixture(scope="module")
def offers(seasonal):
    return jaxwf.contracts(seasonal, **OFFERS, agency=AGENCY)


def test_each_offer_is_answered_as_solve_would(seasonal, offers):
    plan = jaxwf.solve(seasonal.replace({"costs.reservation": 0.5}))
    offer = offers.sel(reservation=0.5, utilization=2.4)
    assert (offer["permanent"], offer["contracted"]) == (plan.permanent, plan.contracted)
    assert offer["saving"] == pytest.approx(jaxwf.solve(seasonal.replace({"contracted": 0})).cost - plan.cost, abs=0.01)
    margins = sum(
        plan.cost_split[name] * (1 - own / plan.scenario.get(f"costs.{name}")) for name, own in AGENCY.items()
    )
    assert offer["agency_profit"] == pytest.approx(margins, rel=1e-5)


def test_the_best_offer_and_those_that_both_gain_from(offers):
    best = offers.sel(reservation=offers["best_reservation"], utilization=offers["best_utilization"])
    assert best["agency_profit"] == offers["agency_profit"].max()
    both = (offers["cost"] < offers["no_contract_cost"] - 1) & (
        offers["agency_profit"] > offers["no_contract_profit"] + 1
    )
    assert 0 < both.sum() < both.size
    assert (offers["both_better"] == both).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"discount": 1, "attendance.contracted": 0.8, "productivity": {"contracted": 0.9, "temporary": 0.7}},
        {"horizon": 6, "costs.temporary": [3, 5, 3, 2.5], "costs.backorder": None, "service.fill_rate": 0.95},
    ],
)
def test_the_profit_is_0_at_the_agencys_costs_and_never_above_the_joint_gain(seasonal, changes):
    scenario = seasonal.replace(changes)
    offers = jaxwf.contracts(
        scenario, **OFFERS, agency=AGENCY | {"temporary": scenario.costs.temporary}, progress=False
    )
    at_cost = offers.sel(reservation=0.3, utilization=2)
    assert at_cost["agency_profit"] == 0
    assert at_cost["joint_loss"] == 0
    assert (offers["agency_profit"] <= offers["cost"] - offers["joint_cost"] + 3 * offers["error_bound"]).all()
    assert offers["joint_loss"].max() > 0


def test_a_plant_that_cannot_do_without_a_contract(staffed):
    scenario = staffed.replace({"supply": {"kind": "none"}, "discount": 1, "contracted": None})
    offers = jaxwf.contracts(scenario, reservation=[0.5], utilization=[2.4], agency=AGENCY)
    assert offers["no_contract_cost"] == np.inf
    assert offers["both_better"].all()


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ({"agency": {"reservation": 1, "utilization": 1}}, "agency.temporary: is missing"),
        ({"agency": AGENCY | {"temporary": -1}}, "agency.temporary: must be at least 0"),
        ({"reservation": [-1]}, "^reservation: must be at least 0"),
        ({"reservation": [1, 1]}, "twice"),
        ({"utilization": np.arange(50_000)}, "past the limit"),
    ],
)
def test_bad_offers(seasonal, arguments, fault):
    with pytest.raises(jaxwf.ScenarioError, match=fault):
        jaxwf.contracts(seasonal, **OFFERS | {"agency": AGENCY} | arguments)
