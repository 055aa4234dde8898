"""The names that a user's program can rely on. `python tests/interface.py` prints them, to be stored at a release."""

import inspect

import typer

import jaxwf
from jaxwf.cli import app


def _with_arguments(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from (f"{name}({argument})" for argument in inspect.signature(thing).parameters)


def _in_python():
    for name in jaxwf.__all__:
        thing = getattr(jaxwf, name)
        yield from _with_arguments(name, thing)
        members = getattr(thing, "__all__", []) if inspect.ismodule(thing) else []
        if inspect.isclass(thing):
            members = [member for own in thing.__mro__ if own.__module__.startswith("jaxwf") for member in vars(own)]
        for member in members:
            if not member.startswith("_"):
                yield from _with_arguments(f"{name}.{member}", getattr(thing, member))


def _flags(name, command):
    yield from (f"{name} {flag}" for own in command.params for flag in [*own.opts, *own.secondary_opts])
    for part, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{name} {part}", inner)


def names():
    return {*_in_python(), *_flags("jaxwf", typer.main.get_command(app))}


if __name__ == "__main__":
    print(*sorted(names()), sep="\n")
