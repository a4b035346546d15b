"""How the module tells its user that something is wrong."""

import logging

logger = logging.getLogger("otfs_isac")


class InputError(ValueError):
    """A scenario, recording or argument that cannot be used. The text names the cause."""


class DeviceError(OSError):
    """A radio or a socket that cannot be opened or set up."""
