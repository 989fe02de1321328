"""The pairing rules. Each is a module of this package, named for the rule, with a function `pair`.

Start with terminals.py. To add a rule, add a module whose `pair` is a `Rule`. If a change can alter its synapses from
farther away than the reach, say how far in `pairing.api.influence_nm`, so that edits pair enough blocks anew.

If it reads cable as surfaces, name it in `Pairing.uses_surfaces`. If it makes terminals of its own, name it in
`_RULES_THAT_MAKE_TERMINALS`, in query/wiring.py. The help in cli/commands/build.py and jobs/build.py lists the rules.
"""

import pkgutil
from collections.abc import Callable
from importlib import import_module

from nanoatlas.core.errors import UsageError
from nanoatlas.pairing.settings import Pairing
from nanoatlas.store.snapshot import Snapshot, Synapses

Rule = Callable[[Snapshot, int, Pairing], Synapses]
"""Returns the synapses that one block owns. Every synapse must come from exactly one block, whatever the blocks are.

Both tables of terminals have the extra column `row`: the terminal's row in this block's own table of its kind, or -1
for a terminal from another block or one that the rule made.
"""


def rule(name: str) -> Rule:
    """Return the rule of that name, or raise UsageError."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    if name not in names:
        raise UsageError(f"unknown pairing rule {name!r}; use {', '.join(names)}")
    return import_module(f"{__name__}.{name}").pair
