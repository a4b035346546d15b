"""The blocks between bursts and a radio."""

from collections.abc import Callable
from typing import Any

from gnuradio import gr

from .. import _native, native_values
from ..radio import devices
from ..radio.sounding import sounding_burst
from ..scenario import Scenario
from .hierarchy import Hierarchy


class burst_timer(_native.burst_timer):
    """Bursts to timed, backed-off bursts for a USRP sink.

    Args:
        scenario: Its [radio] table has the lead time and the back-off.
        clock: Gives that radio's time in seconds.
        device_rate_hz: Gives the sample rate that it reports. With a shared clock, bursts then
            leave on time even if that rate is slightly off.
    """

    def __init__(
        self,
        scenario: Scenario,
        clock: Callable[[], float],
        *,
        device_rate_hz: Callable[[], float] | None = None,
    ) -> None:
        settings = _native.timer_settings(
            scenario.radio.lead_time_s,
            scenario.radio.backoff_db,
            scenario.receiver.sync == "direct_path",
            native_values.tail_samples(scenario),
            device_rate_hz,
        )
        super().__init__(
            native_values.waveform(scenario.waveform), settings, scenario.nodes[0].name, clock
        )


class burst_capture(_native.burst_capture):
    """Each antenna's continuous stream to tagged bursts, and the sounding burst beside them.

    It has a complex input for each antenna. Output 0 has vectors of antennas, and the optional
    output 1 the sounding burst with the same tags.

    Args:
        scenario: `receiver.sync` says whether bursts are cut by the clock, or acquired.
        node: The node's name or index.
        live: Whether bursts are dropped when the receiver is busy, instead of holding the input.
        stamped: Whether acquired bursts count only once the anchor's time stamp has been read.
    """

    def __init__(
        self, scenario: Scenario, node: str | int, *, live: bool = True, stamped: bool = True
    ) -> None:
        index = scenario.node_index(node)
        super().__init__(
            native_values.waveform(scenario.waveform),
            native_values.capture_settings(scenario, index, stamped),
            scenario.nodes[index].name,
            scenario.nodes[index].antennas,
            sounding_burst(scenario.waveform).tolist(),
            live,
        )


class radio_sink(Hierarchy):
    """Sends bursts with the anchor's radio, as the scenario sets it up.

    Args:
        scenario: Must state `radio.frequency_hz` and `radio.transmit_gain_db`.

    Raises:
        InputError: The radio cannot do what the scenario asks.
        OSError: The radio is absent, or its driver or its reference fails.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__("radio_sink", [gr.sizeof_gr_complex], [])
        native_values.capture_settings(scenario, 0, needs_stamp=True)  # refuses a short interval
        sink: Any = devices.open_sink(scenario)
        timer = burst_timer(
            scenario,
            lambda: sink.get_time_now().get_real_secs(),
            device_rate_hz=sink.get_samp_rate,
        )
        self.connect(self, timer, sink)
        self.msg_connect(sink, "async_msgs", timer, "async_msgs")
        self.offer(timer, "status")


class radio_source(Hierarchy):
    """A node's received bursts from its radio. In active mode, output 1 has what was sent.

    It raises what radio_sink does.

    Args:
        scenario: Its [radio] table and the node's `device` set the radio up.
        node: The node's name or index. Output 0 has vectors of its antennas.
    """

    def __init__(self, scenario: Scenario, node: str | int) -> None:
        index = scenario.node_index(node)
        antennas = scenario.nodes[index].antennas
        widths = [antennas, 1] if scenario.mode == "active" else [antennas]
        super().__init__("radio_source", [], [width * gr.sizeof_gr_complex for width in widths])
        capture = burst_capture(scenario, index)
        self._source = devices.open_source(scenario, index)
        for antenna in range(antennas):
            self.connect((self._source, antenna), (capture, antenna))
        for port in range(len(widths)):
            self.connect((capture, port), (self, port))
        self.offer(capture, "status")
