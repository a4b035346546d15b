"""How the module tells its user that something is wrong."""

import logging

logger = logging.getLogger("otfs_isac")

NOTE = {"is_note": True}
"""As a log record's `extra`: the user should know this, but nothing is wrong."""


class InputError(ValueError):
    """A scenario, recording or argument that cannot be used. The text names the cause."""


class DeviceError(OSError):
    """A radio or a socket that cannot be opened or set up."""


OUT_OF_MEMORY = (
    "out of memory; it grows with the nodes' antennas, waveform.frames_per_burst and area_m"
)
