"""Sliders and menus for a scenario in Jupyter, with the plan beside them."""

import io
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import tomli_w
from matplotlib.figure import Figure

from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve
from jaxwf.runtime.files import check_writable, replacing
from jaxwf.views import controls, plots, summary, today, words
from jaxwf.views.pages import render

MARGINS = {"left": 0.08, "bottom": 0.24, "right": 0.99, "top": 0.92, "wspace": 0.2}  # a layout engine is slow
CELLS = "<style>.jaxwf-answer th, .jaxwf-answer td { padding: 0 0.6em }</style>"  # a widget gets no table style
PATIENCE = 60  # seconds: a slider should not tie the notebook up for longer


def _notice(text: str, colour: str = "#b00020") -> str:
    return render("notice.html", text=text, colour=colour) if text else ""


class _Row(widgets.VBox):
    """One field: a menu, or a slider and a box for any number. A field that may be left out has a tick box too."""

    def __init__(self, field: controls.Field, changed: Callable[[str, Any], None]) -> None:
        self.showing, self.message, narrow = False, widgets.HTML(), {"width": "7em"}
        self.given = widgets.Checkbox(
            indent=False, layout={"width": "1.6em", "min_width": "1.6em"}, tooltip=field.left_out
        )
        self.given.layout.visibility = "visible" if field.left_out else "hidden"
        if field.choices:
            self.inputs = [widgets.Dropdown(options=field.choices, layout={"width": "17.5em"})]
        else:
            slider = widgets.FloatSlider(min=field.low, max=field.high, step=field.step, readout=False)
            slider.continuous_update, slider.layout.width = False, "10em"
            self.inputs = [slider, widgets.FloatText(step=field.step, layout=narrow)]

        def report(value: Any) -> None:
            if not self.showing:
                changed(field.path, value)

        for own in self.inputs:
            own.observe(lambda event: report(event["new"]), "value")
        self.given.observe(lambda event: report(self.inputs[-1].value if event["new"] else None), "value")
        label = widgets.Label(words.field_name(field.path), tooltip=field.path, layout={"width": "17em"})
        super().__init__([widgets.HBox([self.given, label, *self.inputs]), self.message], layout={"flex": "0 0 auto"})

    def show(self, field: controls.Field) -> None:
        self.showing, self.given.value, self.message.value = True, field.given, ""
        for own in self.inputs:
            if isinstance(own, widgets.FloatSlider):
                own.min, own.max = min(own.min, field.value), max(own.max, field.value)
            own.value = field.value
        self.showing = False


class Explorer(widgets.VBox):
    """`scenario` and `plan` are the last that had an answer, and `start` is the first plan."""

    def __init__(self, scenario: Scenario) -> None:
        self.start, cautions = self._solved(scenario)
        self.rows: dict[str, _Row] = {}
        self.status, self.answer, self.picture = widgets.HTML(), widgets.HTML(), widgets.Image(format="png")
        self.picture.layout.max_width = "100%"
        self.answer.add_class("jaxwf-answer")
        self.fields = widgets.VBox(layout={"max_height": "44em", "overflow": "hidden auto", "flex": "0 0 auto"})
        self.file, save, reset = (
            widgets.Text("plant.toml"),
            widgets.Button(description="Save"),
            widgets.Button(description="Start again"),
        )
        save.on_click(lambda _: self._saved())
        reset.on_click(lambda _: self._show(self.start, []))
        self.plan, self.figure = self.start, Figure((9, 3.3))
        self._show(self.start, cautions)
        results = widgets.VBox(
            [self.answer, self.picture], layout={"flex": "1 1 30em", "min_width": "0", "margin": "0 1em"}
        )
        both = widgets.HBox([self.fields, results], layout={"flex_flow": "row wrap"})
        super().__init__([widgets.HBox([self.file, save, reset, self.status]), both])

    @property
    def scenario(self) -> Scenario:
        return self.plan.scenario

    def to_toml(self) -> str:
        """The current scenario as the text of a file."""
        return tomli_w.dumps(self.scenario.to_dict())

    def save(self, path: str | PathLike, overwrite: bool = False) -> None:
        """Writes the current scenario as TOML."""
        if Path(path).exists() and not overwrite:
            raise ScenarioError(f"{path} is already there; give another name")
        check_writable(Path(path))
        with replacing(Path(path)) as scratch:
            scratch.write_text(self.to_toml(), "utf-8")

    def _saved(self) -> None:
        try:
            self.save(self.file.value)
            self.status.value = _notice(f"Saved {self.file.value}", "inherit")
        except ScenarioError as error:
            self.status.value = _notice(str(error))

    @staticmethod
    def _solved(scenario: Scenario) -> tuple[Plan, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ScenarioWarning)
            plan = solve(scenario, prove=False, progress=False, time_limit=PATIENCE)
        return plan, [str(warning.message) for warning in caught if warning.category is ScenarioWarning]

    def _changed(self, path: str, value: Any) -> None:
        self.status.value = _notice("Solving…", "inherit")
        try:
            self._show(*self._solved(controls.changed(self.plan, self.start.scenario, path, value)))
        except ScenarioError as error:
            self.rows[path].message.value = _notice(f"{error}. The plan is still for the last good value.")
            self.status.value = ""

    def _show(self, plan: Plan, cautions: list[str]) -> None:
        scenario = plan.scenario
        now = today.situation(scenario, 1, scenario.initial_inventory, None, plan.permanent)
        orders = " ".join(today.orders(scenario, plan.decide(1, scenario.initial_inventory)))
        lines = [*summary.recommendation(plan), f"{now}: {orders}", *(f"Check: {text}." for text in cautions)]
        self.answer.value = CELLS + render("notebook.html", lines=lines, sections=[summary.change(self.start, plan)])
        self.plan, fields = plan, controls.fields(plan)
        for field in fields:
            if field.path not in self.rows or getattr(self.rows[field.path].inputs[0], "options", ()) != field.choices:
                self.rows[field.path] = _Row(field, self._changed)
            self.rows[field.path].show(field)
        self.fields.children = [self.rows[field.path] for field in fields]
        self._draw()
        self.status.value = ""

    def _draw(self) -> None:
        self.figure.clear()
        left, right = self.figure.subplots(1, 2, gridspec_kw=MARGINS)
        plots.production(self.plan, left)
        busiest = int(self.plan.by_period["demand"].idxmax())
        (plots.policy_by_regime if self.scenario.regimes else plots.policy)(self.plan, right, period=busiest)
        self.figure.savefig(png := io.BytesIO(), format="png", dpi=90, pil_kwargs={"compress_level": 1})
        self.picture.value = png.getvalue()
