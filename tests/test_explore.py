"""The Jupyter widget, driven as its front end would drive it."""

import pytest

import jaxwf
from jaxwf.views import controls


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
                changed = controls.changed(plan, plan.scenario, field.path, value)
                assert (changed.get(field.path) is None) == (value is None), field.path
