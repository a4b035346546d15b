"""What stands in for the live map without positions: each node's tracks in range and range rate."""

from collections import deque
from typing import Any

import numpy as np

from .. import messages
from ..fusion.range_tracker import RangeTracks
from ..io.range_picture import AXIS_LABELS
from ..scenario import Scenario
from ..scene.geometry import Floats, path_units, site_limits
from ..scene.world import Truth
from ..wording import counted
from .qt import QtWidgets, colour, new_plot, pg

_TRAIL_UPDATES = 200


class RangeWidget(QtWidgets.QWidget):  # type: ignore[misc]
    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self._scenario, self._units = scenario, path_units(scenario.waveform)
        self._found: RangeTracks | None = None
        self._trails: dict[int, deque[Floats]] = {}
        self._truths: deque[Truth] = deque(maxlen=256)
        self.plots = [new_plot(node.name, *AXIS_LABELS) for node in scenario.nodes]
        self.tracks: dict[int, tuple[Any, Any, Any]] = {}  # each one's plot, trail and label
        layout = QtWidgets.QVBoxLayout(self)
        for node, plot in enumerate(self.plots):
            ranges_m, rates_mps = site_limits(scenario, node)
            plot.setRange(xRange=ranges_m, yRange=rates_mps)
            plot.showGrid(x=True, y=True, alpha=0.15)
            layout.addWidget(plot)
        grey = {"symbol": "o", "symbolSize": 17, "symbolBrush": "#dddddd", "symbolPen": "#999999"}
        self.truths = [plot.plot(pen=None, **grey) for plot in self.plots]
        self.heads = [pg.ScatterPlotItem(size=8, pen=None) for _ in self.plots]
        for plot, heads in zip(self.plots, self.heads, strict=True):
            plot.addItem(heads)
        layout.addWidget(QtWidgets.QLabel("Grey: truth. Positions need three nodes, or an array."))

    def take(self, port: str, message: messages.Message) -> None:
        with messages.reading(message, port) as fields:
            if port == "tracks" and "range_track" in fields:
                self._found = found = messages.range_tracks_of(fields, len(self.plots))
                self._trails = {
                    track: self._trails.get(track, deque(maxlen=_TRAIL_UPDATES))
                    for track in found.tracks
                }
                for trail, state in zip(self._trails.values(), found.states, strict=True):
                    trail.append(state)
            elif port == "truth" and "state" in fields:
                self._truths.append(messages.truth_of(fields, len(self.plots)))

    def draw(self) -> None:
        if (found := self._found) is None:
            return
        for track in self.tracks.keys() - self._trails.keys():
            plot, *items = self.tracks.pop(track)
            for item in items:
                plot.removeItem(item)
        for node, (track, trail) in zip(found.nodes, self._trails.items(), strict=True):
            if track not in self.tracks:
                plot = self.plots[node]
                label = pg.TextItem(str(track), color=colour(track), anchor=(-0.2, 1.1))
                plot.addItem(label)
                self.tracks[track] = plot, plot.plot(pen=pg.mkPen(colour(track), width=2)), label
            _, line, label = self.tracks[track]
            line.setData(*np.transpose(list(trail)))
            line.setVisible(len(trail) > 1)  # pyqtgraph cannot paint a wide line of one point
            label.setPos(*trail[-1])
        for node, plot in enumerate(self.plots):
            own = np.flatnonzero(found.nodes == node)
            brushes = [colour(found.tracks[row]) for row in own]
            self.heads[node].setData(*found.states[own].T, brush=brushes)
            count, name = counted(len(own), "track"), self._scenario.nodes[node].name
            plot.setTitle(f"{name}: {count} at {found.time_s % 86_400:.1f} s", color="k")
        if self._truths:  # the emulator runs ahead of the tracker
            truth = min(self._truths, key=lambda one: abs(one.time_s - found.time_s))
            true = np.stack([truth.delays_s.T, truth.dopplers_hz.T], axis=-1) * self._units
            for marks, own_true in zip(self.truths, true, strict=True):
                marks.setData(*own_true.T)
