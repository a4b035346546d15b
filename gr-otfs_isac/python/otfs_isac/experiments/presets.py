"""The paper's figures. docs/results.md says what had to be assumed."""

from typing import Any

from ..scenario import Scenario
from .sweep import PLACEMENT, Axis, Sweep

NAMES = ("snr", "antennas", "passive", "schemes")

_PAPER = {
    "receiver.method": "grid",
    "equalizer.method": "gradient_descent",
    "tracker.triangulation": "average",
}
_NO_FILTER = {"tracker.filter": "none", "receiver.feedback": False}
_TRACKS = ("position_rmse_m", "velocity_rmse_mps")
_COUNTS = ("gospa_m", "missed_share", "false_tracks")


def _filtered(is_papers: bool, mode: str) -> dict[str, Any]:
    # In the paper, only the passive receivers hear back from the filter.
    return {"tracker.filter": "fixes", "receiver.feedback": mode == "passive"} if is_papers else {}


def _methods(mode: str) -> Axis:
    options = [
        ("paper", _PAPER | _NO_FILTER),
        ("paper, Kalman", _PAPER | _filtered(True, mode)),
        ("default, no filter", _NO_FILTER),
        ("default", {}),
    ]
    return Axis(
        "method", [(name, {"mode": mode, **changes}) for name, changes in options], "Method"
    )


def _schemes() -> list[Axis]:
    # The Kalman-aided schemes keep the filter of the method, and the others replace it.
    methods = [("paper", _PAPER | _filtered(True, "passive")), ("default", {})]
    options: list[tuple[str, dict[str, Any]]] = [
        ("monostatic", {PLACEMENT: "monostatic", **_NO_FILTER})
    ]
    for mode in ("active", "passive"):
        options += [
            (f"{mode}, random", {"mode": mode, PLACEMENT: "random", **_NO_FILTER}),
            (f"{mode}, optimized", {"mode": mode, PLACEMENT: "orthogonal", **_NO_FILTER}),
            (f"{mode}, Kalman", {"mode": mode, PLACEMENT: "orthogonal"}),
        ]
    return [Axis("scheme", options, "Scheme"), Axis("method", methods, "Method")]


def preset(name: str, scenario: Scenario, quick: bool, trials: int | None) -> Sweep:
    """The sweep of one of `NAMES`. `quick` has fewer points and bursts."""

    def snrs(*values: int) -> Axis:
        return Axis.of_key("scene.snr_db", values, "SNR (dB)")

    def antennas(*values: int) -> Axis:
        return Axis.of_key("nodes.*.antennas", values, "Antennas per node")

    targets = Axis.of_key("scene.random_targets", (1, 2, 3, 4), "Vehicles")
    some_antennas = antennas(1, 4, 10) if quick else antennas(*range(1, 11))
    title, changes, axes, plotted = {
        "snr": (
            "Active sensing against SNR",
            {},
            [snrs(*range(-20, 11, 10 if quick else 5)), _methods("active"), targets],
            (*_TRACKS, *_COUNTS),
        ),
        "antennas": (
            "Active sensing against antennas",
            {},
            [some_antennas, _methods("active"), targets],
            (*_TRACKS, *_COUNTS),
        ),
        "passive": (
            "Passive sensing and data",
            {},
            [
                snrs(-8, 0, 8) if quick else snrs(*range(-12, 13, 4)),
                _methods("passive"),
                antennas(1, 4, 10),
            ],
            (*_TRACKS, "ber", "rate_bits_per_sample", *_COUNTS),
        ),
        "schemes": (
            "Schemes at 8 dB",
            {"scene.snr_db": 8},
            [antennas(1, 2, 4), *_schemes()],
            (*(f"ungated_{key}" for key in _TRACKS), "ber", *_COUNTS),
        ),
    }[name]
    scenario = scenario.changed({"scene.bursts": 10 if quick else 20, **changes})
    return Sweep(name, title, scenario, axes, trials or (2 if quick else 20), plotted)
