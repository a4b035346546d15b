"""Finds the usual troubles of an installation. Each probe is a process, since some crash."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_GRC_BLOCK = "otfs_isac_framer.block.yml"
_B210_IMAGES = ("usrp_b200_fw.hex", "usrp_b210_fpga.bin")  # which UHD loads at each power-up


@dataclass(frozen=True)
class Finding:
    verdict: str  # "ok", "note" for what only some users need, or "FAIL"
    text: str
    remedy: str = ""


def _probe(code: str, python: str = sys.executable, isolated: bool = False) -> tuple[bool, str]:
    """Whether the code runs, and its last line of output or its error messages."""
    environment = os.environ | {"PYTHONPATH": "" if isolated else os.pathsep.join(sys.path)}
    try:
        done = subprocess.run(
            [python, "-c", code], env=environment, capture_output=True, text=True, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if done.returncode:
        # A traceback indents its file names and the code that it quotes, which are not the cause.
        messages = [line for line in done.stderr.splitlines() if line[:1].strip()]
        return False, "\n".join(messages) or f"it crashed with status {done.returncode}"
    return True, done.stdout.strip().rpartition("\n")[2]


def _last_line(text: str) -> str:
    return text.rpartition("\n")[2]


def _other_python() -> tuple[str, str] | None:
    """One that has GNU Radio, and its NumPy's version."""
    names = (Path(folder) / "python3" for folder in ("/usr/bin", *os.get_exec_path()))
    for python in dict.fromkeys(str(name) for name in names if name.exists()):
        works, version = _probe(
            "import gnuradio.gr, numpy; print(numpy.__version__)", python, isolated=True
        )
        if works:
            return python, version
    return None


def _gnuradio() -> Finding:
    works, said = _probe(
        "from gnuradio import blocks, gr; import numpy; blocks.vector_source_c(numpy.ones(1)); "
        "print(f'GNU Radio {gr.version()} with NumPy {numpy.__version__}')"
    )
    if works and said.removeprefix("GNU Radio ").lstrip("v").startswith("3.10"):
        return Finding("ok", f"{said}, in {sys.executable}")
    if works:
        return Finding("FAIL", said, "install GNU Radio 3.10")
    other = _other_python()
    if "numpy" in said.lower() or "_ARRAY_API" in said:
        wanted = f"numpy=={other[1]}" if other else "'numpy<2'"
        return Finding(
            "FAIL",
            f"NumPy is not the one that GNU Radio was built with: {_last_line(said)}",
            f"{sys.executable} -m pip install {wanted}",
        )
    remedy = "install it, as with: sudo apt install gnuradio gnuradio-dev"
    if other:
        remedy = (
            f"{other[0]} has it. Install this module into: "
            f"{other[0]} -m venv --system-site-packages DIR"
        )
    return Finding(
        "FAIL", f"{sys.executable} is the wrong Python: it cannot import GNU Radio", remedy
    )


def _module() -> Finding:
    works, said = _probe(
        "from gnuradio import otfs_isac as m; print(m.__version__, 'in', m.__path__[0])"
    )
    if works:
        return Finding("ok", f"gr-otfs_isac {said}")
    remedy = "build and install it again with this Python"
    if "unknown base type" in said:
        remedy = (
            "it was built with another pybind11 than GNU Radio. "
            "Run `pip uninstall pybind11`, install the system's, and build again"
        )
    elif "undefined symbol" in said or "cannot open shared object" in said:
        remedy = "GNU Radio has changed since it was built. Build it again, and run `sudo ldconfig`"
    elif "No module named" in said and "gnuradio" not in _last_line(said):
        remedy = f"{sys.executable} -m pip install scipy matplotlib pyzmq tomli-w tqdm"
    return Finding("FAIL", f"gr-otfs_isac cannot be imported: {_last_line(said)}", remedy)


def _grc_blocks() -> Finding:
    _, configured = _probe(
        "from gnuradio import gr; "
        "print(*(gr.prefs().get_string('grc', f'{k}_blocks_path', "
        "'') for k in ('local', 'global')), sep=':')"
    )
    searched = f"{os.environ.get('GRC_BLOCKS_PATH', '')}:{configured}:~/.grc_gnuradio".split(":")
    for folder in (Path(name).expanduser() for name in searched if name):
        if (folder / _GRC_BLOCK).is_file():
            return Finding("ok", f"GRC finds the blocks in {folder}")
    prefixes = (*Path(__file__).absolute().parents, Path(sys.prefix))
    places = (prefix / "share/gnuradio/grc/blocks" for prefix in prefixes)
    found = next((place for place in places if (place / _GRC_BLOCK).is_file()), None)
    remedy = f"export GRC_BLOCKS_PATH={found}" if found else "source build/env.sh, or install again"
    return Finding("FAIL", "GRC cannot see the blocks", remedy)


