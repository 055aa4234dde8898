"""`cost_function` against differences of separate solves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwf
from jaxwf.analysis import slopes

PRICES = [f"costs.{name}" for name in ("permanent", "reservation", "utilization", "temporary", "holding", "backorder")]


def difference(scenario, changes, path, step=1e-4):
    value = changes[path]
    ends = max(value - step * (value or 1), 0), value + step * (value or 1)
    low, high = (jaxwf.solve(scenario.replace(changes | {path: end}), tolerance=1e-10).cost for end in ends)
    return (high - low) / (ends[1] - ends[0])


def check_gradient(scenario, changes, rel):
    with jax.enable_x64(True):
        function = jax.jit(jax.value_and_grad(jaxwf.cost_function(scenario, changes)))
        cost, gradient = map(np.asarray, function(jnp.array(list(changes.values()), float)))
    assert cost.dtype == np.float64
    assert cost == pytest.approx(jaxwf.solve(scenario.replace(changes)).cost, rel=2e-6)
    assert gradient == pytest.approx([difference(scenario, changes, path) for path in changes], rel=rel, abs=1e-3)


def test_prices_with_open_capacities(seasonal):
    check_gradient(seasonal, {path: seasonal.get(path) for path in PRICES}, rel=2e-4)


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        (
            {"productivity": {"temporary": 0.8, "contracted": 0.9, "count": "equivalents"}},
            {"costs.temporary": 3, "costs.utilization": 2},
        ),
        ({"costs.holding": [1, 2, 0.5, 1], "horizon": 6}, {"costs.holding.scale": 1.3, "costs.production": 0}),
        ({"discount": 1, "attendance.contracted": 0.8}, {"costs.utilization": 2.1, "costs.request": 1}),
        ({"supply": {"kind": "none"}, "permanent": 5, "discount": 0.9}, {"costs.backorder": 7}),
        ({"horizon": 3, "end": {"stock": 5, "short": 4}}, {"end.short": 4.3, "discount": 0.9}),
        ({}, {"supply.cov": 0.2, "demand.mean.scale": 1.1, "attendance.permanent": 0.9}),
        ({"stock_cost": {"stock": [0, 8, 9], "cost": [16, 0, 0]}}, {"stock_cost.cost.scale": 2, "costs.holding": 1}),
    ],
    ids=["productivity", "scale and 0", "per period", "backlog grows", "end", "laws", "stock cost"],
)
def test_other_fields(staffed, scenario, changes):
    check_gradient(staffed.replace(scenario), changes, rel=2e-3)


def test_a_regime_keeps_its_own_price(small_boom):
    changes = {"costs.temporary": 3.1, "regimes.changes.boom.costs.temporary": 4.7, "costs.hire": 2.1}
    check_gradient(small_boom.scenario.replace({"horizon": 5}), changes, rel=2e-3)


def test_a_target_has_a_slope(staffed):
    target = staffed.replace({"costs.backorder": None, "service.fill_rate": 0.95})
    slope = jax.grad(jaxwf.cost_function(target, "service.fill_rate"))(0.95)
    assert slope == pytest.approx(difference(target, {"service.fill_rate": 0.95}, "service.fill_rate", 0.01), rel=0.3)


def test_a_batch_is_solved_together(staffed, monkeypatch):
    batches, solve_all = [], slopes.solve_all
    monkeypatch.setattr(
        slopes, "solve_all", lambda many, options: batches.append(len(many)) or solve_all(many, options)
    )
    cost = jaxwf.cost_function(staffed, ["costs.holding"])
    costs, gradients = jax.jit(jax.vmap(jax.vmap(jax.value_and_grad(cost))))(jnp.arange(1.0, 7).reshape(2, 3, 1))
    assert (np.diff(np.ravel(gradients)) < 0).all()
    assert batches == [6]
    np.testing.assert_allclose(costs.ravel(), jaxwf.sweep(staffed, {"costs.holding": range(1, 7)})["cost"], rtol=2e-6)


def test_bad_values_raise_or_warn(staffed):
    cost = jaxwf.cost_function(staffed, ["costs.holding"])
    with pytest.raises(jaxwf.ScenarioError, match=r"costs\.holding: must be at least 0"):
        cost([-1.0])
    with pytest.raises(jaxwf.ScenarioError, match="vmap"):
        cost([1.0, 2.0])
    with pytest.warns(jaxwf.ScenarioWarning, match="NaN at 1 of 2"):
        costs = np.asarray(jax.vmap(cost)(jnp.array([[-1.0], [1.0]])))
    assert np.isnan(costs).tolist() == [True, False]
    with pytest.warns(jaxwf.ScenarioWarning, match=r"demand\.mean\.scale"):
        jaxwf.cost_function(staffed, ["demand.mean"])
    with pytest.raises(jaxwf.ScenarioError, match="not a numeric field"):
        jaxwf.cost_function(staffed, ["supply.kind"])


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize(
    "use",
    [
        lambda scenario, x: scenario.replace({"costs.holding": x}),
        lambda scenario, x: scenario.replace({"demand.mean": x * jnp.ones(4)}),
        lambda scenario, x: scenario.replace({"demand.mean.scale": x}),
        lambda scenario, x: jaxwf.example("boom").replace({"regimes.changes.boom.costs.holding": x}),
        lambda scenario, x: jaxwf.sweep(scenario, {"costs.holding": x * jnp.ones(2)}),
        lambda scenario, x: jaxwf.sweep(scenario, {"supply": [{"kind": "binomial", "p": x}]}),
        lambda scenario, x: jaxwf.to_arrays(scenario, -20 * x, 20),
    ],
)
def test_a_traced_value_is_refused(staffed, transform, use):
    with pytest.raises(jaxwf.ScenarioError, match="cost_function"):
        transform(lambda x: use(staffed, x))(1.0)


def test_a_second_derivative_is_an_error_and_not_zero(staffed):
    cost = jaxwf.cost_function(staffed, ["costs.holding"])
    for twice in jax.hessian(cost), jax.jit(jax.grad(lambda values: jax.grad(cost)(values)[0] ** 2)):
        with pytest.raises(jaxwf.ScenarioError, match="no second derivatives"):
            twice(np.ones(1))
