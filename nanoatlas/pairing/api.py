"""What the stages of a build and the edits need from pairing."""

from dataclasses import replace
from typing import Any

from nanoatlas.core.errors import warn
from nanoatlas.core.output import PathLike
from nanoatlas.pairing.autoreach import with_auto_reach
from nanoatlas.pairing.learned.beliefs import hops_of_influence
from nanoatlas.pairing.learned.labels import Labels
from nanoatlas.pairing.learned.learn import NothingToLearn, learn, shows_partners
from nanoatlas.pairing.logistic import apply_calibration
from nanoatlas.pairing.regions import synapses_of, widest_nm
from nanoatlas.pairing.sample import choose_sample
from nanoatlas.pairing.settings import DEFAULT_REACH_NM, Pairing, choose_pairing
from nanoatlas.pairing.survey import survey_gaps
from nanoatlas.pairing.verdicts import apply_verdicts
from nanoatlas.spatial.reach import Reach
from nanoatlas.store.snapshot import Snapshot, Synapses

_CHECKED_TERMINALS = 2048  # enough to judge a reach to a few percent
_CHECKED_PATCHES = 4
_POOR_PRECISION = 0.6
_MANY = 0.25  # the share of missed or of false synapses from which a build warns


def fit_pairing(draft: Snapshot, pairing: Pairing) -> Pairing:
    """Return the pairing with whatever it takes from the terminals filled in. Call this once, before any block."""
    if pairing.auto:
        return with_auto_reach(draft, pairing)
    if pairing.rule != "learned" or pairing.model:
        return pairing
    try:
        fitted = learn(draft, pairing, Labels.of_store(draft))
    except NothingToLearn as reason:
        warn(f"--pairing learned: {reason}, so the rule terminals pairs them instead, within {DEFAULT_REACH_NM[0]}nm")
        return replace(pairing, rule="terminals")
    if fitted.model and fitted.model.expected_precision < _POOR_PRECISION:
        warn(
            f"--pairing learned expects only {fitted.model.expected_precision:.0%} of its synapses to be true, and may "
            "have taken clumps of terminals for partners; proofread some, and check it with nanoatlas calibrate"
        )
    return fitted


def derive_synapses(draft: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return a block's synapses: those that the rule finds and trusts, as the verdicts correct them."""
    synapses = synapses_of(draft, block, pairing)
    if pairing.calibration:
        synapses = apply_calibration(draft, synapses, pairing.calibration, pairing.reach_nm)
    if draft.refs.get("verdicts"):
        synapses = apply_verdicts(draft, block, pairing, synapses)
    return synapses


def influence_nm(pairing: Pairing, *snapshots: Snapshot) -> int:
    """Return how far from a change the synapses of other terminals can change, in any of these versions."""
    reach = max(pairing.reach_nm)
    if pairing.uses_surfaces or pairing.surfaces:
        widest = max(max(widest_nm(snapshot)) for snapshot in snapshots)
        return reach + widest + 1
    if pairing.model:
        return (2 * hops_of_influence(pairing.one_to_one) + 1) * reach
    if pairing.calibration:
        return 2 * reach  # it also looks around the partner
    return reach


def changed_pairing(now: Pairing, settings: PathLike | None = None, **flags: Any) -> Pairing:
    """Return a store's pairing after `edit pair`. What neither the settings nor the flags give stays as it is.

    A fitted model goes when another rule, a reach or surfaces take its place, and the reach that came with it goes
    too. To ask for `learned` is to ask for a new fit.

    Args:
        now: The store's pairing.
        settings: A file of settings, which decides everything but the back end and the regions.
        **flags: Those of `build`'s keywords pairing, reach, one_to_one, autapses, surfaces and backend that were given.

    Raises:
        UsageError: If the flags contradict the settings or each other.
    """
    flags = {name: value for name, value in flags.items() if value is not None}
    flags.setdefault("backend", now.backend)
    if "pairing" in flags:
        flags["rule"] = flags.pop("pairing")
    if settings is not None:
        return replace(choose_pairing(**flags, settings=settings), regions=now.regions)

    sets_distance = "reach" in flags or bool(flags.get("surfaces"))
    usual_rule = "terminals" if sets_distance and now.rule == "learned" else now.rule
    asks_to_learn = flags.get("rule") == "learned"
    rule = flags.setdefault("rule", usual_rule)
    flags.setdefault("one_to_one", now.one_to_one)
    flags.setdefault("autapses", now.autapses)
    is_fitted = bool(now.model or now.calibration)
    if not is_fitted and not asks_to_learn:
        flags.setdefault("reach", [nm / 1000 for nm in now.reach_nm])
        flags.setdefault("surfaces", now.surfaces)

    changed = replace(choose_pairing(**flags), regions=now.regions)
    if is_fitted and rule == now.rule and not sets_distance and not asks_to_learn:
        return replace(changed, reach_nm=now.reach_nm, model=now.model, calibration=now.calibration)
    return changed


def warn_of_poor_reach(snapshot: Snapshot) -> None:
    """Warn if the reach of the rule `terminals` cuts off many true pairs, or admits many chance ones.

    It reads a small sample of the store. It says nothing unless that shows partners clearly, and the larger sample
    that the rule `learned` would start from does too.
    """
    pairing = Pairing.restore(snapshot.manifest["pairing"])
    if pairing.rule != "terminals" or pairing.calibration or pairing.surfaces:
        return
    if snapshot.blocks["guessed_count"].any():
        return  # tips are no synapses, under any rule
    sample = choose_sample(snapshot, _CHECKED_TERMINALS, _CHECKED_PATCHES)
    survey = survey_gaps(snapshot, sample, pairing.autapses)
    if survey is None:
        return

    missed, false = survey.errors_of(Reach(pairing.reach_nm))
    faults = []
    if missed > _MANY:
        faults.append(f"misses about {round(missed, 1):.0%} of the true pairs")
    if false > _MANY:
        faults.append(f"gives synapses of which about {round(false, 1):.0%} are chance neighbours")
    if faults and shows_partners(snapshot, pairing.autapses):
        warn(f"the reach of {reach_text(pairing.reach_nm)} {', and '.join(faults)}; use --pairing learned")


def pairing_fields(state: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the lines that a build's summary gives a learned pairing, from its state in the manifest."""
    model = Pairing.restore(state).model
    if model is None:
        return []
    return [
        ("kept", f"confidence {model.cut / 100:.2f} or more"),
        ("expected", f"precision {model.expected_precision:.2f}, recall {model.expected_recall:.2f}"),
    ]


def reach_text(reach_nm: tuple[int, ...]) -> str:
    """Return a reach as `--reach` takes it."""
    axes = reach_nm if len(set(reach_nm)) > 1 else reach_nm[:1]
    return ",".join(map(str, axes)) + "nm"
