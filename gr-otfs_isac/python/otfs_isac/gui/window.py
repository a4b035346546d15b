"""The window of `--gui`: all three views, and controls for the SNR and the method."""

import signal
from collections.abc import Sequence
from typing import Any

from ..scenario import Scenario
from ..scenario.scene import Scene
from .blocks import delay_doppler_view, link_view, live_map
from .qt import QtCore, QtWidgets

_SERVE_MS = 100


class Window:
    """The views, and controls that act on these receivers and scene emulators."""

    def __init__(
        self, scenario: Scenario, receivers: Sequence[Any], emulators: Sequence[Any]
    ) -> None:
        self._application = QtWidgets.QApplication.instance() or QtWidgets.QApplication(
            ["otfs-isac"]
        )
        self.views = live_map(scenario), delay_doppler_view(scenario), link_view(scenario)
        self.widget = QtWidgets.QWidget(windowTitle="OTFS ISAC")
        controls, layout = QtWidgets.QHBoxLayout(), QtWidgets.QGridLayout(self.widget)
        if emulators:
            self.snr_label, self.snr = self._add_snr(controls, scenario.scene, emulators)
        if receivers:
            self.method = QtWidgets.QComboBox()
            self.method.addItems(["refined", "grid"])
            self.method.setCurrentText(scenario.receiver.method)
            self.method.currentTextChanged.connect(
                lambda name: [one.set_method(name) for one in receivers]
            )
            controls.addWidget(QtWidgets.QLabel("Method"))
            controls.addWidget(self.method)
        controls.addStretch(1)
        layout.addLayout(controls, 0, 0, 1, 2)
        for view, place in zip(self.views, [(1, 0, 2, 1), (1, 1), (2, 1)], strict=True):
            layout.addWidget(view.qwidget(), *place)
        for column in range(2):
            layout.setColumnStretch(column, 1)
        self.widget.resize(1360, 760)
        self.widget.show()

    @staticmethod
    def _add_snr(controls: Any, scene: Scene, emulators: Sequence[Any]) -> tuple[Any, Any]:
        """Sets the scene's snr_db. Where that is not the echoes' SNR, it is not called so."""
        is_snr = scene.gains != "radar_equation" and scene.paths is None
        label, slider = QtWidgets.QLabel(), QtWidgets.QSlider(QtCore.Qt.Horizontal)
        label.setMinimumWidth(110)
        start_db = round(scene.snr_db)
        slider.setRange(start_db - 30, start_db + 30)
        slider.setValue(start_db)

        def show(snr_db: float) -> None:
            noise_db = round(scene.snr_db - snr_db, 1)
            label.setText(f"SNR {snr_db:g} dB" if is_snr else f"Noise {noise_db:+g} dB")

        def change(snr_db: int) -> None:
            show(snr_db)
            for emulator in emulators:
                emulator.set_snr_db(snr_db)

        show(scene.snr_db)
        slider.valueChanged.connect(change)
        controls.addWidget(label)
        controls.addWidget(slider, 1)
        return label, slider

    def serve(self) -> bool:
        """Handles the screen for a tenth of a second. False once the window is closed."""
        loop, signalled = QtCore.QEventLoop(), []
        QtCore.QTimer.singleShot(_SERVE_MS, loop.quit)
        # An exception inside a slot would abort the process, so Ctrl-C waits until Qt returns.
        handlers = {
            number: signal.signal(number, lambda got, _: signalled.append(got))
            for number in (signal.SIGINT, signal.SIGTERM)
        }
        loop.exec_()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for got in signalled[:1]:
            signal.raise_signal(got)
        return bool(self.widget.isVisible())
