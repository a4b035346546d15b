"""The preset that compares OTFS with OFDM: two sweeps of a fading link, and one of sensing."""

from ..examples import example
from ..scenario import Scenario
from .sweep import Axis, Sweep

NAME = "otfs-vs-ofdm"

_RECEIVERS = {
    "OFDM, one tap": ("ofdm", "one_tap"),
    "OFDM, LMMSE": ("ofdm", "lmmse"),
    "OFDM, EP": ("ofdm", "expectation_propagation"),
    "OTFS, LMMSE": ("otfs", "lmmse"),
    "OTFS, EP": ("otfs", "expectation_propagation"),
}
_KMH_PER_MPS = 3.6


def sweeps(scenario: Scenario, quick: bool, trials: int | None) -> list[Sweep]:
    """`scenario` serves the link's sweeps if it has a [link] table, and otherwise that of sensing.

    A shipped scenario serves the rest.
    """
    if scenario.link is None:
        link, site = Scenario.load(example("fading_link.toml")), scenario
    else:
        link, site = scenario, Scenario.load(example("paper.toml"))
    return [*_link_sweeps(link, quick, trials), _sensing_sweep(site, quick, trials)]


def _link_sweeps(scenario: Scenario, quick: bool, trials: int | None) -> list[Sweep]:
    assert scenario.link is not None
    receivers = [
        (label, {"waveform.modulation": modulation, "equalizer.method": method})
        for label, (modulation, method) in _RECEIVERS.items()
    ]
    # Estimating a channel costs far more than equalizing over it, so it gets fewer bursts.
    known = {"link.channel": "known", "waveform.pilot_power": 0, "scene.bursts": 6 if quick else 25}
    estimated = {"link.channel": "estimated", "scene.bursts": 1 if quick else 5}
    others = [
        Axis("method", receivers, "Receiver"),
        Axis("channel", [("known", known), ("estimated", estimated)], "Channel"),
    ]
    snrs = Axis.of_key("scene.snr_db", range(0, 21, 5) if quick else range(0, 25, 3), "SNR (dB)")
    speeds_kmh = (30, 120, 300, 500) if quick else (3, 30, 60, 120, 200, 300, 400, 500)
    speeds_mps = {kmh: round(kmh / _KMH_PER_MPS, 1) for kmh in speeds_kmh}
    searched = {
        "receiver.max_speed_mps": max(scenario.receiver.max_speed_mps, *speeds_mps.values())
    }
    speeds = [(kmh, {"link.speed_mps": mps, **searched}) for kmh, mps in speeds_mps.items()]
    profile, speed_kmh = scenario.link.profile.upper(), scenario.link.speed_mps * _KMH_PER_MPS
    figures = {
        "snr": (f"{profile} at {speed_kmh:.0f} km/h", snrs),
        "speed": (
            f"{profile} at {scenario.scene.snr_db:g} dB",
            Axis("speed_kmh", speeds, "Speed (km/h)"),
        ),
    }
    trials = trials or (8 if quick else 20)
    return [
        Sweep(f"{NAME}-{name}", f"OTFS and OFDM on {title}", scenario, [axis, *others], trials)
        for name, (title, axis) in figures.items()
    ]


def _sensing_sweep(scenario: Scenario, quick: bool, trials: int | None) -> Sweep:
    modulations = [(name.upper(), {"waveform.modulation": name}) for name in ("ofdm", "otfs")]
    axes = [
        Axis.of_key("scene.snr_db", (-10, 0, 10) if quick else range(-15, 16, 5), "SNR (dB)"),
        Axis("method", modulations, "Modulation"),
        Axis.of_key("mode", ("active", "passive"), "Mode"),
    ]
    return Sweep(
        f"{NAME}-sensing",
        "Sensing with OTFS and OFDM",
        scenario.changed({"scene.bursts": 10 if quick else 20}),
        axes,
        trials or (4 if quick else 20),
        ("position_rmse_m", "velocity_rmse_mps", "missed_share"),
    )
