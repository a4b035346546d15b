"""`sweep`: Monte-Carlo experiments."""

import argparse
from pathlib import Path

from ..deployment.limits import flaws
from ..errors import InputError, logger
from ..examples import example
from ..experiments import otfs_vs_ofdm, presets
from ..experiments.sweep import Axis, Sweep
from ..io.result_folder import make_room
from ..io.whole_files import replace_whole
from ..scenario import Scenario
from .options import (
    Commands,
    add_command,
    add_overrides,
    add_plugins,
    add_result_folder,
    overrides,
    parse_value,
    plugins,
    positive,
)


def add_commands(commands: Commands) -> None:
    command = add_command(commands, "sweep", _sweep, "run Monte-Carlo trials over scenario keys")
    command.add_argument(
        "scenario",
        type=Path,
        nargs="?",
        metavar="SCENARIO",
        help="a TOML file (default: the paper's)",
    )
    add_overrides(command)
    add_result_folder(command)
    add_plugins(command)
    kind = command.add_mutually_exclusive_group(required=True)
    kind.add_argument(
        "--vary",
        type=_axis,
        action="append",
        metavar="KEY=A,B,C",
        help="a key and its values; may be repeated",
    )
    kind.add_argument(
        "--preset",
        choices=[*presets.NAMES, "all", otfs_vs_ofdm.NAME],
        action="append",
        help="a figure of the paper, all of them, or the comparison with OFDM",
    )
    command.add_argument(
        "--quick", action="store_true", help="fewer and shorter trials of a preset"
    )
    command.add_argument(
        "--trials", type=positive(int), metavar="N", help="at each point (default: 20)"
    )
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=positive(int),
        metavar="N",
        help="processes here (default: one for each core)",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster that has this module"
    )


def _axis(text: str) -> Axis:
    key, _, listed = (part.strip() for part in text.partition("="))
    if not (key and listed):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=A,B,C")
    values = parse_value(f"[{listed}]")
    if not isinstance(values, list):
        values = [parse_value(part.strip()) for part in listed.split(",")]
    return Axis.of_key(key, [value for at, value in enumerate(values) if value not in values[:at]])


def _sweeps(scenario: Scenario, options: argparse.Namespace) -> list[Sweep]:
    if options.preset:
        names = [name for name in presets.NAMES if {name, "all"} & set(options.preset)]
        if names and scenario.link is not None:
            raise InputError(f"--preset {names[0]}: needs a scenario without a [link] table")
        sweeps = [presets.preset(name, scenario, options.quick, options.trials) for name in names]
        if otfs_vs_ofdm.NAME in options.preset:
            sweeps += otfs_vs_ofdm.sweeps(scenario, options.quick, options.trials)
        return sweeps
    if len(keys := [axis.name for axis in options.vary]) != len(set(keys)):
        raise InputError(f"--vary: a key is there twice among {', '.join(keys)}")
    return [Sweep("sweep", "Sweep", scenario, options.vary, options.trials or 20)]


def _sweep(options: argparse.Namespace) -> None:
    # Loaded here, since no other command needs them.
    from ..experiments import journal, plots, runner, table

    scenario = Scenario.load(options.scenario or example("paper.toml"), overrides(options))
    own = plugins(options)
    wanted = (sweep.with_plugins(own) if own else sweep for sweep in _sweeps(scenario, options))
    sweeps = [(sweep, list(sweep.points())) for sweep in wanted]
    refusals = [point.refusal for _, points in sweeps for point in points if point.plugins]
    if all(refusals) and (refusal := next(iter(refusals), None)):
        raise refusal
    make_room(options.out, [], overwrite=False)
    if scenario.link is None:  # a link has no geometry to find fault with
        for warning in flaws(scenario):
            logger.warning("%s", warning)
    trials = (
        point.trial(index)
        for sweep, points in sweeps
        for point in points
        if not point.refusal
        for index in range(sweep.trials)
    )
    results = runner.run_trials(
        trials,
        journal.Journal(options.out),
        workers=options.workers,
        scheduler=options.scheduler,
        overwrite=options.overwrite,
    )
    for sweep, points in sweeps:
        rows = []
        for point in points:
            indices = range(0 if point.refusal else sweep.trials)
            keys = (journal.key_of(point.trial(index)) for index in indices)
            rows.append((point.labels, table.estimates([results[key] for key in keys])))
        content = table.csv_text(sweep, rows).encode()
        sheet, picture = (options.out / f"{sweep.name}.{kind}" for kind in ("csv", "png"))
        is_same = sheet.is_file() and sheet.read_bytes() == content
        make_room(options.out, [sheet.name, picture.name], options.overwrite or is_same)
        replace_whole(sheet, content)
        plots.draw_sweep(sweep, rows, picture)
        print(f"{sweep.title}: {sheet}, {picture}")
