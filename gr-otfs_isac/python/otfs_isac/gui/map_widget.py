"""The live map: nodes, tracks with their outlines, the truth, and range ellipses.

A point on the map is the complex number x + jy here.
"""

from collections import deque
from typing import Any

import numpy as np

from .. import messages
from ..fusion import Report, TrackUpdate
from ..io.picture import outline
from ..scenario import SPEED_OF_LIGHT_MPS, Scenario
from ..scene.geometry import Floats, node_positions, raised_nodes
from ..scene.world import Truth
from ..wording import counted
from .qt import QtWidgets, colour, new_plot, pg

_TRAIL_UPDATES = 200
_ARROW_S = 2.0
_DEVIATIONS = 3
_ROOM_M = 5.0  # around a track, for its outline
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 97))


def _joined(lines: list[Any]) -> tuple[Floats, Floats]:
    """Lines of complex points as one curve with gaps."""
    points = np.concatenate(
        [[complex(np.nan, np.nan)], *(np.append(line, np.nan + 1j * np.nan) for line in lines)]
    )
    return points.real, points.imag


def _corners(points: Any) -> Any:
    """The lowest and the highest of the box around these."""
    return np.array([complex(end(points.real), end(points.imag)) for end in (np.min, np.max)])


def _arrow(position: complex, velocity: complex) -> Any:
    return position + _ARROW_S * velocity * np.array([0, 1, 0.8 + 0.1j, 1, 0.8 - 0.1j])


def _ellipse(centre: complex, covariance: Floats) -> Any:
    """The contour at one standard deviation."""
    variances, axes = np.linalg.eigh(covariance)
    half_axes = [1, 1j] @ axes * np.sqrt(np.maximum(variances, 0))
    return centre + half_axes[0] * _CIRCLE.real + half_axes[1] * _CIRCLE.imag


def _outlines(states: Floats, extents: Floats | None) -> tuple[Floats, Floats]:
    shapes = [] if extents is None else map(outline, states[:, :2], extents)
    return _joined([shape @ [1, 1j] for shape in shapes])


def _range_ellipse(anchor_m: Floats, node_m: Floats, range_m: float) -> Any:
    """Where the spheroid of this bistatic range, about two raised nodes, cuts the echoes' level.

    With p from the nodes' middle, and f from there to the node, the spheroid is
    p^T (I - f f^T / a^2) p = a^2 - |f|^2 for a = range / 2.
    """
    middle_m, focus_m, half_m = (anchor_m + node_m) / 2, (node_m - anchor_m) / 2, range_m / 2
    if not half_m > np.linalg.norm(focus_m):
        return []
    form = np.eye(3) - np.outer(focus_m, focus_m) / half_m**2
    centre_m = np.r_[np.linalg.solve(form[:2, :2], form[:2, 2] * middle_m[2]), -middle_m[2]]
    size = half_m**2 - focus_m @ focus_m - centre_m @ form @ centre_m
    if size <= 0:
        return []
    return _ellipse((middle_m + centre_m)[:2] @ [1, 1j], size * np.linalg.inv(form[:2, :2]))


