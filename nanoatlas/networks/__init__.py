"""Published models of wiring and of dynamics, for generated graphs and for any connectome. See docs/networks.md."""

from nanoatlas.networks.fitting import fit
from nanoatlas.networks.models import generate
from nanoatlas.networks.papers import reproduce
from nanoatlas.networks.simulation import simulate

__all__ = ["fit", "generate", "reproduce", "simulate"]
