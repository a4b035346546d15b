#!/usr/bin/env python3
"""Three nodes track four vehicles, without a screen."""

from pathlib import Path

from gnuradio import analog, blocks, gr, otfs_isac

scenario = otfs_isac.Scenario.load(otfs_isac.example("paper.toml"))
waveform = scenario.waveform
flowgraph = gr.top_block()

bits = analog.random_uniform_source_b(0, 2, seed=2)
head = blocks.head(gr.sizeof_char, scenario.scene.bursts * waveform.bits_per_burst)
sent = otfs_isac.modulator(waveform)
flowgraph.connect(bits, head, otfs_isac.framer(waveform), sent)

fusion = otfs_isac.fusion_sink(scenario)
results = otfs_isac.result_sink(scenario, "out/track_vehicles")
flowgraph.msg_connect(fusion, "tracks", results, "tracks")

for node in scenario.nodes:
    channel = otfs_isac.scene_emulator(scenario, node.name)
    estimator = otfs_isac.correlation_estimator(scenario, node.name)
    flowgraph.connect(sent, channel, (estimator, 0))
    flowgraph.connect(sent, (estimator, 1))
    flowgraph.msg_connect(estimator, "reports", fusion, "reports")
    flowgraph.msg_connect(estimator, "reports", results, "reports")
flowgraph.msg_connect(channel, "truth", results, "truth")

otfs_isac.run(flowgraph)  # like flowgraph.run(), but raises what a block raised
print(Path("out/track_vehicles/summary.json").read_text())