def _grc_python() -> Iterator[Finding]:
    if (companion := shutil.which("gnuradio-companion")) is None:
        yield Finding("note", "gnuradio-companion is not on the PATH")
        return
    first = Path(companion).read_bytes().partition(b"\n")[0].decode(errors="replace").split()
    if first and first[0].startswith("#!"):
        python = shutil.which(first[-1].removeprefix("#!")) or sys.executable
        if subprocess.run(
            [python, "-c", "import gnuradio.otfs_isac"], capture_output=True
        ).returncode:
            folder = Path(__file__).absolute().parents[1]
            yield Finding(
                "note",
                f"GRC starts with {python}, which cannot import the module",
                f"export PYTHONPATH={folder}",
            )
    if not _probe("import gi; gi.require_version('Gtk', '3.0')")[0]:
        yield Finding(
            "note", "GRC's window needs GTK 3", "sudo apt install python3-gi gir1.2-gtk-3.0"
        )


def _extras() -> Iterator[Finding]:
    if _probe("import PyQt5.QtWidgets, pyqtgraph")[0]:
        yield Finding("ok", "PyQt5 and pyqtgraph, for the views")
    else:
        yield Finding(
            "note",
            "the views need PyQt5 and pyqtgraph",
            "sudo apt install python3-pyqt5 python3-pyqtgraph",
        )
    uses = {
        "sigmf": "new recordings",
        "distributed": "sweeps on several cores",
        "plotly": "the report's plots",
        "pymap3d": "sites in latitude and longitude",
    }
    for module, use in uses.items():
        if _probe(f"import {module}")[0]:
            yield Finding("ok", f"{module}, for {use}")
        else:
            yield Finding(
                "note", f"{use} need {module}", f"{sys.executable} -m pip install {module}"
            )


def _uhd_images_folder() -> Path | None:
    """The first that is there of those that UHD searches. It looks in no other after that."""
    stated = os.environ.get("UHD_IMAGES_DIR", "").split(os.pathsep)
    tool = shutil.which("uhd_find_devices")
    prefixes = [Path(tool).resolve().parents[1]] if tool else [Path("/usr"), Path("/usr/local")]
    folders = [*map(Path, filter(None, stated)), *(one / "share/uhd/images" for one in prefixes)]
    return next(filter(Path.is_dir, folders), None)


def _usrps() -> Iterator[Finding]:
    """Looks at files only: a search for radios would broadcast on the network."""
    if not _probe("from gnuradio import uhd")[0]:
        yield Finding("note", "radios need gr-uhd", "install a GNU Radio that was built with UHD")
        return
    if shutil.which("uhd_find_devices") is None:
        yield Finding(
            "note",
            "a USRP needs UHD's tools, and on USB its udev rules",
            "sudo apt install uhd-host",
        )
    folder = _uhd_images_folder()
    if folder and all((folder / name).is_file() for name in _B210_IMAGES):
        yield Finding("ok", f"UHD's images for a B210, in {folder}")
    else:
        yield Finding(
            "note",
            "a B210 is not found without UHD's firmware and FPGA images"
            + (f", which {folder} lacks" if folder else ""),
            "sudo uhd_images_downloader -t b2xx",
        )


def _findings() -> Iterator[Finding]:
    for check in (_gnuradio, _module):
        yield (finding := check())
        if finding.verdict == "FAIL":
            return  # the rest would only repeat it
    yield _grc_blocks()
    yield from _grc_python()
    yield from _extras()
    yield from _usrps()


def examine() -> int:
    """Prints each finding, and returns the exit status."""
    has_failed = False
    for finding in _findings():
        print(f"{finding.verdict:6}{finding.text}", flush=True)
        if finding.remedy:
            print(f"{'':6}Remedy: {finding.remedy}")
        has_failed |= finding.verdict == "FAIL"
    return int(has_failed)
