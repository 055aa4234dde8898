"""How scenarios and plans show in Jupyter."""

from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.views import summary
from jaxwf.views.pages import render


def html(subject: Scenario | Plan) -> str:
    if isinstance(subject, Plan):
        return render(
            "notebook.html",
            lines=summary.recommendation(subject) + summary.accuracy(subject),
            sections=summary.sections(subject),
        )
    section = summary.assumptions(subject)._replace(title=subject.name or "Scenario")
    return render("notebook.html", lines=[], sections=[section])
