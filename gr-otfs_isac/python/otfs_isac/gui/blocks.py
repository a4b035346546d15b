"""The views as blocks. Messages wait in short compiled queues, so nobody waits for the screen."""

import time
from typing import Any

from .. import _native
from ..scenario import Scenario
from ..scenario.site import gives_positions

_MIN_PERIOD_MS = 100
_MAX_BUSY_SHARE = 0.1  # since the tracker needs the interpreter too


class _view(_native.message_viewer):
    ports: dict[str, int]  # each with the number of messages that may wait there

    def __init__(self, name: str, widget: Any) -> None:
        from .qt import QtCore

        super().__init__(name, self.ports)
        self._widget, self._timer = widget, QtCore.QTimer(widget)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_MIN_PERIOD_MS)

    def qwidget(self) -> Any:
        """The Qt widget, to put in a layout."""
        return self._widget

    def refresh(self) -> None:
        """Draws what has come. A timer calls this."""
        started_s = time.thread_time()
        if arrived := self._take():
            for port, message in arrived:
                self._widget.take(port, message)
            self._widget.draw()
            self._widget.repaint()
        busy_ms = 1000 * (time.thread_time() - started_s)
        self._timer.setInterval(max(_MIN_PERIOD_MS, round(busy_ms / _MAX_BUSY_SHARE)))


class live_map(_view):
    """Nodes, and each track's trail, outline, velocity and uncertainty, beside the truth.

    Where the nodes cannot tell a position, it shows their tracks in range and range rate.

    Args:
        scenario: The deployment.
        range_ellipses: Whether each path's ellipse of bistatic range is shown at first.
    """

    def __init__(self, scenario: Scenario, *, range_ellipses: bool = False) -> None:
        from .map_widget import MapWidget
        from .range_widget import RangeWidget

        self.ports = {"tracks": 64, "truth": 64, "reports": 64}
        is_map = gives_positions(scenario)
        widget = MapWidget(scenario, range_ellipses) if is_map else RangeWidget(scenario)
        super().__init__("live_map", widget)


class delay_doppler_view(_view):
    """One node's delay-Doppler map in metres and m/s, with its detections marked."""

    def __init__(self, scenario: Scenario) -> None:
        from .delay_doppler_widget import DelayDopplerWidget

        self.ports = {"map": len(scenario.nodes), "reports": 256}
        super().__init__("delay_doppler_view", DelayDopplerWidget(scenario))


class link_view(_view):
    """The constellation, and each node's SNR, EVM, clock offset, losses and diagnosis."""

    def __init__(self, scenario: Scenario) -> None:
        from .link_widget import LinkWidget

        self.ports = {"link": 256, "reports": 64, "status": 64, "health": 64}
        super().__init__("link_view", LinkWidget(scenario))
