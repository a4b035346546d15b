"""One block for each role in a system: the transmitter, a node, and the fusion centre."""

import os
from typing import Any

from gnuradio import analog, blocks, gr

from .. import messages
from ..errors import InputError
from ..plugins.loading import Given, loaded, require_use
from ..radio.sounding import sounding_bits
from ..scenario import Scenario
from .channel import scene_emulator
from .files import result_sink
from .fusion import fusion_sink
from .hierarchy import Hierarchy
from .link import packet_encoder, packet_file_source
from .modem import framer, modulator
from .radio import radio_source
from .wiring import decodes, wire_node


def bit_source(
    scenario: Scenario, bursts: int, live: bool = False, has_packets: bool = False
) -> list[Any]:
    """The blocks before the framer. With a code, that is the packet encoder."""
    waveform = scenario.waveform
    if live and (scenario.mode == "active" or waveform.fec == "none"):
        return [blocks.vector_source_b(sounding_bits(waveform), True)]
    if waveform.fec == "none":
        bits = analog.random_uniform_source_b(0, 2, scenario.scene.seed + 1)  # 0 means the clock
        return [bits, blocks.head(gr.sizeof_char, bursts * waveform.bits_per_burst)]
    encoder = packet_encoder(waveform, min_bursts=bursts, live=live)
    if not has_packets:
        messages.post(encoder, "packets", messages.encode({"end_of_stream": True}))
    return [encoder]


def wire_transmitter(
    graph: Any, scenario: Scenario, file: str | os.PathLike[str] | None, live: bool, speed: float
) -> tuple[modulator, framer | None, int]:
    """Puts the blocks of a `transmitter` into a top block or a hierarchy.

    Returns the block that gives the samples, the one whose "truth" has the bits if their errors
    can be counted, and the number of bursts.
    """
    waveform = scenario.waveform
    if file and scenario.mode != "passive":
        raise InputError(f"{file}: only passive receivers decode a file; set mode = 'passive'")
    packets = packet_file_source(waveform, file) if file else None
    bursts = max(
        scenario.scene.bursts, -(-packets.packets // waveform.frames_per_burst) if packets else 0
    )
    chain = bit_source(scenario, bursts, live, has_packets=packets is not None)
    if packets is not None:
        graph.msg_connect(packets, "packets", chain[0], "packets")
    if speed > 0:
        bits_per_s = speed * waveform.bits_per_burst / waveform.burst_interval_s
        chain.append(blocks.throttle(gr.sizeof_char, bits_per_s))
        chain[-1].set_max_noutput_items(max(waveform.bits_per_burst // 4, 1))
    grids, sent = framer(waveform), modulator(waveform)
    graph.connect(*chain, grids, sent)
    has_bit_errors = scenario.mode == "passive" and waveform.fec == "none" and not live
    return sent, grids if has_bit_errors else None, bursts


class transmitter(Hierarchy):
    """The anchor's bursts: a file's packets, idle frames, or without a code random bits.

    It ends after the scene's bursts, or after the file if that is longer. `bursts` is that number.

    Args:
        scenario: The deployment.
        file: To send. It needs passive mode and a code.
        live: Never end, and without data repeat the burst that every node knows.
        speed: Paces a simulation: 1 is real time, and 0 as fast as possible.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        file: str | os.PathLike[str] | None = None,
        live: bool = False,
        speed: float = 0.0,
    ) -> None:
        super().__init__("transmitter", [], [gr.sizeof_gr_complex])
        sent, bits, self.bursts = wire_transmitter(self, scenario, file, live, speed)
        self.connect(sent, self)
        self.offer(bits, "truth")


class _node(Hierarchy):
    def _receive(
        self,
        scenario: Scenario,
        node: str | int,
        received: Any,
        sent: Any,
        lockstep: bool,
        **given: Given,
    ) -> None:
        require_use(plugins := loaded(**given), scenario)
        self.message_port_register_hier_in("predictions")
        self.message_port_register_hier_out("reports")
        self._receiver = receiver = wire_node(
            self,
            scenario,
            node,
            received=received,
            sent=sent,
            fusion=self,
            lockstep=lockstep,
            **plugins,
        )
        self.offer(receiver, "map")
        self.offer(receiver if decodes(receiver) else None, "link", "packets")

    def set_method(self, method: str) -> None:
        """Takes "refined" or "grid", from the next burst."""
        self._receiver.set_method(method)


class emulated_node(_node):
    """A node in the scenario's scene, from the anchor's bursts to its reports.

    It runs in lockstep with the fusion, so "predictions" must be connected.

    Args:
        scenario: Its [scene] table gives the vehicles and the noise.
        node: The node's name or index.
        estimator, equalizer: Plug-ins, as a class or as "FILE.py:CLASS".
    """

    def __init__(
        self,
        scenario: Scenario,
        node: str | int,
        *,
        estimator: Given = None,
        equalizer: Given = None,
    ) -> None:
        super().__init__("emulated_node", [gr.sizeof_gr_complex], [])
        self._channel = scene_emulator(scenario, node)
        self.connect(self, self._channel)
        self._receive(
            scenario,
            node,
            self._channel,
            self,
            lockstep=True,
            estimator=estimator,
            equalizer=equalizer,
        )
        self.offer(self._channel, "truth")

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise from the next burst."""
        self._channel.set_snr_db(snr_db)


class radio_node(_node):
    """A node on its radio, from the air to its reports. It never waits for the fusion.

    Args:
        scenario: Its [radio] table and the node's `device` set the radio up.
        node: The node's name or index.
        estimator, equalizer: Plug-ins, as a class or as "FILE.py:CLASS".
    """

    def __init__(
        self,
        scenario: Scenario,
        node: str | int,
        *,
        estimator: Given = None,
        equalizer: Given = None,
    ) -> None:
        super().__init__("radio_node", [], [])
        source = radio_source(scenario, node)
        sent = (source, 1) if scenario.mode == "active" else None
        self._receive(
            scenario,
            node,
            (source, 0),
            sent,
            lockstep=False,
            estimator=estimator,
            equalizer=equalizer,
        )
        self.offer(source, "status")


class fusion_centre(Hierarchy):
    """Tracks with all nodes' reports, and writes a result folder.

    Args:
        scenario: The deployment.
        folder: Made if need be. docs/files.md lists what it gets.
        overwrite: Whether earlier results are replaced, instead of moved to a subfolder.
        report: Whether report.html is written.
        stream: A file or a named pipe for the tracks as JSON lines, or "-" for standard output.
        motion_model, tracker: Plug-ins, as a class or as "FILE.py:CLASS".
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        report: bool = True,
        stream: str | os.PathLike[str] | None = None,
        motion_model: Given = None,
        tracker: Given = None,
    ) -> None:
        super().__init__("fusion_centre", [], [])
        # Before the result sink moves earlier results aside.
        plugins = loaded(motion_model=motion_model, tracker=tracker)
        require_use(plugins, scenario)
        results = result_sink(scenario, folder, overwrite=overwrite, report=report, stream=stream)
        fusion = fusion_sink(scenario, **plugins)
        self.accept(results, "reports", "link", "packets", "truth", "status", "map")
        self.msg_connect(self, "reports", fusion, "reports")
        self.msg_connect(fusion, "tracks", results, "tracks")
        self.offer(fusion, "tracks", "predictions")
        self.offer(results, "health")
