"""The sockets, and the key that guards them."""

import ipaddress
import os
import re
from pathlib import Path

import zmq
from zmq.utils import z85

from ..errors import DeviceError, InputError
from ..text_files import read_text
from .wire import MAX_BYTES

DEFAULT_ADDRESS = "tcp://127.0.0.1:5590"
_MAX_QUEUED_MESSAGES = 64

KeyPath = str | os.PathLike[str] | None


def write_key(path: Path) -> None:
    """A new secret that only its owner can read."""
    try:
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(zmq.curve_keypair()[1] + b"\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _read_key(path: Path) -> tuple[bytes, bytes]:
    secret = read_text(path, max_megabytes=1).strip().encode()
    try:
        return zmq.curve_public(secret), secret
    except (ValueError, zmq.ZMQError):
        raise InputError(f"{path}: is not a key; make one with `otfs-isac key`") from None


def checked_address(address: str, has_key: bool) -> str:
    """The address in ZeroMQ's form. Without a key, only loopback passes."""
    parts = re.fullmatch(r"(?:tcp://)?([\w.*-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", address.strip())
    if not parts or not 0 < int(parts[2]) < 65536:
        raise InputError(f"address = {address!r}: must be like {DEFAULT_ADDRESS}")
    host = "127.0.0.1" if parts[1].lower() == "localhost" else parts[1]
    try:
        is_loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        is_loopback = False
    if not (is_loopback or has_key):
        raise InputError(
            f"address = {address!r}: is not on loopback, so it needs a key. "
            "Make one with `otfs-isac key FILE`, and give each computer a copy"
        )
    return f"tcp://{host}:{parts[2]}"


class Endpoint:
    """A node's socket, or with `listens` the fusion's. With a key, both ends must prove it."""

    def __init__(self, address: str, key: KeyPath, listens: bool) -> None:
        address = checked_address(address, key is not None)
        pair = None if key is None else _read_key(Path(key))
        self._context = zmq.Context()
        self._context.linger = 0
        self.socket = socket = self._context.socket(zmq.ROUTER if listens else zmq.DEALER)
        socket.sndhwm = socket.rcvhwm = _MAX_QUEUED_MESSAGES
        socket.maxmsgsize, socket.ipv6 = MAX_BYTES, "[" in address
        socket.immediate = True  # nothing stale waits for a fusion that is down
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 20_000
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._doorman: zmq.Socket[bytes] | None = None
        self.refused_keys = 0
        if pair is not None:
            self._secure(*pair, listens)
        try:
            (socket.bind if listens else socket.connect)(address)
        except zmq.ZMQError as error:
            self.close()
            raise DeviceError(f"{address}: {zmq.strerror(error.errno or 0)}") from None

    def _secure(self, public: bytes, secret: bytes, listens: bool) -> None:
        self.socket.curve_publickey, self.socket.curve_secretkey = public, secret
        if not listens:
            self.socket.curve_serverkey = public
            return
        # CURVE alone would let in any client that has the public key.
        self._admitted = z85.decode(public)
        self._doorman = self._context.socket(zmq.REP)
        self._doorman.bind("inproc://zeromq.zap.01")
        self._poller.register(self._doorman, zmq.POLLIN)
        self.socket.curve_server, self.socket.zap_domain = True, b"otfs_isac"

    def receive(self, wait_s: float) -> list[list[bytes]]:
        """The messages that have come, each as its frames."""
        if self._doorman in dict(self._poller.poll(round(wait_s * 1000))) and self._doorman:
            version, request, *_, client = self._doorman.recv_multipart()
            self.refused_keys += client != self._admitted
            status = b"200" if client == self._admitted else b"400"
            self._doorman.send_multipart([version, request, status, b"", b"", b""])
        arrived: list[list[bytes]] = []
        while len(arrived) < _MAX_QUEUED_MESSAGES and self.socket.poll(0):
            arrived.append(self.socket.recv_multipart())
        return arrived

    def send(self, *frames: bytes, wait_s: float = 0) -> bool:
        self.socket.sndtimeo = round(wait_s * 1000)
        try:
            self.socket.send_multipart(frames)
        except zmq.Again:
            return False
        return True

    def close(self) -> None:
        self._context.destroy(linger=500)
