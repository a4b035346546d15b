"""Setting radios up, on the stand-in and on the drivers' signatures. No real device is opened."""

import re
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_isac, soapy, uhd
from gnuradio.otfs_isac.errors import DeviceError
from gnuradio.otfs_isac.radio import devices, timekeeping
from gnuradio.otfs_isac.radio.addresses import with_large_buffers
from gnuradio.otfs_isac.radio.air import Air, air_of
from gnuradio.otfs_isac.radio.motherboard import Motherboard
from gnuradio.otfs_isac.radio.sounding import sounding_burst
from gnuradio.otfs_isac.radio.stand_in import StandInSource
from streets import slow_street, street
from support import bursts_in, started

GPS_SECOND = 1_700_000_000
EMULATED = {"radio.driver": "emulator", "radio.frequency_hz": 5.8e9, "radio.transmit_gain_db": 0}


def usrps(rate_hz=20e6, device="type=b200", **others):
    changes = {"waveform.subcarrier_spacing_hz": rate_hz / 256, "nodes.*.device": device}
    waveform = {"waveform.carrier_hz": 5.8e9, "waveform.burst_interval_s": 50_000 / rate_hz}
    return slow_street(EMULATED | changes | waveform | others)


def first_samples(source, count, antennas=1):
    """The first antenna's, and their tags."""
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(source, blocks.head(8, count), sink)
    for port in range(1, antennas):
        flowgraph.connect((source, port), blocks.null_sink(8))
    otfs_isac.run(flowgraph, on_tick=lambda: sink.nitems_read(0) == count and flowgraph.stop())
    return np.array(sink.data()), {str(tag.key): pmt.to_python(tag.value) for tag in sink.tags()}


def band_edges_db(source):
    """The sounding burst's level at 0.3 of the sample rate on each side, over the middle's."""
    samples, _ = first_samples(source, 200_000)
    powers = np.mean(np.abs(np.fft.fft(samples.reshape(-1, 100) * np.hanning(100))) ** 2, axis=0)
    return 10 * np.log10(
        np.array([powers[-33:-26].mean(), powers[27:34].mean()]) / powers[2:12].mean()
    )


@pytest.mark.parametrize(
    ("rate_hz", "master_clock_hz", "error"),
    [(20e6, 20e6, 0), (10e6, 40e6, 0), (15.36e6, 61.44e6, 7.8e-10), (30.72e6, 30.72e6, 7.8e-10)],
)
def test_the_emulated_b210_has_the_clocks_of_a_real_one(rate_hz, master_clock_hz, error):
    board = Motherboard("type=b200", None)
    board.set_rate(rate_hz)
    assert board.master_clock_hz == pytest.approx(master_clock_hz)
    assert abs(board.rate_hz / rate_hz - 1) == pytest.approx(error, abs=1e-11)


def test_an_lo_offset_that_wraps_is_refused_and_its_remedy_works():
    changes = {"radio.lo_offset_hz": 9e6, "scene.scatterers": 0}
    scenario = usrps(**changes)
    unchecked = StandInSource(Air(scenario), 1, "type=b200")
    unchecked.set_samp_rate(20e6)
    unchecked.set_center_freq(uhd.tune_request(5.8e9, 9e6), 0)
    assert unchecked.get_center_freq(0) == 5.8e9 and band_edges_db(unchecked)[0] < -10
    for open_radio in (devices.open_sink, lambda scenario: devices.open_source(scenario, 1)):
        with pytest.raises(otfs_isac.InputError, match=r"within 2 MHz.*master_clock_rate=40e6"):
            open_radio(scenario)
    mended = usrps(device="type=b200,master_clock_rate=40e6", **changes)
    assert band_edges_db(devices.open_source(mended, 1)) == pytest.approx([0, 0], abs=1)


def test_an_odd_decimation_droops_and_is_warned_of(caplog):
    scenario = usrps(61.44e6, "type=x300,master_clock_rate=184.32e6", **{"scene.scatterers": 0})
    assert band_edges_db(devices.open_source(scenario, 1)) == pytest.approx([-4.7, -4.7], abs=1)
    assert re.search(r"rx1: .* by 3, .* 8.7 dB .*_hz = 180000", caplog.text)


