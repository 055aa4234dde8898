"""The one error and the one warning that jaxwf raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class ScenarioError(ValueError):
    """Bad input, or a scenario that has no answer. The message names the field and the mend."""


class ScenarioWarning(UserWarning):
    """The answer stands, but rests on something that the user should check."""


class FieldError(ScenarioError):
    """Faults by dotted path, kept apart so that an enclosing table can put its own name in front."""

    def __init__(self, faults: dict[str, str]) -> None:
        super().__init__(faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(f"{path}: {fault}" if path else fault for path, fault in self.faults.items())


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest choice as a question, or else all of them."""
    choices = list(choices)
    nearest = get_close_matches(word, choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"
