"""Describe the public interface of the installed nanoatlas as plain data: names, keywords, flags and defaults."""

import dataclasses
import inspect

import typer.main

import nanoatlas
from nanoatlas import networks
from nanoatlas.cli.main import make_app


def parameters(function):
    """Return the name, kind and default of each parameter."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        required = parameter.default is inspect.Parameter.empty
        default = None if required else repr(parameter.default)
        described.append({"name": parameter.name, "kind": parameter.kind.name, "default": default})
    return described


def members(kind):
    """Return the public methods of a class with their parameters, and its other attributes with None."""
    names = set(dir(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("nanoatlas")]
    described = {}
    for name in sorted(names):
        if name.startswith("_") or any(hasattr(base, name) for base in foreign):
            continue
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        described[name] = parameters(member) if is_method else None
    return described


def exported():
    """Return what `nanoatlas` and `nanoatlas.networks` export, by dotted name."""
    modules = (nanoatlas, networks)
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def commands(group=None, prefix=()):
    """Return the arguments and flags of every command, by the words that start it."""
    group = group or typer.main.get_command(make_app())
    context = typer.Context(group)
    described = {" ".join(prefix): flags(group)}
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if hasattr(command, "list_commands"):
            described |= commands(command, (*prefix, name))
        else:
            described[" ".join((*prefix, name))] = flags(command)
    return described


def flags(command):
    described = {}
    position = 0
    for parameter in command.params:
        spellings = [*parameter.opts, *parameter.secondary_opts]
        if parameter.param_type_name == "argument":
            position += 1
            spellings = [f"argument {position}"]
        for spelling in spellings:
            described[spelling] = {
                "required": parameter.required,
                "default": None if parameter.default is None else str(parameter.default),
                "takes_value": not getattr(parameter, "is_flag", False),
                "repeats": bool(parameter.multiple or parameter.nargs == -1),
            }
    return described
