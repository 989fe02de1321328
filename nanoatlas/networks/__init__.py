"""Published models of wiring and of dynamics, for generated graphs and for any connectome. See docs/networks.md.

Start with network.py, the graph that everything here takes. `wiring` generates and fits such graphs, `dynamics` runs
activity on them, and `papers` sets both beside published values. Measures of graphs belong in `nanoatlas.analysis`.
"""

from nanoatlas.networks.dynamics.simulation import simulate
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers import reproduce
from nanoatlas.networks.wiring.fitting import fit
from nanoatlas.networks.wiring.models import generate

__all__ = ["Network", "Outcome", "fit", "generate", "reproduce", "simulate"]
