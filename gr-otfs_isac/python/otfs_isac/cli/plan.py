"""`plan`: rates a deployment and proposes a better one."""

import argparse
import json
from dataclasses import asdict
from itertools import combinations
from typing import Any

import numpy as np

from .. import deployment
from ..deployment.bounds import bound_maps, shown_bounds
from ..errors import logger
from ..io.plan_picture import BOUND_NAMES, draw_plan
from ..io.result_folder import make_room
from ..io.whole_files import replace_whole
from ..scenario import Scenario
from ..scene.geometry import node_positions
from .options import Commands, add_command, add_result_folder, add_scenario, overrides

_FILES = _FIGURES, _PICTURE, _SCENARIO = "plan.json", "plan.png", "planned.toml"


def add_commands(commands: Commands) -> None:
    command = add_command(commands, "plan", _plan, "rate a deployment and propose a better one")
    add_scenario(command)
    add_result_folder(command)
    command.add_argument("--receivers", type=int, metavar="N", help="plan.receivers")
    command.add_argument(
        "--placement", choices=["optimized", "orthogonal", "random"], help="plan.placement"
    )
    command.add_argument("--objective", choices=["mean", "worst"], help="plan.objective")


def _rating(scenario: Scenario) -> dict[str, Any]:
    found = bound_maps(scenario, deployment.covered_points(scenario))
    nodes_m = node_positions(scenario)
    corners = combinations(range(1, len(nodes_m)), 2)
    return {
        "nodes": {node.name: node.position_m for node in scenario.nodes},
        "largest_triangle_m2": max(
            (deployment.triangle_area(nodes_m[[0, *pair]]) for pair in corners), default=0.0
        ),
        **{
            f"{kind}_{key}": float(summarize(found[key])) if key in found else None
            for key in BOUND_NAMES
            for kind, summarize in (("mean", np.mean), ("worst", np.max))
        },
        "warnings": deployment.warnings(scenario, with_levels=True),
    }


def _plan(options: argparse.Namespace) -> None:
    flags = {
        f"plan.{key}": getattr(options, key) for key in ("receivers", "placement", "objective")
    }
    scenario = Scenario.load(options.scenario, overrides(options, flags))
    layouts = {"given": scenario} | {
        placement: deployment.with_nodes_at(scenario, deployment.place(scenario, placement))
        for placement in dict.fromkeys(("orthogonal", scenario.plan.placement))
    }
    ratings = {name: _rating(layout) for name, layout in layouts.items()}
    proposed, reach = layouts[scenario.plan.placement], deployment.limits(scenario.waveform)
    make_room(options.out, _FILES, options.overwrite)
    figures = {
        "format_version": 1,
        "waveform": asdict(reach),
        "proposed": scenario.plan.placement,
        "layouts": ratings,
    }
    replace_whole(options.out / _FIGURES, (json.dumps(figures, indent=2) + "\n").encode())
    proposed.save(options.out / _SCENARIO)
    draw_plan(
        {"Given": scenario, f"Proposed ({scenario.plan.placement})": proposed},
        options.out / _PICTURE,
    )

    for warning in ratings["given"]["warnings"]:
        logger.warning("%s", warning)
    for warning in ratings[scenario.plan.placement]["warnings"]:
        if warning not in ratings["given"]["warnings"]:
            logger.warning("as proposed, %s", warning)
    rated = ratings[scenario.plan.placement]
    shown = shown_bounds([key for key in BOUND_NAMES if rated[f"mean_{key}"] is not None])
    titles = "".join("{} ({})".format(*BOUND_NAMES[key]).rjust(20) for key in shown)
    print(reach, f"{'Bound of one burst':20}{titles}", sep="\n")
    print(f"{'':20}" + f"{'mean':>10}{'worst':>10}" * 2)
    for name, rating in ratings.items():
        values = (rating[f"{kind}_{key}"] for key in shown for kind in ("mean", "worst"))
        cells = ("none" if value is None else f"{value:.3g}" for value in values)
        print(f"  {name:18}" + "".join(cell.rjust(10) for cell in cells))
    if "position_m" not in shown:
        print("Positions need three nodes, or an array")
    for node in proposed.nodes:
        print(f"{node.name}: at {', '.join(f'{value:.1f}' for value in node.position_m)} m")
    print(f"Scenario: {options.out / _SCENARIO}", f"Picture: {options.out / _PICTURE}", sep="\n")
