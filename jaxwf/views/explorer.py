"""Sliders and menus for a scenario in Jupyter, with the plan beside them."""

import asyncio
import io
import threading
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import tomli_w
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.cautions import cautions
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve_one
from jaxwf.runtime.files import check_writable, replacing
from jaxwf.runtime.watch import watching
from jaxwf.solver import Options
from jaxwf.views import controls, period_plots, plots, summary, words
from jaxwf.views.pages import render
from jaxwf.views.replanning import Replanning
from jaxwf.views.today import Today

MARGINS = {"left": 0.09, "bottom": 0.34, "right": 0.97, "top": 0.92, "wspace": 0.22}  # a layout engine is slow
STYLE = """<style>
.jaxwf-answer p, .jaxwf-answer h4, .jaxwf-answer table { line-height: 1.4; margin: 0 0 0.4em }
.jaxwf-answer th, .jaxwf-answer td { padding: 0 0.6em }
</style>"""  # a widget gets no table style


def _notice(text: str, colour: str = "#b00020") -> str:
    return render("notice.html", text=text, colour=colour) if text else ""


def _has_front_end() -> bool:
    """Jupyter runs an event loop. Without one, nobody would see an answer that comes later."""
    try:
        return asyncio.get_running_loop().is_running()
    except RuntimeError:
        return False


def _picture(plan: Plan) -> bytes:
    figure = Figure((9, 3.4), dpi=90)
    FigureCanvasAgg(figure)
    left, right = figure.subplots(1, 2, gridspec_kw=MARGINS)
    period_plots.production(plan, left)
    busiest = int(plan.by_period["demand"].idxmax())
    (plots.policy_by_regime if plan.scenario.regimes else plots.policy)(plan, right, period=busiest)
    figure.savefig(png := io.BytesIO(), format="png", pil_kwargs={"compress_level": 1})
    return png.getvalue()


class _Row(widgets.VBox):
    """One field: a menu, or a slider and a box for any number. A field that may be left out has a tick box too."""

    def __init__(self, field: controls.Field, changed: Callable[[str, Any], None]) -> None:
        self.changed = partial(changed, field.path)
        self.value = field.value
        self.is_given = field.given
        self.message = widgets.HTML(layout={"margin": "0"})
        self.given = widgets.Checkbox(
            field.given, indent=False, layout={"width": "1.6em", "min_width": "1.6em"}, tooltip=field.left_out
        )
        self.given.layout.visibility = "visible" if field.left_out else "hidden"
        if field.choices:
            self.inputs = [widgets.Dropdown(options=field.choices, layout={"width": "15.3em"})]
        else:
            bounds = {"min": field.low, "max": field.high, "step": field.step}
            slider = widgets.FloatSlider(**bounds, readout=False, layout={"width": "8.5em"})
            self.inputs = [slider, widgets.FloatText(step=field.step, layout={"width": "6.5em"})]
        self.show(field)
        for own in self.inputs:
            own.observe(self._moved, "value")
        self.given.observe(self._ticked, "value")
        label = widgets.Label(words.field_name(field.path), tooltip=field.path, layout={"width": "17em"})
        super().__init__([widgets.HBox([self.given, label, *self.inputs]), self.message], layout={"width": "35.5em"})

    def _set(self, value: Any, is_given: bool) -> None:
        self.value = value
        self.is_given = is_given
        self.given.value = is_given
        for own in self.inputs:
            if isinstance(own, widgets.FloatSlider):
                own.min, own.max = min(own.min, value), max(own.max, value)
            own.value = value

    def _moved(self, event: dict[str, Any]) -> None:
        value = event["new"]
        is_slider = isinstance(event["owner"], widgets.FloatSlider)
        # A browser rounds a slider to its step and reports that, which is no change by the user.
        if value == self.value or (is_slider and abs(value - self.value) <= event["owner"].step / 2):
            return
        self._set(round(value, 10) if is_slider else value, is_given=True)
        self.changed(self.value)

    def _ticked(self, event: dict[str, Any]) -> None:
        if event["new"] != self.is_given:
            self.is_given = event["new"]
            self.changed(self.value if self.is_given else None)

    def show(self, field: controls.Field) -> None:
        self.message.value = ""
        self._set(field.value, field.given)


