"""Live views on pyqtgraph. Qt is only loaded once one of them is made."""

import os
import sys

from ..errors import InputError


def require_screen() -> None:
    """Without one, Qt would abort the process."""
    import PyQt5.QtWidgets  # noqa: F401
    import pyqtgraph  # noqa: F401

    named = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform == "linux" and not named:
        raise InputError("--gui: there is no screen, since DISPLAY is not set")