@pytest.mark.parametrize("name", ["b210.toml", "b210_alone.toml", "b210_link.toml", "x310.toml"])
def test_the_shipped_scenarios_suit_their_radios(name, caplog):
    scenario = otfs_isac.Scenario.load(otfs_isac.example(name), EMULATED)
    opened = devices.open_sink(scenario), devices.open_source(scenario, len(scenario.nodes) - 1)
    assert opened[1].get_samp_rate() == scenario.waveform.sample_rate_hz
    assert opened[1].motherboard.is_flat and not caplog.text


def test_a_b210_that_would_receive_twice_and_transmit_once_is_refused():
    board = Motherboard("type=b200", None)
    board.start_stream("TX", 1)
    with pytest.raises(RuntimeError, match="2 RX 1 TX"):
        board.start_stream("RX", 2)
    openers = [devices.open_sink, lambda scenario: devices.open_source(scenario, 0)]
    for seed, order in enumerate((openers, openers[::-1])):
        scenario = usrps(**{"nodes.0.antennas": 2, "scene.seed": seed})
        with pytest.raises(otfs_isac.InputError, match=r"nodes\[0\].antennas = 2: a B210"):
            [open_radio(scenario) for open_radio in order]
    with pytest.raises(otfs_isac.InputError, match=r"two channels up to 30\.72"):
        devices.open_source(usrps(40e6, **{"nodes.1.antennas": 2}), 1)


def test_two_nodes_whose_arguments_find_the_same_radio_are_refused():
    scenario = usrps(device="serial=31B", **{"nodes.1.device": "type=b200,serial=31B"})
    with pytest.raises(otfs_isac.InputError, match=r"anchor and rx1 both find .* 31B"):
        [devices.open_source(scenario, node) for node in (0, 1)]


@pytest.mark.parametrize("rate_hz", [5e6, 15.36e6, 20e6])
def test_a_b210_with_two_channels_keeps_its_time_when_streaming_starts(rate_hz):
    def error_s(source):
        _, tags = first_samples(source, 100, antennas=2)
        assert tags["rx_rate"] == pytest.approx(rate_hz)
        return abs(sum(tags["rx_time"]) - time.time())

    scenario = usrps(rate_hz, **{"nodes.2.antennas": 2})
    unchecked = StandInSource(Air(scenario), 2, "type=b200")
    unchecked.set_samp_rate(rate_hz)
    unchecked.set_time_now(uhd.time_spec(time.time()))
    assert (error_s(unchecked) > 1e6) == (rate_hz <= 15.36e6)
    assert error_s(devices.open_source(scenario, 2)) < 100


def test_b210s_on_a_shared_clock_have_no_range_offset_though_their_rate_is_inexact():
    scene = {"snr_db": 10, "direct_path_db": 25, "clock_speed": 0.05, "random_targets": 1}
    scenario = usrps(15.36e6, receiver={}, scene=scene, **{"radio.lead_time_s": 0.01})
    flowgraph, sinks = gr.top_block(), {node: blocks.vector_sink_c() for node in (1, 2)}
    flowgraph.connect(otfs_isac.transmitter(scenario, live=True), otfs_isac.radio_sink(scenario))
    for node, sink in sinks.items():
        flowgraph.connect(otfs_isac.radio_source(scenario, node), sink)
    slots = []
    air_of(scenario).on_truth = lambda truth: slots.append(truth.time_s)
    otfs_isac.run(flowgraph, on_tick=lambda: len(slots) > 5 and flowgraph.stop())
    sent = sounding_burst(scenario.waveform)
    for node, sink in sinks.items():
        heard = {
            start: samples[:, 0]
            for start, samples in bursts_in(sink).items()
            if float(start) / 15.36e6 in slots and len(samples) > len(sent)
        }
        assert len(heard) >= 2
        for samples in heard.values():
            cross = np.fft.fft(samples, 1 << 16) * np.fft.fft(sent, 1 << 16).conj()
            lags = np.arange(5, 7.5, 0.01)
            turns = np.exp(2j * np.pi * np.outer(lags, np.fft.fftfreq(1 << 16)[::16]))
            lag = lags[np.abs(turns @ cross.reshape(-1, 16).sum(axis=1)).argmax()]
            assert lag == pytest.approx(scenario.direct_delay_s(node) * 15.36e6, abs=0.03)