class Explorer(widgets.VBox):
    """`scenario` and `plan` are the last that had an answer, and wait for one that is due. `start` is the first."""

    def __init__(self, scenario: Scenario) -> None:
        with watching("Solving"):
            self.start = solve_one(scenario, Options.checked(None, "float64", None, prove=False, progress=False))
        self._plan = self.start
        self._wanted = scenario  # with every change so far
        self._work: Replanning | None = None
        self._showing = threading.RLock()
        self.rows: dict[str, _Row] = {}
        self.status = widgets.HTML()
        self.answer = widgets.HTML(layout={"flex": "1 1 26em"})
        self.answer.add_class("jaxwf-answer")
        self.picture = widgets.Image(format="png", layout={"flex": "1 1 36em", "min_width": "0", "max_width": "60em"})
        self.picture.layout.object_fit = "contain"
        self.fields = widgets.Box(layout={"flex_flow": "row wrap"})
        self.file = widgets.Text("plant.toml")
        save = widgets.Button(description="Save")
        save.on_click(lambda _: self._saved())
        reset = widgets.Button(description="Start again")
        reset.on_click(lambda _: self._start_again())
        self._start_again()
        results = widgets.Box(
            [self.answer, self.picture], layout={"flex_flow": "row wrap", "align_items": "flex-start"}
        )
        super().__init__([widgets.HBox([self.file, save, reset, self.status]), self.fields, results])

    @property
    def plan(self) -> Plan:
        if self._work:
            self._work.join()
        return self._plan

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

    def _start_again(self) -> None:
        with self._showing:
            if self._work:
                self._work.cancelled.set()
            self._wanted = self.start.scenario
        self._found(self.start, is_last=True)

    def _changed(self, path: str, value: Any) -> None:
        with self._showing:
            try:
                backorder = self._plan.implied_backorder or self.start.implied_backorder
                self._wanted = controls.changed(self._wanted, self.start.scenario, path, value, backorder)
            except ScenarioError as error:
                self.rows[path].message.value = _notice(f"{error}. The plan is for the last good value.")
                return
            self.status.value = _notice("Working it out…", "inherit")
            self._work = Replanning(self._wanted, self._plan, self._work, self._found, partial(self._failed, path))
            self._work.start()
        if not _has_front_end():
            self._work.join()

    def _failed(self, path: str, reason: str) -> None:
        with self._showing:
            shown = "is rough" if self._plan.scenario is self._wanted else "is for the last good value"
            self._wanted = self._plan.scenario
            self.rows[path].message.value = _notice(f"{reason}. The plan {shown}.")
            self.status.value = ""

    def _found(self, plan: Plan, is_last: bool) -> None:
        """What takes time is done before the lock, and the words are shown before the picture."""
        today = Today.of(plan)
        lines = [
            *summary.recommendation(plan, with_range=False),
            f"{today.situation}: {' '.join(today.orders())}",
            *(f"Check: {text}." for text in cautions(plan) if is_last),
        ]
        answer = STYLE + render("notebook.html", lines=lines, sections=[summary.change(self.start, plan)])
        with self._showing:
            if plan.scenario is not self._wanted:
                return
            self._plan = plan
            self.answer.value = answer
            self.status.value = _notice("" if is_last else "This is a rough plan. A finer one is coming…", "inherit")
            self._show_fields(plan)
        picture = _picture(plan)
        with self._showing:
            if plan is self._plan:
                self.picture.value = picture

    def _show_fields(self, plan: Plan) -> None:
        fields = controls.fields(plan)
        for field in fields:
            if field.path not in self.rows or getattr(self.rows[field.path].inputs[0], "options", ()) != field.choices:
                self.rows[field.path] = _Row(field, self._changed)
            self.rows[field.path].show(field)
        self.fields.children = [self.rows[field.path] for field in fields]
