"""Pairing rules. Each is a module of this package, named for the rule, with the function `pair`."""

import pkgutil
from collections.abc import Callable
from importlib import import_module

from nanoatlas.core.errors import UsageError
from nanoatlas.pairing.settings import Pairing
from nanoatlas.store.snapshot import Snapshot, Synapses

Rule = Callable[[Snapshot, int, Pairing], Synapses]
"""The synapses that one block owns. Every synapse must come from exactly one block, whatever the blocks are.

Both terminal tables have the extra column `row`: the terminal's row in this block's own table of its kind, or -1
for a terminal from another block or one that the rule made.
"""


def rule(name: str) -> Rule:
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    if name not in names:
        raise UsageError(f"unknown pairing rule {name!r}; use {', '.join(names)}")
    return import_module(f"{__name__}.{name}").pair
