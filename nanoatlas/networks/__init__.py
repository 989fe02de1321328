"""Published models of wiring and of dynamics, for generated graphs and for any connectome. See docs/networks.md.

Start with network.py, the graph that everything here takes. `wiring` generates and fits such graphs, `dynamics` runs
activity on them, and `papers` sets both beside published values. Measures of graphs belong in `nanoatlas.analysis`.

To add a wiring model, write a function that returns a `Network`, and list it with its settings in `MODELS` in
wiring/models.py. Name it in the docstring of `generate`, in cli/commands/model.py and in docs/networks.md. `fit` tries
only the `FAMILIES` of wiring/families.py, which is a separate list. Test it in tests/networks/test_network_wiring.py.
"""

from nanoatlas.networks.dynamics.simulation import simulate
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers import reproduce
from nanoatlas.networks.wiring.fitting import fit
from nanoatlas.networks.wiring.models import generate

__all__ = ["Network", "Outcome", "fit", "generate", "reproduce", "simulate"]
