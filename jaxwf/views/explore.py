"""The way in to the Jupyter widget, whose libraries are an extra."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from jaxwf.model.scenario import Scenario, as_scenario

if TYPE_CHECKING:
    from jaxwf.views.explorer import Explorer


def explore(scenario: Scenario) -> "Explorer":
    """Sliders and menus for the scenario's fields, which the plan follows. It needs Jupyter and the `explore` extra.

    Take the current scenario out as the widget's `scenario`, `to_toml()` or `save(path)`, and the plan as its `plan`.
    """
    if not (find_spec("ipywidgets") and find_spec("tomli_w")):
        raise ImportError('jaxwf.explore needs the explore extra: in the clone, run pip install ".[explore]"')
    from jaxwf.views.explorer import Explorer

    return Explorer(as_scenario(scenario))