def test_the_buffers_outlast_a_burst_search_and_the_defaults_do_not():
    def gaps(source):
        """While the next block is held up once, for 7 ms of the radio's time."""
        times, held = [], []

        def write(samples, tags):
            times.extend(key for _, key, _ in tags if key == "rx_time")
            if not held:
                time.sleep(0.007 / scenario.scene.clock_speed)
            held.append(len(samples))
            return []

        flowgraph = gr.top_block()
        flowgraph.connect(source, otfs_isac._native.stream_sink("slow", write))
        otfs_isac.run(flowgraph, on_tick=lambda: sum(held) > 200_000 and flowgraph.stop())
        return len(times) - 1

    scenario = usrps(**{"scene.clock_speed": 0.03})
    unchecked = StandInSource(Air(scenario), 1, "type=b200")
    unchecked.set_samp_rate(20e6)
    assert unchecked.motherboard.buffer_samples / 20e6 == pytest.approx(1.6e-3, rel=0.05)
    assert gaps(unchecked) > 0
    source = devices.open_source(scenario, 1)
    assert source.motherboard.buffer_samples / 20e6 > 0.02 and source.min_output_buffer(0) > 1e6
    assert gaps(source) == 0


@pytest.mark.parametrize(
    ("address", "used"),
    [
        ("", "num_recv_frames=256,num_send_frames=256"),
        ("serial=1, num_recv_frames=9,", "serial=1, num_recv_frames=9,num_send_frames=256"),
        ("type=x300", "type=x300"),
        ("resource=RIO0", "resource=RIO0"),
    ],
)
def test_only_usb_radios_get_more_frames_and_a_users_own_number_holds(address, used):
    assert with_large_buffers(address) == used


@pytest.fixture
def quick_pulses(monkeypatch):
    """The computer's time passes only in sleep()."""
    clock = SimpleNamespace(now_s=GPS_SECOND + 0.6)
    clock.time = clock.monotonic = lambda: clock.now_s
    clock.sleep = lambda span_s: setattr(clock, "now_s", clock.now_s + span_s)
    monkeypatch.setattr(timekeeping, "time", clock)
    monkeypatch.setattr(timekeeping, "_pulse_phases_s", [])
    monkeypatch.setattr(
        StandInSource,
        "get_time_last_pps",
        lambda _: SimpleNamespace(get_real_secs=lambda: np.floor(clock.now_s - 0.49)),
    )
    return clock


@pytest.mark.parametrize(
    ("source", "sensor", "named"),
    [("gpsdo", "gps_locked", "no GPS lock"), ("external", "ref_locked", "is 10 MHz there")],
)
def test_a_shared_clock_needs_its_locks(quick_pulses, source, sensor, named):
    references = {"radio.clock_source": source, "radio.time_source": source}
    scenario = usrps(**references, **{"receiver.sync": "shared_clock"})
    air = air_of(scenario)
    air.motherboard(1, "type=b200").sensors[sensor] = False
    with pytest.raises(DeviceError, match=f"rx1: .*{named}"):
        devices.open_source(scenario, 1)
    devices.open_source(scenario, 2)


def test_a_pulse_between_two_seconds_gives_all_radios_the_same_one(quick_pulses, monkeypatch):
    behind_s = []
    monkeypatch.setattr(
        StandInSource,
        "set_time_next_pps",
        lambda _, given: behind_s.append(quick_pulses.now_s - given.get_real_secs()),
    )
    scenario = usrps(**{"radio.clock_source": "external", "radio.time_source": "external"})
    for node in range(3):
        devices.open_source(scenario, node)
        quick_pulses.sleep(0.007)
    assert np.ptp(behind_s) < 0.05


FAILS_TO_START = """
import signal, sys, numpy
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac.blocks import running

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it

class Driver(gr.sync_block):
    def start(self):
        print("starting", flush=True)
        raise RuntimeError("2 RX 1 TX")

running._START_DEADLINE_S = float(sys.argv[1])
flowgraph, driver = gr.top_block(), Driver("driver", None, [numpy.complex64])
flowgraph.connect(driver, blocks.null_sink(8))
otfs_isac.run(flowgraph)
"""


