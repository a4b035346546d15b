"""Starts the otfs-isac command. It needs only the standard library, so it can explain a failure."""

import gc
import os
import sys


def main() -> int:
    # Many small solves are slower on a thread pool than without one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[1:] == ["doctor"]:
        from .doctor import examine

        return examine()
    try:
        from gnuradio.otfs_isac.cli.main import main as run_command

        # What the imports made lasts to the end, so the garbage collector need not visit it again.
        gc.freeze()
        return run_command()
    except ImportError as error:
        print(f"otfs-isac: error: {error}; run `otfs-isac doctor` for the remedy", file=sys.stderr)
        return 1
