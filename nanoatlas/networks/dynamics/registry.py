"""The kinds of dynamics by name, with their settings."""

from collections.abc import Callable
from dataclasses import dataclass

from nanoatlas.networks.dynamics import trials
from nanoatlas.networks.link_tables import SHORTEST_DELAY_MS
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import Number, Setting, WholeNumber, share


@dataclass(frozen=True)
class Dynamics:
    """One kind of dynamics.

    Attributes:
        run: Takes a `Trial`, and the value of each setting as a keyword.
        settings: What `--set` and `--sweep` can change.
        headline: The number of its summary that a sweep plots.
        uses_signs: Whether it matters which cells inhibit.
        takes_stimulus: Whether `--stimulate` applies.
    """

    run: Callable[..., Outcome]
    settings: dict[str, Setting]
    headline: str
    uses_signs: bool = True
    takes_stimulus: bool = False


_OSCILLATOR_SETTINGS: dict[str, Setting] = {
    "coupling": Number(3.0, -1000, 1000),
    "spread": Number(1.0, 0, 1000),
    "start": share(0.0),
    "duration": Number(200.0, 0.1, 1e6),
    "step": Number(0.1, 1e-4, 0.1),
}
_AVALANCHE_SETTINGS: dict[str, Setting] = {
    "firings": WholeNumber(300_000, 2, 10**8),
    "refractory": WholeNumber(1, 0, 10**4),
    "psi": share(0.8),
    "largest": WholeNumber(100, 2, 10**6),
    "lags": WholeNumber(100, 2, 10**5),
}
LINK_SETTINGS: dict[str, Setting] = {
    "synapse": Number(0.5, 0, 100),
    "inhibition": Number(4.0, 0, 1000),
    "latency": Number(2.0, SHORTEST_DELAY_MS, 1000),
    "velocity": Number(0.3, 1e-3, 1000),
}
_THRESHOLD_SETTINGS: dict[str, Setting] = {"strength": Number(30.0, 0, 1000), **LINK_SETTINGS}
_SPIKING_SETTINGS: dict[str, Setting] = {
    "duration": Number(1000.0, 1, 1e6),
    "percent": Number(100.0, 0, 100),
    **_THRESHOLD_SETTINGS,
}
_STABILITY_SETTINGS = _OSCILLATOR_SETTINGS | {"duration": Number(25.0, 0.1, 1e6)}

DYNAMICS = {
    "kuramoto": Dynamics(trials.run_oscillators, _OSCILLATOR_SETTINGS, "synchrony"),
    "stability": Dynamics(trials.run_oscillators, _STABILITY_SETTINGS, "final"),
    "bak-sneppen": Dynamics(trials.run_avalanches, _AVALANCHE_SETTINGS, "size_exponent", uses_signs=False),
    "spiking": Dynamics(trials.run_spiking, _SPIKING_SETTINGS, "rate_hz", takes_stimulus=True),
    "threshold": Dynamics(trials.run_threshold_search, _THRESHOLD_SETTINGS, "threshold", takes_stimulus=True),
}