def test_a_driver_that_fails_to_start_ends_the_program_by_deadline_or_ctrl_c():
    done = subprocess.run(
        [sys.executable, "-c", FAILS_TO_START, "0.5"], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1 and "did not start within 0.5 s" in done.stderr
    with started("-c", FAILS_TO_START, 1000, program=sys.executable) as process:
        assert process.stdout.readline() == "starting\n"
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]


class Bound:
    """Takes only calls that the installed bindings of a class would take."""

    def __init__(self, kind, answers, *arguments):
        self._kind, self._answers, self.calls = kind, answers, []
        self.arguments = {}
        self._check(kind.__init__, arguments)

    @staticmethod
    def _check(method, arguments):
        accepted = {
            "int": int,
            "float": int | float,
            "bool": bool,
            "str": str,
            "List[str]": list,
            "list[str]": list,
        }
        for listed in re.findall(r"\(self: [\w.]+(?:, (.*))?\) ->", method.__doc__):
            wanted = re.findall(r"(?:^|, )\w+: ([\w.:\[\]]+)( = )?", listed)
            fits = (
                isinstance(value, accepted[kind])
                if kind in accepted
                else kind.endswith(type(value).__mro__[-3].__name__)
                for value, (kind, _) in zip(arguments, wanted, strict=False)
            )
            if sum(not default for _, default in wanted) <= len(arguments) <= len(wanted) and all(
                fits
            ):
                return
        raise AssertionError(f"{arguments} do not fit {method.__doc__}")

    def __getattr__(self, name):
        def call(*arguments):
            self._check(getattr(self._kind, name), arguments)
            self.calls.append(name)
            self.arguments[name] = arguments
            return self._answers.get(name)

        return call


@pytest.fixture
def no_hardware(monkeypatch):
    answers = {
        **dict.fromkeys(("get_samp_rate", "get_sample_rate"), 61.44e6),
        **dict.fromkeys(("get_center_freq", "get_frequency"), 5.8e9),
        "get_gain": 30.0,
        "get_clock_rate": 245.76e6,
        "get_bandwidth": 400e6,
        "get_usrp_info": {"mboard_id": "x410"},
        "has_gain_mode": True,
        "get_mboard_sensor_names": ["ref_locked", "gps_locked", "gps_time"],
        "get_mboard_sensor": SimpleNamespace(to_bool=lambda: True, to_int=lambda: GPS_SECOND),
        "get_time_last_pps": SimpleNamespace(get_real_secs=time.monotonic),
    }
    for module, name, kind in [
        (uhd, "usrp_source", uhd.uhd_python.usrp_source),
        (uhd, "usrp_sink", uhd.uhd_python.usrp_sink),
        (soapy, "source", soapy.source),
    ]:

        def make(*arguments, kind=kind):
            # gr-uhd turns the first into a device_addr_t.
            return Bound(
                kind,
                answers,
                *(
                    arguments
                    if kind.__name__ == "source"
                    else (uhd.device_addr_t(arguments[0]), *arguments[1:])
                ),
            )

        monkeypatch.setattr(module, name, make)


@pytest.mark.parametrize("reference", ["internal", "external", "gpsdo"])
def test_calls_on_the_drivers_fit_their_installed_bindings(no_hardware, reference):
    radio = {
        "frequency_hz": 5.8e9,
        "transmit_gain_db": 30,
        "clock_source": reference,
        "time_source": reference,
        "receive_antenna": "RX2",
    }
    scenario = street(
        {
            "radio": radio,
            "nodes.0.antennas": 2,
            "nodes.0.device": reference,
            "nodes.1.driver": "soapy",
        }
    )
    sink, source, other = (
        devices.open_sink(scenario),
        devices.open_source(scenario, 0),
        devices.open_source(scenario, 1),
    )
    setting_time = "set_time_now" if reference == "internal" else "set_time_next_pps"
    assert sink.calls.index("set_samp_rate") < sink.calls.index(setting_time)
    assert setting_time not in source.calls and source.calls.count("set_gain") == 2
    if reference == "gpsdo":
        assert sink.arguments[setting_time][0].get_real_secs() == GPS_SECOND + 1
    assert other.arguments["set_gain_mode"] == (0, False)
    assert other.calls.index("set_gain_mode") < other.calls.index("set_gain")
    sink.get_time_now()
    with pytest.raises(AssertionError, match="do not fit"):
        sink.set_gain("loud", "30", "0", 0)
