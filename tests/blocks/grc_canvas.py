"""Lays flowgraphs out with GRC's own drawing code, and prints their flaws as JSON.

It needs a screen. With --pictures DIR it also saves each canvas, as for docs/canvas.png.
"""

import argparse
import itertools
import json
import re
from pathlib import Path
from unittest import mock

import gi
import numpy as np

gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")

import cairo  # noqa: E402
from gi.repository import Gtk  # noqa: E402
from gnuradio import gr  # noqa: E402
from gnuradio.grc.gui.Platform import Platform  # noqa: E402

# isort: split
from gnuradio.grc.gui import Actions, Utils, canvas  # noqa: E402  (these import only after Platform)

# What the block list, the console and the bars leave of a window of 1920 by 1080 pixels.
CANVAS_SIZE = (1600, 750)


def platform(paths):
    """With GRC's default settings, and only these flowgraphs' blocks: all would take seconds."""
    for action in Actions.get_actions().values():
        if isinstance(action.default, bool):
            action.set_active(action.default)
    canvas.flowgraph._ContextMenu = lambda window: None  # it needs GRC's main window
    made = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
    made._docstring_extractor = mock.Mock()
    kinds = {kind for path in paths for kind in re.findall(r"(?m)^  id: (\w+)", path.read_text())}
    patterns = ["*.domain.yml", *(f"*{kind.removeprefix('variable_')}.block.yml" for kind in kinds)]
    folders = list(map(Path, made.config.block_paths))
    files = {
        file
        for one in folders
        for pattern in [*patterns, "options.*"]
        for file in one.glob(pattern)
    }
    made.build_library(sorted(map(str, files)))
    return made


def drawn(library, path):
    flowgraph = library.make_flow_graph(str(path))
    flowgraph.update()
    flowgraph.draw(cairo.Context(cairo.RecordingSurface(cairo.CONTENT_ALPHA, None)))
    return flowgraph


def boxes(block):
    """[box, (low, high), (x, y)] of the block and its ports."""
    parts = [((0, 0), block), *((port.coordinate, port) for port in block.active_ports())]
    return np.array([[at, np.add(at, part._area[2:])] for at, part in parts]) + block.coordinate


def points(wire):
    """Along the wire's curve, two pixels apart."""
    context = cairo.Context(cairo.RecordingSurface(cairo.CONTENT_ALPHA, None))
    context.append_path(wire._line_path)
    corners = np.array([point for _, point in context.copy_path_flat()]) + wire.coordinate
    lengths = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    return np.transpose([np.interp(np.arange(0, lengths[-1], 2), lengths, at) for at in corners.T])


def flaws(flowgraph):
    areas = {block.name: boxes(block) for block in flowgraph.blocks}
    yield from (f"{one.name} is not defined" for one in flowgraph.blocks if one.is_dummy_block)
    for name, own in areas.items():
        if own.min() < 0 or (own > CANVAS_SIZE).any():
            yield f"{name} is off the canvas"
    for (name, own), (other, theirs) in itertools.combinations(areas.items(), 2):
        if ((own[:, None, 0] < theirs[:, 1]) & (theirs[:, 0] < own[:, None, 1])).all(axis=2).any():
            yield f"{name} overlaps {other}"
    for wire in flowgraph.connections:
        along, ends = points(wire)[:, None], (wire.source_block.name, wire.sink_block.name)
        for name, own in areas.items():
            if ((along > own[:, 0] + 0.5) & (along < own[:, 1] - 0.5)).all(axis=2).any():
                yield f"a wire from {ends[0]} to {ends[1]} runs behind {name}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flowgraphs", nargs="+", type=Path)
    parser.add_argument("--pictures", type=Path)
    options, application = parser.parse_args(), Gtk.Application()
    application.set_default()
    library, found = platform(options.flowgraphs), {}
    for path in options.flowgraphs:
        flowgraph = drawn(library, path)
        found[path.stem] = sorted(set(flaws(flowgraph)))
        if options.pictures:
            Utils.make_screenshot(flowgraph, str(options.pictures / f"{path.stem}.png"))
    print(json.dumps(found, indent=1))
