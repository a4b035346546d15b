"""Qt and pyqtgraph, and the look that the views share."""

from typing import Any

from PyQt5 import QtCore, QtWidgets  # before pyqtgraph, which would otherwise choose Qt 6

# isort: split
import pyqtgraph as pg

from ..io.picture import colour

__all__ = ["QtCore", "QtWidgets", "colour", "new_plot", "pg"]


def new_plot(title: str, x_label: str, y_label: str) -> Any:
    """An empty plot, black on white."""
    plot = pg.PlotWidget(background="w")
    plot.setTitle(title, color="k")
    plot.setMinimumSize(260, 220)
    for side, label in (("bottom", x_label), ("left", y_label)):
        axis = plot.getAxis(side)
        axis.setPen("k")
        axis.setTextPen("k")
        axis.setLabel(label)
        axis.enableAutoSIPrefix(False)
    return plot
