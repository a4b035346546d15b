"""The constellation, and a table of each node's link and diagnosis."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from .. import messages
from ..scenario import Scenario
from .echoes import is_echo
from .qt import QtCore, QtWidgets, colour, new_plot, pg

# Each with its figure in a "health" message, and the factor to the row's unit.
_HEALTH_ROWS = {
    "Level (dB)": ("received_power_db", 1),
    "Noise floor (dB)": ("noise_power_db", 1),
    "Clipped (%)": ("clipped_share", 100),
    "Direct path (dB)": ("direct_snr_db", 1),
    "Tracked (%)": ("used_share", 100),
    "Range bias (m)": ("range_bias_m", 1),
}
ROWS = (
    "SNR (dB)",
    "Echoes",
    "All paths (dB)",
    "EVM (%)",
    "Time offset (ns)",
    "CFO (Hz)",
    "Packets",
    "Lost packets",
    "Dropped bursts",
    *_HEALTH_ROWS,
    "Diagnosis",
)
_HINTS = {
    "SNR (dB)": "The vehicles' echoes together over the noise, per sample and antenna",
    "All paths (dB)": "What the link has over the noise: the echoes, the direct path and the walls",
    "EVM (%)": "Error vector magnitude",
    "CFO (Hz)": "Carrier frequency offset",
}
_DROPS = ("dropped", "lost_in_gaps", "not_found")


def _rounded(value: float) -> str:
    return f"{round(value, 1) + 0:.1f}"  # adding 0 drops the sign of -0.0


class LinkWidget(QtWidgets.QWidget):  # type: ignore[misc]
    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self._scenario = scenario
        self._names = names = [node.name for node in scenario.nodes]
        self._cells: dict[str, dict[str, str]] = defaultdict(dict)
        self._findings: dict[str, list[str]] = {}
        self._symbols: dict[str, Any] = {}
        self._packets: dict[str, Counter[str]] = defaultdict(Counter)
        self._plot = plot = new_plot("Constellation", "In phase", "Quadrature")
        plot.setAspectLocked()
        plot.setRange(xRange=(-1.7, 1.7), yRange=(-1.7, 1.7))
        self.constellations = {
            name: pg.ScatterPlotItem(size=3, pen=None, brush=colour(index))
            for index, name in enumerate(names)
        }
        for item in self.constellations.values():
            plot.addItem(item)
        self.table = table = QtWidgets.QTableWidget(len(ROWS), len(names))
        table.setVerticalHeaderLabels(ROWS)
        for label, hint in _HINTS.items():
            table.verticalHeaderItem(ROWS.index(label)).setToolTip(hint)
        table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        table.setMinimumWidth(350)
        table.horizontalHeader().setMinimumSectionSize(60)
        for header in (table.horizontalHeader(), table.verticalHeader()):
            header.setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        for column, name in enumerate(names):
            table.setHorizontalHeaderItem(column, heading := QtWidgets.QTableWidgetItem(name))
            heading.setForeground(pg.mkBrush(colour(column)))
            for row in range(len(ROWS)):
                table.setItem(row, column, cell := QtWidgets.QTableWidgetItem("-"))
                cell.setTextAlignment(QtCore.Qt.AlignRight | QtCore.Qt.AlignVCenter)
        self._row_height = self.fontMetrics().height() + 4
        table.verticalHeader().setMinimumSectionSize(self._row_height)
        self.findings = QtWidgets.QLabel(wordWrap=True, textFormat=QtCore.Qt.PlainText)
        self.findings.setStyleSheet("color: #b00000")
        layout = QtWidgets.QGridLayout(self)
        layout.addWidget(plot, 0, 0)
        layout.addWidget(table, 0, 1)
        layout.addWidget(self.findings, 1, 0, 1, 2)
        plot.setMaximumWidth(280)
        plot.setVisible(scenario.mode == "passive")
        for row in range(len(ROWS)):  # until a run has something to put there
            table.setRowHidden(row, row > 0)

    def take(self, port: str, message: messages.Message) -> None:
        with messages.reading(message, port) as fields:
            node = fields["node"]
            cells = self._cells[node]
            if port == "link" and "evm" in fields:
                self._symbols[node] = fields["symbols"]
                cells |= {
                    "All paths (dB)": _rounded(fields["snr_db"]),
                    "EVM (%)": f"{100 * fields['evm']:.1f}",
                }
            if port == "link" and "packets" in fields:
                counts = self._packets[node]
                counts.update(
                    {"Packets": fields["packets"], "Lost packets": fields["lost_packets"]}
                )
                cells |= {row: str(count) for row, count in counts.items()}
            if port == "status" and "dropped" in fields:
                cells["Dropped bursts"] = str(sum(fields[key] for key in _DROPS))
            if port == "health":
                for row, (key, factor) in _HEALTH_ROWS.items():
                    if key in fields or row in cells:
                        cells[row] = _rounded(factor * fields[key]) if key in fields else "-"
                self._findings[node] = list(fields["findings"])
                cells["Diagnosis"] = (
                    "fault" if self._findings[node] else "ok" if fields["reports"] else "-"
                )
            if port == "reports" and messages.is_report(fields):
                self._take_report(fields, cells)

    def _take_report(self, fields: dict[str, Any], cells: dict[str, str]) -> None:
        snrs = 10 ** (fields["snr_db"][is_echo(self._scenario, fields)] / 10)
        cells["Echoes"] = str(len(snrs))
        cells["SNR (dB)"] = _rounded(10 * np.log10(snrs.sum())) if len(snrs) else "-"
        if "time_offset_s" in fields:
            cells["Time offset (ns)"] = _rounded(fields["time_offset_s"] * 1e9)
            cells["CFO (Hz)"] = str(round(fields["frequency_offset_hz"]))

    def draw(self) -> None:
        faulty = ((node, causes) for node, causes in self._findings.items() if causes)
        self.findings.setText("; ".join(f"{node}: {', '.join(causes)}" for node, causes in faulty))
        for column, name in enumerate(self._names):
            for row, text in self._cells[name].items():
                self.table.item(ROWS.index(row), column).setText(text)
                self.table.setRowHidden(ROWS.index(row), False)
            if name in self._symbols:
                self._plot.show()
                self.constellations[name].setData(
                    self._symbols[name].real, self._symbols[name].imag
                )
        shown = sum(not self.table.isRowHidden(row) for row in range(len(ROWS)))
        heading = self.table.horizontalHeader().height() + 2 * self.table.frameWidth()
        self.table.setMinimumHeight(heading + shown * self._row_height)
