"""Pairing anew the blocks that an edit can affect, and counting what that gains and loses into the circuits."""

from concurrent.futures import Executor

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, pick, size, take, xyz
from nanoatlas.core.ids import mix
from nanoatlas.core.lookup import find_rows
from nanoatlas.formats.tables.partners import partner_keys
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.verdicts import among, counted, load_verdicts
from nanoatlas.pipelines.pair import derive, store_synapses
from nanoatlas.proofreading.lineage import verdict_prints
from nanoatlas.proofreading.update_neurons import Touched, with_rows
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.partition import locate
from nanoatlas.store.changes import CHANGE, summed
from nanoatlas.store.schema import far_ends
from nanoatlas.store.snapshot import Snapshot, Synapses

_CONTENT = ("pre", "post", "cable")
_DIFFERENCE = (*CHANGE, "synapses", "id", "x", "y", "z", "terminal")  # the last five are of the presynaptic end


def repair(pool: Executor, old: Snapshot, draft: Snapshot, touched: Touched) -> Snapshot:
    """`draft` has the new neurons and verdicts, and still the synapses of `old`."""
    pairing = Pairing.restore(old.manifest["pairing"])
    pending, differences = _affected(old, draft, touched, pairing), [blank(*_DIFFERENCE)]
    rows: dict[int, dict[str, int]] = {}
    while pending:
        results = list(pool.map(lambda block: _repair_block(old, draft, block, touched.edited, pairing), pending))
        rows |= {block: row for block, (row, _) in zip(pending, results, strict=True)}
        differences += [difference for _, difference in results]
        # One to one, a changed choice frees or takes a terminal, which may change the next choice.
        chain = list(pool.map(lambda b: _chosen_anew(old, draft, b, pairing), pending if pairing.one_to_one else []))
        points = np.concatenate([np.zeros((0, 3), np.int32), *chain])
        pending = sorted(_near(draft, "post", points, points, _margin(old, draft, pairing)) - rows.keys())
    draft = draft.with_pieces(blocks=draft.arrays.put(with_rows(draft.blocks, rows)))
    return _recounted(pool, draft, concat(differences))


def _margin(old: Snapshot, draft: Snapshot, pairing: Pairing) -> int:
    if pairing.rule in ("terminals", "given") and not pairing.surfaces:
        return max(pairing.reach_nm) * (2 if pairing.calibration else 1)  # a model also looks around the partner
    widest = (int(each.blocks[f"{name}_widest"].max()) for each in (old, draft) for name in _CONTENT)
    return max(pairing.reach_nm) + max(widest) + 1


def _near(snapshot: Snapshot, name: str, low: np.ndarray, high: np.ndarray, margin: int = 0) -> set[int]:
    """The blocks whose box of that name comes within the margin of any of these boxes."""
    lows, highs = (corners.astype(np.int64) for corners in snapshot.bounds(name))
    filled = np.flatnonzero(lows[:, 0] <= highs[:, 0])
    if not len(low) or not len(filled):
        return set()
    return set(filled[distinct(overlaps(pack(low, high), lows[filled] - margin, highs[filled] + margin)[0])].tolist())


def _affected(old: Snapshot, draft: Snapshot, touched: Touched, pairing: Pairing) -> list[int]:
    verdicts, sources = _verdicts_affected(old, draft, touched), xyz(touched.terminals)[touched.terminals["pre"]]
    blocks = {*touched.blocks.tolist(), *locate(draft.partition, xyz(verdicts, "post_")).tolist()}
    blocks |= _near(old, "sources", sources, sources)  # they hold copies of those terminals
    if pairing.rule == "given" and len(sources):
        keys = draft.catalogue.keys[touched.edited]
        everywhere = range(size(draft.blocks))
        blocks |= {b for b in everywhere if among(partner_keys(draft.block("post", b, keep=False)), keys).any()}
    points = [xyz(touched.terminals), xyz(verdicts, "pre_"), xyz(verdicts, "post_")]
    lows, highs, by_surfaces = [*points], [*points], pairing.rule not in ("terminals", "given")
    if by_surfaces:
        ends = xyz(touched.cable), far_ends(touched.cable)
        lows, highs = [*lows, np.minimum(*ends)], [*highs, np.maximum(*ends)]
        for catalogue in (old.catalogue, draft.catalogue):
            somata = np.intersect1d(touched.reshaped, np.flatnonzero(catalogue.has_soma))
            radii = catalogue.numbers["diameter"][somata, None].clip(0).astype(np.int32) // 2 + 1
            lows, highs = [*lows, catalogue.somata[somata] - radii], [*highs, catalogue.somata[somata] + radii]
    for name in _CONTENT if by_surfaces else ("post",):
        blocks |= _near(draft, name, np.concatenate(lows), np.concatenate(highs), _margin(old, draft, pairing))
    return sorted(blocks)


