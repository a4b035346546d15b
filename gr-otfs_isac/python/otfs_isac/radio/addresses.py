"""UHD's device arguments, such as "type=b200,serial=31B9237"."""

# A B210's driver holds 16 USB frames each way, which is 1.6 ms at 20 MS/s. These hold 26 ms, or
# a whole burst of b210.toml. They take 2 MB each way of Linux's 16 MB for all USB transfers.
_USB_FRAMES = {"num_recv_frames": "256", "num_send_frames": "256"}
# Only a radio on a network or on PCIe has one of these keys. Its own buffers hold 20 ms.
_NOT_USB = {"addr", "addr0", "mgmt_addr", "resource", "resource0"}


def parse_address(address: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in address.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def with_large_buffers(address: str) -> str:
    """The arguments with more USB frames, unless they state their own or rule out a B2xx."""
    arguments = parse_address(address)
    if arguments.get("type", "b200") != "b200" or _NOT_USB & arguments.keys():
        return address
    added = (f"{key}={value}" for key, value in _USB_FRAMES.items() if key not in arguments)
    return ",".join(filter(None, [address.strip(", "), *added]))
