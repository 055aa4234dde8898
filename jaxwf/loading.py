"""Scenarios from files, and the examples that ship with the package."""

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from jaxwf.model.errors import ScenarioError, suggest
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import folded, word
from jaxwf.reading.trees import read_tree
from jaxwf.runtime.files import make_folder, replacing

EXAMPLES = Path(__file__).parent / "examples"


class Loaded(NamedTuple):
    scenario: Scenario
    notes: list[str]  # what was read from the history and log that it names
    fits: list[Any]  # of those


def load_with_notes(path: str | PathLike) -> Loaded:
    if Path(path).suffix.lower() == ".nc":
        raise ScenarioError(f"{path}: is no scenario file. A saved plan is for load_plan, decide, report and simulate")
    tree = read_tree(path)
    if any(isinstance(tree.get(table), dict) and "file" in folded(tree[table]) for table in ("demand", "supply")):
        from jaxwf.fitting.linked import read_sources, resolve  # fitting is slow to import

        tree, notes, fits = resolve(tree, read_sources(tree, Path(path).parent))
        return Loaded(Scenario.from_dict(tree), notes, fits)
    return Loaded(Scenario.from_dict(tree), [], [])


def load(path: str | PathLike) -> Scenario:
    """Reads a scenario file, TOML or JSON. A history or log that it names is read and fitted."""
    return load_with_notes(path)[0]


def examples() -> dict[str, str]:
    """Each shipped scenario's name and its opening comment line."""
    files = sorted(EXAMPLES.glob("*.toml"))
    return {file.stem: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in files}


def example_path(name: str) -> Path:
    if word(name) not in examples():
        raise ScenarioError(f"example: there is none named {name!r}; {suggest(word(name), examples())}")
    return EXAMPLES / f"{word(name)}.toml"


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copies an example and its data files, and overwrites nothing."""
    sources = sorted({example_path(name), *EXAMPLES.glob(f"{word(name)}-*.csv")})
    targets = [folder / file.name for file in sources]
    if taken := [str(target) for target in targets if target.exists()]:
        raise ScenarioError(f"--out: {', '.join(taken)} already there; name another folder")
    make_folder(folder)
    for file, target in zip(sources, targets, strict=True):
        with replacing(target) as scratch:
            scratch.write_bytes(file.read_bytes())
    return targets


def example(name: str) -> Scenario:
    """A shipped scenario; `jaxwf example` lists them."""
    return load(example_path(name))