class MapWidget(QtWidgets.QWidget):  # type: ignore[misc]
    def __init__(self, scenario: Scenario, range_ellipses: bool) -> None:
        super().__init__()
        self._scenario, self._nodes = scenario, node_positions(scenario) @ [1, 1j]
        self._raised_m = raised_nodes(scenario)
        self._update = TrackUpdate(0, [], np.empty((0, 4)), np.empty((0, 4, 4)))
        self._trails: dict[int, deque[complex]] = {}
        self._reports: dict[str, Report] = {}
        self._truths: deque[Truth] = deque(maxlen=256)
        self.plot = plot = new_plot("Tracks", "x (m)", "y (m)")
        plot.setAspectLocked()
        plot.showGrid(x=True, y=True, alpha=0.15)
        self._zoom_to(np.r_[self._nodes, np.reshape(scenario.area_m, (2, 2)) @ [1, 1j]])
        self._held: Any = None  # two corners of what the nodes and the tracks have covered
        self._is_zoomed_by_hand = False
        plot.getViewBox().sigRangeChangedManually.connect(self._leave_the_zoom)
        self.range_ellipses = [
            plot.plot(pen=pg.mkPen(colour(index) + "60"), connect="finite")
            for index in range(len(self._nodes))
        ]
        self.truth = plot.plot(
            pen=None, symbol="o", symbolSize=17, symbolBrush="#dddddd", symbolPen="#999999"
        )
        self.true_outlines = plot.plot(pen=pg.mkPen("#999999"), connect="finite")
        for wall in scenario.scene.walls:
            plot.plot(*np.transpose(wall.corners_m), pen=pg.mkPen("#8a7968", width=3))
        self.arrows, self.uncertainties = (
            plot.plot(pen=pg.mkPen("k"), connect="finite") for _ in range(2)
        )
        self.outlines = plot.plot(pen=pg.mkPen("k"), connect="finite")
        self.tracks: dict[int, tuple[Any, Any]] = {}  # each one's trail and label
        self.heads = pg.ScatterPlotItem(size=8, pen=None)
        plot.addItem(self.heads)
        symbols = ["star", *["t1"] * (len(self._nodes) - 1)]
        plot.addItem(
            pg.ScatterPlotItem(
                self._nodes.real, self._nodes.imag, symbol=symbols, size=16, brush="k", pen=None
            )
        )
        for node in scenario.nodes:
            self._add_label(node.name, "k").setPos(*node.position_m[:2])
        self.shows_ellipses = QtWidgets.QCheckBox("Range ellipses", checked=range_ellipses)
        self.shows_ellipses.toggled.connect(lambda _: self.draw())
        key = QtWidgets.QLabel(
            f"Grey: truth. Arrow: the next {_ARROW_S:g} s. Ring: {_DEVIATIONS} sigma (zoom in)."
        )
        layout = QtWidgets.QGridLayout(self)
        layout.addWidget(plot, 0, 0, 1, 2)
        layout.addWidget(self.shows_ellipses, 1, 0)
        layout.addWidget(key, 1, 1)

    def _leave_the_zoom(self, _: object) -> None:
        self._is_zoomed_by_hand = True

    def _zoom_to(self, points: Any) -> None:
        low, high = _corners(points)
        self.plot.setRange(xRange=(low.real, high.real), yRange=(low.imag, high.imag), padding=0.1)

    def _keep_in_view(self, positions: Any, velocities: Any) -> None:
        """Closes in on the nodes and the first tracks, since an area may be far larger than these.

        The view then only widens, and in steps: each leaves room for the tracks' next seconds.
        """
        if self._is_zoomed_by_hand or not len(positions):
            return
        held = self._nodes if self._held is None else self._held
        if self._held is None or (_corners(np.r_[held, positions]) != held).any():
            ahead = positions + _ARROW_S * velocities
            room = _ROOM_M * (1 + 1j)
            self._held = _corners(np.r_[held, positions - room, positions + room, ahead])
            self._zoom_to(self._held)

    def _add_label(self, text: str, pen: str) -> Any:
        label = pg.TextItem(text, color=pen, anchor=(-0.2, 1.1))
        self.plot.addItem(label)
        return label

    def take(self, port: str, message: messages.Message) -> None:
        with messages.reading(message, port) as fields:
            if port == "tracks" and "track" in fields:
                self._update = update = messages.tracks_of(fields)
                self._trails = {
                    track: self._trails.get(track, deque(maxlen=_TRAIL_UPDATES))
                    for track in update.tracks
                }
                for trail, state in zip(self._trails.values(), update.states, strict=True):
                    trail.append(complex(*state[:2]))
            elif port == "truth" and "state" in fields:
                self._truths.append(messages.truth_of(fields, len(self._nodes)))
            elif port == "reports" and messages.is_report(fields):
                self._reports[fields["node"]] = messages.report_of(fields)

    def draw(self) -> None:
        update = self._update
        for track in self.tracks.keys() - self._trails.keys():
            for item in self.tracks.pop(track):
                self.plot.removeItem(item)
        for track, trail in self._trails.items():
            if track not in self.tracks:
                self.tracks[track] = (
                    self.plot.plot(pen=pg.mkPen(colour(track), width=2)),
                    self._add_label(str(track), colour(track)),
                )
            line, label = self.tracks[track]
            line.setData(np.real(list(trail)), np.imag(list(trail)))
            line.setVisible(len(trail) > 1)  # pyqtgraph cannot paint a wide line of one point
            label.setPos(trail[-1].real, trail[-1].imag)
        positions, velocities = update.states[:, :2] @ [1, 1j], update.states[:, 2:] @ [1, 1j]
        self._keep_in_view(positions, velocities)
        self.heads.setData(
            positions.real, positions.imag, brush=[colour(track) for track in update.tracks]
        )
        self.arrows.setData(*_joined(list(map(_arrow, positions, velocities))))
        rings = map(_ellipse, positions, _DEVIATIONS**2 * update.covariances[:, :2, :2])
        self.uncertainties.setData(*_joined(list(rings)))
        self.outlines.setData(*_outlines(update.states, update.extents))
        if self._truths:  # the emulator runs ahead of the tracker
            truth = min(self._truths, key=lambda one: abs(one.time_s - update.time_s))
            self.truth.setData(*truth.states[: None if truth.extents is None else 0, :2].T)
            self.true_outlines.setData(*_outlines(truth.states, truth.extents))
        for name, report in self._reports.items():
            index = self._scenario.node_index(name)
            delays_s = report.delay_s.tolist() if self.shows_ellipses.isChecked() else []
            ellipses = [
                _range_ellipse(
                    self._raised_m[0], self._raised_m[index], delay_s * SPEED_OF_LIGHT_MPS
                )
                for delay_s in delays_s
            ]
            self.range_ellipses[index].setData(*_joined(ellipses))
        self.plot.setTitle(
            f"{counted(len(update.tracks), 'track')} at {update.time_s % 86_400:.1f} s", color="k"
        )
