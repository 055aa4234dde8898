"""Lets scenarios and plans show in Jupyter without importing the views, which depend on them."""

from collections.abc import Callable


class Displayed:
    """`jaxwf/__init__.py` says how these are drawn."""

    def _repr_html_(self) -> str | None:
        return _renderers[0](self) if _renderers else None


_renderers: list[Callable[[Displayed], str]] = []


def display_with(renderer: Callable) -> None:
    _renderers[:] = [renderer]
