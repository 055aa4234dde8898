"""How scenarios and plans show in Jupyter."""

from jaxwf.model.scenario import Scenario
from jaxwf.solver.plan import Plan
from jaxwf.views import summary
from jaxwf.views.pages import render


def scenario_html(scenario: Scenario) -> str:
    return render(
        "notebook.html", lines=[], sections=[summary.assumptions(scenario)._replace(title=scenario.name or "Scenario")]
    )


def plan_html(plan: Plan) -> str:
    return render("notebook.html", lines=summary.recommendation(plan), sections=summary.sections(plan))
