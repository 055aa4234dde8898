"""Inputs that were probably meant otherwise get a caution that names the mend."""

import re
import warnings

import pytest

import jaxwf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discount": 0.05}, "discount: 0.05 .* write 0.9959"),
        ({"attendance.permanent": 0.05}, "attendance.permanent: .* write 0.95"),
        ({"attendance.contracted": 0.1}, "attendance.contracted: .* write 0.9"),
        ({"staffing.attrition": 0.95, "costs.hire": 1, "costs.dismiss": 1}, "attrition: .* write 0.05"),
        ({"shortage": "lost", "costs.production": 50}, "a lost sale costs 50, .* 52.4 .* selling price"),
        ({"shortage": "lost", "costs.production": 60}, "meets only 0% .* costs less to be short"),
        ({"permanent": 2, "contracted": 1, "limits.request": 0}, "meets only 0% .* allow only 30% of demand"),
        ({"horizon": 2, "initial_inventory": -90, "limits.request": 4}, "the backlog in initial_inventory"),
        ({"costs.backorder": 0.01}, "meets only 0% .* costs less to be short"),
    ],
)
def test_a_slip_is_named(staffed, changes, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jaxwf.solve(staffed.replace(changes), progress=False)
    assert {own.category for own in caught} == {jaxwf.ScenarioWarning}
    assert any(re.search(message, str(own.message)) for own in caught), [str(own.message) for own in caught]
