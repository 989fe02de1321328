"""Terminals that are as irregular as those of a real animal: crowded, at varied offsets, some without a partner.

The offsets, partner counts and spacings are rounded from traced adult flies (Turner-Evans et al. 2019; Bates, Schlegel
et al. 2020) and from mouse cortex (MICrONS). How many partners are missing depends on how complete a reconstruction is,
and not on the animal, so those shares are simply chosen.
"""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, rank_in_run
from nanoatlas.core.errors import UsageError

VOXEL_UM = np.array([0.004, 0.004, 0.04])  # of serial-section electron microscopy
TYPICAL_DIAMETER_UM = {"pre": 0.7, "post": 0.45}
BOUTONS_IN_CLUMP = 100  # on average


@dataclass(frozen=True)
class Species:
    """How the synapses of one kind of tissue lie.

    Attributes:
        gap_um: The median distance between partners.
        gap_spread: The standard deviation of its logarithm.
        flatness: 1 if offsets point anywhere, and less if they keep to the plane of the sections.
        partners: The mean number of postsynaptic partners of a presynaptic terminal.
        density: Presynaptic terminals in a cubic micrometre, inside a clump.
        missing_pre: The share of presynaptic terminals that are not in the data.
        missing_post: The share of postsynaptic terminals that are not in the data.
    """

    gap_um: float
    gap_spread: float
    flatness: float
    partners: float
    density: float
    missing_pre: float
    missing_post: float


SPECIES = {
    "fly": Species(0.22, 0.45, flatness=0.35, partners=5, density=1.0, missing_pre=0.15, missing_post=0.3),
    "mouse": Species(0.46, 0.27, flatness=1.0, partners=1, density=0.6, missing_pre=0.15, missing_post=0.15),
}


def species_named(name: str) -> Species:
    if name not in SPECIES:
        raise UsageError(f"--like takes {' or '.join(SPECIES)}, not {name!r}")
    return SPECIES[name]


@dataclass
class Neuropil:
    """Presynaptic terminals ("boutons") in clumps, and their postsynaptic partners, sorted by clump.

    Positions are in micrometres from the middle of the clump, until `move_clumps` has put the clumps in their places.
    """

    clump: np.ndarray  # of each bouton
    pre: np.ndarray
    has_pre: np.ndarray  # False for a bouton that is missing from the data
    bouton: np.ndarray  # of each postsynaptic terminal
    post: np.ndarray
    has_post: np.ndarray

    @property
    def clump_count(self) -> int:
        return int(self.clump.max(initial=-1)) + 1

    @property
    def post_clump(self) -> np.ndarray:
        return self.clump[self.bouton]

    def move_clumps(self, centres: np.ndarray) -> None:
        """Put each clump at its centre, and each terminal on a voxel."""
        self.pre = _on_voxels(self.pre + centres[self.clump])
        self.post = _on_voxels(self.post + centres[self.post_clump])

    def contacts(self, rng: np.random.Generator) -> Table:
        """Return a row for each postsynaptic terminal, with the columns that `contacts.terminal_pairs` describes."""
        return {
            "pre": self.pre[self.bouton],
            "post": self.post,
            "pre_diameter": random_diameters(rng, "pre", len(self.pre))[self.bouton],
            "post_diameter": random_diameters(rng, "post", len(self.post)),
            "has_pre": self.has_pre[self.bouton],
            "has_post": self.has_post,
            "repeats_pre": rank_in_run(self.bouton) > 0,
        }


def draw_neuropil(rng: np.random.Generator, species: Species, synapses: int) -> Neuropil:
    """Return terminals among which exactly `synapses` pairs have both partners in the data."""
    synapses_per_bouton = species.partners * (1 - species.missing_pre) * (1 - species.missing_post)
    plenty = int(1.1 * synapses / synapses_per_bouton) + 1000
    partner_counts = 1 + rng.poisson(species.partners - 1, plenty)
    bouton = np.repeat(np.arange(plenty), partner_counts)
    has_pre = rng.random(plenty) >= species.missing_pre
    has_post = rng.random(len(bouton)) >= species.missing_post

    synapse_rows = np.flatnonzero(has_pre[bouton] & has_post)
    post_count = synapse_rows[synapses - 1] + 1 if synapses else 0
    bouton = bouton[:post_count]
    bouton_count = int(bouton.max(initial=-1)) + 1

    clump, pre = _clumped_points(rng, bouton_count, species.density)
    post = pre[bouton] + _partner_offsets(rng, species, len(bouton))
    return Neuropil(clump, pre, has_pre[:bouton_count], bouton, post, has_post[:post_count])


def _clumped_points(rng: np.random.Generator, count: int, density: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the clump of each point, and its offset from the clump's middle. Clumps are cubes of varied size."""
    weights = rng.lognormal(0, 1, count // BOUTONS_IN_CLUMP + 1)
    sizes = rng.multinomial(count, weights / weights.sum())
    clump = np.repeat(np.arange(len(sizes)), sizes)
    edges = np.cbrt(sizes / density)
    return clump, rng.uniform(-0.5, 0.5, (count, 3)) * edges[clump, None]


def _partner_offsets(rng: np.random.Generator, species: Species, count: int) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    vectors[:, 2] *= species.flatness
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    gaps = rng.lognormal(np.log(species.gap_um), species.gap_spread, count)
    return vectors * (gaps / lengths)[:, None]


def _on_voxels(points: np.ndarray) -> np.ndarray:
    return (np.rint(points / VOXEL_UM) * VOXEL_UM).round(3)


def random_diameters(rng: np.random.Generator, side: str, count: int) -> np.ndarray:
    return rng.lognormal(np.log(TYPICAL_DIAMETER_UM[side]), 0.25, count).round(3)
