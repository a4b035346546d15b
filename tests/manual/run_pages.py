"""Runs the commands and snippets of the manual, each page in an empty folder of its own."""

import argparse
import contextlib
import io
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gnuradio import otfs_isac
from gnuradio.otfs_isac.cli.main import _parser
from gnuradio.otfs_isac.scenario.toml_values import parse_toml
from pages import PAGES, ROOT, PageError, blocks_of, compare_output, without_elapsed_time
from stand_in_command import filled_in

_PAGE_TIMEOUT_S = 150  # times the slowdown
_SHELLS = ("sh", "bash", "shell", "console", "")  # a block without a language is not let off
_SHIPPED_FOLDERS = ("scenarios", "flowgraphs")
_CHANGES_THE_SYSTEM = re.compile(r"\b(sudo|apt|apt-get|pip|uhd_\w+)\b|\bscripts/")
_OPENS_A_RADIO = re.compile(r"\bradio_(source|sink|node)\(")


def _command_lines(script):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.shlex(line, posix=True, punctuation_chars=True)
        words.whitespace_split = True
        command = []
        for word in [*words, ";"]:
            if word.strip("&|;<>"):
                command.append(word)
            elif command:
                yield command
                command = []


def parse_shell(script):
    """What can be checked without running it: syntax, flags, scripts and shipped scenarios."""
    if subprocess.run(["bash", "-n"], input=script, text=True).returncode:
        raise PageError("bash cannot parse this")
    for name in re.findall(r"\b(?:scripts|scenarios|flowgraphs)/[\w.-]+", script):
        if not (ROOT / name).exists():
            raise PageError(f"there is no {name}")
    for words in _command_lines(script):
        if words[0] != "otfs-isac":
            continue
        try:
            options = vars(_parser().parse_args(filled_in(words[1:])))
        except SystemExit as stop:
            if stop.code:
                raise PageError(f"bad flags in: {shlex.join(words)}") from None
            continue
        if options.get("scenario") and options["scenario"].is_file():
            otfs_isac.Scenario.load(options["scenario"], dict(options["set"]))


def check_inline_commands(page_text):
    """A command within a sentence may be incomplete, but its name and flags must exist."""
    commands = _parser()._subparsers._group_actions[0].choices
    for name, rest in re.findall(r"`otfs-isac ([a-z]+)([^`]*)`", page_text):
        if name not in commands:
            raise PageError(f"there is no command `otfs-isac {name}`")
        for flag in re.findall(r"(?<!\S)--[a-z-]+", rest):
            if flag not in commands[name]._option_string_actions and flag != "--help":
                raise PageError(f"`otfs-isac {name}` has no {flag}")


def check_scenario_part(text):
    """Its keys are laid over the paper's scenario, and its nodes follow the anchor."""
    whole = parse_toml(otfs_isac.example("paper.toml").read_text(), "paper.toml")
    for key, value in parse_toml(text, "the block").items():
        if isinstance(value, dict):
            value = value if key == "scene" else whole.get(key, {}) | value
        elif key == "nodes" and all(node.get("name") != "anchor" for node in value):
            value = [whole["nodes"][0], *value]
        whole[key] = value
    otfs_isac.Scenario.from_dict(whole)


def run_shell(script):
    if found := _CHANGES_THE_SYSTEM.search(script):
        raise PageError(f"a block with {found[0]} must be marked <!-- not run: REASON -->")
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise PageError(f"exit status {done.returncode}, after\n{done.stdout}")
    return done.stdout


def run_python(code, names):
    if _OPENS_A_RADIO.search(code) and "emulator" not in code:
        raise PageError('a radio needs driver = "emulator", or <!-- not run: REASON -->')
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, "<the block>", "exec"), names)
    return printed.getvalue()


