"""Published models of wiring and of dynamics, for generated graphs and for any connectome. See docs/networks.md."""

from nanoatlas.networks.dynamics.simulation import simulate
from nanoatlas.networks.papers import reproduce
from nanoatlas.networks.wiring.fitting import fit
from nanoatlas.networks.wiring.models import generate

__all__ = ["fit", "generate", "reproduce", "simulate"]
