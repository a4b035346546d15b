"""`otfs-isac` as the manual's commands meet it in CI: on emulated radios, on loopback, and short.

It is the real command with flags added. run_pages.py puts it first on the PATH.
"""

import os
import sys

from gnuradio.otfs_isac.cli.main import _parser, main

# What a reader fills in.
_PLACEHOLDERS = {"HZ": "5.8e9", "DB": "0"}
_SHORT_BURSTS, _SHORT_S = 4, 2.5  # a window can take seconds to open on a busy computer


def filled_in(words):
    return [_PLACEHOLDERS.get(word, word) for word in words]


def added_flags(words, is_short, address, slowdown=1.0):
    options = vars(_parser().parse_args(words))
    if options.get("scheduler") or words[0] == "bench" or options.get("preset"):
        sys.exit("a cluster, a benchmark or a preset must be marked <!-- not run: REASON -->")
    if "emulate" in options and not options.get("replay"):
        yield "--emulate"
    if "address" in options:
        yield f"{'--listen' if words[0] == 'fuse' else '--fusion'}={address}"
    is_endless = words[0] in ("radio", "node", "fuse") and not options.get("replay")
    # A `fuse` without a key is for replayed nodes at this computer, and ends with them.
    is_endless &= words[0] != "fuse" or options["key"] is not None
    if is_endless or options.get("gui"):
        duration_s = _SHORT_S if is_short else options["duration"] or _SHORT_S
        yield f"--duration={duration_s * slowdown}"
    if is_endless:
        yield f"--set=scene.clock_speed={1 / slowdown}"
    if is_short and words[0] in ("simulate", "sweep"):
        yield f"--set=scene.bursts={_SHORT_BURSTS}"
    if is_short and words[0] == "sweep":
        yield from ("--trials=2", "--workers=1")


if __name__ == "__main__":
    words = filled_in(sys.argv[1:])
    flags = added_flags(
        words,
        is_short=bool(os.environ["MANUAL_SHORT"]),
        address=os.environ["MANUAL_ADDRESS"],
        slowdown=float(os.environ["MANUAL_SLOWDOWN"]),
    )
    sys.exit(main([*words, *flags]))
