#!/usr/bin/env python3
"""Sends text over a moving multipath channel to a receiver that knows only the pilot."""

from pathlib import Path

import pmt
from gnuradio import gr, otfs_isac

scenario = otfs_isac.Scenario.load(
    otfs_isac.example("paper.toml"),
    {"mode": "passive", "waveform.fec": "convolutional"},
)
waveform = scenario.waveform
paths = [(1.5e-6, 2e3, 0.7), (1.93e-6, -5e3, 0.5j), (3.1e-6, 7e3, -0.5)]

encoder = otfs_isac.packet_encoder(waveform)
for text in (b"Sensing ", b"and communication"):
    payload = pmt.init_u8vector(len(text), list(text))
    encoder.to_basic_block()._post(pmt.intern("packets"), pmt.cons(pmt.make_dict(), payload))
encoder.to_basic_block()._post(pmt.intern("packets"), pmt.to_pmt({"end_of_stream": True}))

channel = otfs_isac.channel_emulator(waveform, paths, noise_power=0.16)
receiver = otfs_isac.passive_receiver(scenario, "rx1")
results = otfs_isac.result_sink(scenario, "out/send_packets")
flowgraph = gr.top_block()
flowgraph.connect(
    encoder, otfs_isac.framer(waveform), otfs_isac.modulator(waveform), channel, receiver
)
for port in ("reports", "link", "packets"):
    flowgraph.msg_connect(receiver, port, results, port)

otfs_isac.run(flowgraph)
print(Path("out/send_packets/rx1.data").read_text())
print(Path("out/send_packets/paths.csv").read_text())