def _verdicts_affected(old: Snapshot, draft: Snapshot, touched: Touched) -> Table:
    """Those that came or went, and those of neurons that changed."""
    before, after = load_verdicts(old), load_verdicts(draft)
    prints = verdict_prints(before), verdict_prints(after)
    keys = draft.catalogue.keys[np.concatenate([touched.reshaped, distinct(touched.terminals["neuron"])])]
    changed = ~among(prints[1], prints[0]) | among(after["pre_key"], keys) | among(after["post_key"], keys)
    return concat([take(before, ~among(*prints)), take(after, changed)])


def _identities(*ends: Table) -> np.ndarray:
    """A hash of terminals, or of pairs of them."""
    return mix(*(end[name] for end in ends for name in ("neuron", "x", "y", "z", "twin"))).view(np.int64)


def _unshared(before: Synapses, after: Synapses) -> tuple[np.ndarray, np.ndarray]:
    """Marks for the synapses of each that the other lacks."""
    first, second = counted(_identities(*before[:2])), counted(_identities(*after[:2]))
    return ~among(first, second), ~among(second, first)


def _repair_block(
    old: Snapshot, draft: Snapshot, block: int, edited: np.ndarray, pairing: Pairing
) -> tuple[dict[str, int], Table]:
    before, after, parts = old.synapses(block), derive(draft, block, pairing), []
    for snapshot, synapses, rows, sign in zip(
        (old, draft), (before, after), _unshared(before, after), (-1, 1), strict=True
    ):
        # An edited neuron's nodes may be numbered anew, so all its synapses go and come again.
        pre, post, _ = synapses.take(rows | edited.take(synapses.pre["neuron"]) | edited.take(synapses.post["neuron"]))
        part = pick(pre, "id", "x", "y", "z") | {"terminal": _identities(pre), "synapses": np.full(size(pre), sign)}
        for side, end in (("pre", pre), ("post", post)):
            part |= {side: end["neuron"], f"{side}_node": np.where(snapshot.catalogue.on_cable(end), end["node"], -1)}
        parts.append(part)
    row = store_synapses(draft, block, after)
    draft.cache.get(("sources", block), lambda: {"pre": _identities(after.pre)})  # for `_paired_anew`
    return row, concat(parts)


def _chosen_anew(old: Snapshot, draft: Snapshot, block: int, pairing: Pairing) -> np.ndarray:
    """The ends of the pairs that the rule itself gains or loses, whatever becomes of them afterwards."""
    both = [rule(pairing.rule)(snapshot, block, pairing) for snapshot in (old, draft)]
    return np.concatenate(
        [xyz(end)[rows] for each, rows in zip(both, _unshared(*both), strict=True) for end in each[:2]]
    )


def _recounted(pool: Executor, draft: Snapshot, difference: Table) -> Snapshot:
    """A row that sums to nothing stays among the changes, since its route may differ."""
    if not size(difference):
        return draft
    earlier = draft.arrays.get(draft.refs.get("changes", 0)) or blank(*CHANGE, "synapses")
    draft = draft.with_pieces(changes=draft.arrays.put(summed([earlier, difference], *CHANGE)))
    group_of = draft.catalogue.numbers["group"]
    groups = distinct(group_of[difference["pre"]]).tolist()
    counts = pool.map(lambda group: {"circuit_count": size(draft.group("efferent", group, keep=False))}, groups)
    index = with_rows(draft.groups, dict(zip(groups, counts, strict=True)))
    neurons, steps = _paired_anew(pool, draft, take(difference, difference["id"] >= 0))
    np.add.at(index["paired_pre_count"], group_of[neurons], steps)
    return draft.with_pieces(groups=draft.arrays.put(index))


def _paired_anew(pool: Executor, draft: Snapshot, difference: Table) -> tuple[np.ndarray, np.ndarray]:
    """The neurons of presynaptic terminals, with 1 for one that gained its first partner and -1 if it lost its last."""
    terminals, first, codes = np.unique(difference["terminal"], return_index=True, return_inverse=True)
    gained = np.bincount(codes, difference["synapses"], len(terminals))
    terminals, first, gained = terminals[gained != 0], first[gained != 0], gained[gained != 0]

    def served(block: int) -> np.ndarray:
        sources = draft.cache.get(("sources", block), lambda: {"pre": _identities(draft.synapses(block).pre)})
        rows = find_rows(terminals, sources["pre"])[0]
        return rows[rows >= 0]

    found = pool.map(served, _near(draft, "sources", points := xyz(difference)[first], points))
    now = np.bincount(np.concatenate([np.zeros(0, np.int64), *found]), minlength=len(terminals))
    return difference["pre"][first], np.sign(now) - np.sign(now - gained).astype(np.int64)
