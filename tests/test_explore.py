"""The Jupyter widget, driven as its front end would drive it."""

import asyncio
import threading
import time

import pytest

import jaxwf
from jaxwf.runtime.watch import check_time
from jaxwf.views import controls, replanning


@pytest.fixture
def widget(staffed):
    return jaxwf.explore(staffed.replace({"name": "<i>Café</i>"}))


def test_the_plan_follows_a_slider_and_can_be_saved(widget, staffed, tmp_path):
    picture = bytes(widget.picture.value)
    widget.rows["demand.mean"].inputs[0].value = 12
    widget.rows["limits.overtime"].given.value = True
    assert widget.scenario.demand.mean == pytest.approx((12, 18, 12, 6))
    assert widget.rows["demand.mean"].inputs[1].value == 12
    assert "costs.overtime" in widget.rows
    assert widget.picture.value != picture
    assert not widget.plan.proved
    assert "Against the starting plan" in widget.answer.value
    widget.save(tmp_path / "plant.toml")
    assert jaxwf.solve(jaxwf.load(tmp_path / "plant.toml"), prove=False).cost == widget.plan.cost
    with pytest.raises(jaxwf.ScenarioError, match="already there"):
        widget.save(tmp_path / "plant.toml")


def test_a_bad_value_shows_its_message_in_place(widget):
    row, before = widget.rows["attendance.permanent"], widget.plan
    row.inputs[1].value = 90
    assert "attendance.permanent: must be at most 1" in row.message.value
    assert widget.plan is before
    row.inputs[1].value = 0.9
    assert not row.message.value
    assert widget.plan.cost > before.cost


@pytest.mark.parametrize("subject", ["plan", "small_boom"])
def test_every_control_gives_a_scenario(subject, request):
    plan = request.getfixturevalue(subject)
    for field in controls.fields(plan):
        for value in field.choices or [field.value, *[None] * bool(field.left_out and field.given)]:
            if not (plan.scenario.regimes and field.path.endswith(".kind")):
                changed = controls.changed(plan.scenario, plan.scenario, field.path, value, plan.implied_backorder)
                assert (changed.get(field.path) is None) == (value is None), field.path


def test_a_newer_change_cancels_an_older_one(widget, monkeypatch):
    started, solve_one = threading.Event(), replanning.solve_one

    def endless(scenario, *rest):
        while scenario.costs.holding == 2:
            started.set()
            check_time()
            time.sleep(0.01)
        return solve_one(scenario, *rest)

    async def drag():
        widget.rows["costs.holding"].inputs[0].value = 2
        assert widget.rows["costs.holding"].inputs[1].value == 2
        assert started.wait(60)
        widget.rows["permanent"].inputs[1].value = 9
        widget.rows["costs.holding"].inputs[1].value = 3

    monkeypatch.setattr(replanning, "solve_one", endless)
    asyncio.run(drag())
    assert (widget.plan.permanent, widget.scenario.costs.holding) == (9, 3)
    assert widget.status.value == widget.rows["costs.holding"].message.value == ""


def test_a_change_without_an_answer_says_why(widget):
    widget.rows["discount"].inputs[1].value = 1
    widget.rows["supply.kind"].inputs[0].value = "none"
    widget.rows["contracted"].inputs[1].value = 0
    assert "The plan is for the last good value" in widget.rows["contracted"].message.value
    assert widget.plan.contracted == 3


def test_a_browsers_rounding_is_no_change(widget):
    slider, before = widget.rows["costs.backorder"].inputs[0], widget.plan
    slider.value += slider.step / 3
    assert widget.plan is before