def run_page(page, update=False):
    """In the current folder. The page's Python blocks share their names, as in a notebook."""
    text = page.read_text(encoding="utf-8")
    check_inline_commands(text)
    blocks = list(blocks_of(text))
    shows_results = any(block.mark in ("output", "picture") for block in blocks)
    os.environ["MANUAL_SHORT"] = "" if shows_results else "yes"
    names, printed, outputs = {"__name__": "__main__"}, "", []
    for block in blocks:
        try:
            if block.mark == "file":
                Path(block.detail).parent.mkdir(parents=True, exist_ok=True)
                Path(block.detail).write_text(block.text, encoding="utf-8")
            elif block.mark == "picture":
                if not Path(block.detail).is_file():
                    raise PageError(f"the commands did not make {block.detail}")
                if update:
                    shutil.copyfile(block.detail, page.parent / block.text)
            elif block.mark == "output":
                outputs.append((block.span, printed))
                if not update:
                    compare_output(block.text, printed, numbers_vary=bool(block.detail))
            elif block.language in _SHELLS and block.mark:
                parse_shell(block.text)
            elif block.language in _SHELLS:
                printed = run_shell(block.text)
            elif block.language in ("python", "py") and block.mark:
                compile(block.text, "<the block>", "exec")
            elif block.language in ("python", "py"):
                printed = run_python(block.text, names)
            elif block.language == "toml" and block.mark:
                parse_toml(block.text, "the block")
            elif block.language == "toml":
                check_scenario_part(block.text)
        except (PageError, otfs_isac.InputError) as error:
            raise PageError(f"line {block.line}: {error}") from None
        except Exception:
            raise PageError(f"line {block.line}:\n{traceback.format_exc()}") from None
    if update and outputs:
        for (start, end), printed in reversed(outputs):
            text = text[:start] + without_elapsed_time(printed) + text[end:]
        page.write_text(text, encoding="utf-8")


def _environment(folder, slowdown):
    """Lays out a reader's folder: the shipped files, and the stand-in for the command."""
    for name in _SHIPPED_FOLDERS:
        shutil.copytree(ROOT / name, folder / name)
    command = folder / ".bin" / "otfs-isac"
    command.parent.mkdir()
    stand_in = shlex.join([sys.executable, str(Path(__file__).with_name("stand_in_command.py"))])
    command.write_text(f'#!/bin/sh\nexec {stand_in} "$@"\n')
    command.chmod(0o755)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    return os.environ | {
        "PATH": f"{command.parent}:{os.environ['PATH']}",
        "PYTHONPATH": f"{folder}:{os.environ['PYTHONPATH']}",
        "MANUAL_ADDRESS": f"tcp://127.0.0.1:{port}",
        "MANUAL_SLOWDOWN": str(slowdown),
        "XDG_RUNTIME_DIR": str(folder),
        "QT_QPA_PLATFORM": "offscreen",
        "MPLBACKEND": "agg",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONUNBUFFERED": "1",  # keeps warnings and results in their order
    }


def _runs_nothing(page):
    return all(
        block.mark == "not run"
        or (not block.mark and block.language not in (*_SHELLS, "python", "py"))
        for block in blocks_of(page.read_text(encoding="utf-8"))
    )


def passes(page, update, slowdown):
    """Runs a page in a process group of its own, so that nothing that it starts outlives it."""
    try:
        if _runs_nothing(page):  # so it is not worth a process
            run_page(page)
            print(f"{page.name:34} ok", flush=True)
            return True
    except PageError as error:
        print(f"{page.name:34} FAILED\n{error}", flush=True)
        return False
    started_s = time.monotonic()
    words = [sys.executable, __file__, "--here", page.resolve(), *(["--update"] * update)]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            words,
            cwd=folder,
            env=_environment(Path(folder), slowdown),
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            process.wait(_PAGE_TIMEOUT_S * slowdown)
        except subprocess.TimeoutExpired:
            print(f"not done after {_PAGE_TIMEOUT_S * slowdown} s", file=log)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        has_passed = process.wait() == 0
        log.seek(0)
        verdict = "ok" if has_passed else f"FAILED\n{log.read()}"
    print(f"{page.name:26}{time.monotonic() - started_s:5.0f} s  {verdict}", flush=True)
    return has_passed


def main():
    parser = argparse.ArgumentParser(prog="scripts/check-manual", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="(default: all)")
    parser.add_argument("--update", action="store_true", help="renew the outputs and pictures")
    parser.add_argument("--jobs", type=int, default=2, help="pages at a time (default: 2)")
    parser.add_argument(
        "--slowdown",
        type=float,
        default=2.0,
        help="of the emulated radios' clocks; raise it on a busy computer (default: 2)",
    )
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        try:
            return run_page(options.pages[0], options.update)
        except PageError as error:
            return str(error)
    # The pages with the most blocks take longest, so they go first.
    pages = sorted(options.pages, key=lambda page: -page.read_bytes().count(b"```"))
    with ThreadPoolExecutor(options.jobs) as pool:
        results = list(pool.map(lambda page: passes(page, options.update, options.slowdown), pages))
    print(f"manual: {sum(results)} passed, {len(results) - sum(results)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
