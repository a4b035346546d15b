"""The delay-Doppler map of one node."""

import html
from collections import deque
from typing import Any

import numpy as np
import pmt

from .. import _native, messages
from ..scenario import Scenario
from ..scene.geometry import path_units, site_limits
from .echoes import is_echo
from .qt import QtCore, QtWidgets, new_plot, pg

_MIN_SPAN_DB = 20


class DelayDopplerWidget(QtWidgets.QWidget):  # type: ignore[misc]
    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self._scenario, self._units = scenario, path_units(scenario.waveform)
        self._zoomed_for: str | None = None  # a node; the user's zoom lasts until another is chosen
        self._maps: dict[str, tuple[dict[str, Any], Any]] = {}
        self._reports: deque[dict[str, Any]] = deque(maxlen=512)
        self.plot = new_plot("Delay-Doppler map", "Bistatic range (m)", "Range rate (m/s)")
        self.image = pg.ImageItem(np.zeros((1, 1)), axisOrder="row-major")
        self.detections = pg.ScatterPlotItem(
            symbol="o", size=15, pen=pg.mkPen("r", width=2), brush=None
        )
        for item in (self.image, self.detections):
            self.plot.addItem(item)
        self._scale = pg.ColorBarItem(
            values=(0, _MIN_SPAN_DB),
            colorMap=pg.colormap.get("viridis"),
            interactive=False,
            width=12,
        )
        self._scale.setImageItem(self.image, insert_in=self.plot.getPlotItem())
        self._scale.getAxis("right").setTextPen("k")
        self._scale.getAxis("left").setLabel("dB over the noise", color="k")
        self.node = QtWidgets.QComboBox()
        self.node.activated.connect(lambda _: self.draw())
        layout = QtWidgets.QGridLayout(self)
        layout.addWidget(self.plot, 0, 0, 1, 2)
        layout.addWidget(self.node, 1, 0)
        removed = " What stands still is removed." * scenario.receiver.reject_static
        layout.addWidget(QtWidgets.QLabel(f"Rings: detected echoes.{removed}"), 1, 1)

    def take(self, port: str, message: messages.Message) -> None:
        with messages.reading(pmt.car(message) if port == "map" else message, port) as fields:
            if port == "map":
                if fields["node"] not in self._maps:
                    self.node.addItem(fields["node"])
                self._maps[fields["node"]] = fields, pmt.cdr(message)
            elif messages.is_report(fields):
                self._reports.append(fields)

    def draw(self) -> None:
        if not self._maps:
            return
        axes, vector = self._maps[self.node.currentText()]
        levels_db = np.reshape(_native.fields_of(vector), (axes["dopplers"], axes["delays"]))
        step = self._units * [axes["delay_step_s"], axes["doppler_step_hz"]]
        corner = self._units * [axes["first_delay_s"], axes["first_doppler_hz"]] - step / 2
        self.image.setImage(levels_db, autoLevels=False)
        self.image.setRect(QtCore.QRectF(*corner, *(step * levels_db.shape[::-1])))
        self._scale.setLevels((0, max(10 * np.ceil(levels_db.max() / 10), _MIN_SPAN_DB)))
        same = (
            one
            for one in self._reports
            if (one["node"], one["time_s"]) == (axes["node"], axes["time_s"])
        )
        marks = np.empty((0, 2))
        if report := next(same, None):
            marks = np.c_[report["delay_s"], report["doppler_hz"]][is_echo(self._scenario, report)]
        self.detections.setData(*(marks * self._units).T)
        if self._zoomed_for != axes["node"]:
            self._zoomed_for = axes["node"]
            ranges_m, rates_mps = site_limits(self._scenario, axes["node"])
            self.plot.setRange(xRange=ranges_m, yRange=rates_mps, padding=0)
        self.plot.setTitle(f"Delay-Doppler map at {html.escape(axes['node'])}", color="k")
