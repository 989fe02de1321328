"""What the stages of a build and the edits need from pairing."""

from dataclasses import replace
from typing import Any

from nanoatlas.core.output import PathLike
from nanoatlas.pairing.autoreach import with_auto_reach
from nanoatlas.pairing.features import calibrated
from nanoatlas.pairing.regions import synapses_of
from nanoatlas.pairing.settings import Pairing, choose_pairing
from nanoatlas.pairing.verdicts import judged
from nanoatlas.store.snapshot import Snapshot, Synapses


def fit_pairing(draft: Snapshot, pairing: Pairing) -> Pairing:
    """Return the pairing with whatever it takes from the terminals filled in. Call this once, before any block."""
    return with_auto_reach(draft, pairing)


def derive_synapses(draft: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return a block's synapses: those that the rule finds and trusts, as the verdicts correct them."""
    synapses = synapses_of(draft, block, pairing)
    if pairing.calibration:
        synapses = calibrated(draft, synapses, pairing, pairing.calibration)
    if draft.refs.get("verdicts"):
        synapses = judged(draft, block, pairing, synapses)
    return synapses


def influence_nm(pairing: Pairing, *snapshots: Snapshot) -> int:
    """Return how far from a change the synapses of other terminals can change, in any of these versions."""
    reach = max(pairing.reach_nm)
    if pairing.uses_surfaces or pairing.surfaces:
        widths = [each.blocks[f"{name}_widest"].max() for each in snapshots for name in ("pre", "post", "cable")]
        return reach + int(max(widths)) + 1
    if pairing.calibration:
        return 2 * reach  # the model also looks around the partner
    return reach


def changed_pairing(now: Pairing, settings: PathLike | None = None, **flags: Any) -> Pairing:
    """Return a store's pairing after `edit pair`. What neither the settings nor the flags give stays as it is."""
    if "pairing" in flags:
        flags["rule"] = flags.pop("pairing")
    if settings is not None:
        flags.setdefault("backend", now.backend)
        return replace(choose_pairing(**flags, settings=settings), regions=now.regions)
    kept = {name: getattr(now, name) for name in ("rule", "one_to_one", "autapses", "surfaces", "backend")}
    chosen = choose_pairing(**kept | {"reach": [nm / 1000 for nm in now.reach_nm]} | flags)
    keeps_model = chosen.rule == now.rule and "reach" not in flags and not chosen.surfaces
    return replace(chosen, regions=now.regions, calibration=now.calibration if keeps_model else None)
