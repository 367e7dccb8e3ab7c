"""Which nodes a rig needs. `doa-tracking run` and the launch files both start what this lists."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from doa_tracking.errors import UserError, suggest
from doa_tracking.rendering.beam_target import parse_beam
from doa_tracking.rig.model import ArrayConfig, Rig

ARRAYS_PER_PROCESS = 12
_FIRST_SHARE = 0.6  # of a worker's arrays, for the process that also fuses and plays


@dataclass(frozen=True)
class NodePlan:
    executable: str
    name: str
    parameters: dict[str, Any] = field(default_factory=dict)
    """All but `rig`, which every node takes."""


def plan_nodes(
    rig: Rig, arrays: str = "", fusion: bool = True, listening: Sequence[NodePlan] = ()
) -> list[NodePlan]:
    """The nodes for one host. `arrays` is as for `choose_arrays`."""
    chosen = choose_arrays(rig, arrays)
    plans = [NodePlan("fusion_node", "fusion")] if fusion else []
    for array in chosen:
        plans.append(NodePlan("doa_node", f"doa_{array.name}", {"array": array.name}))
        if array.device is not None:
            plans.append(NodePlan("capture_node", f"capture_{array.name}", {"array": array.name}))
    if played := [array.name for array in chosen if plays_files(array)]:
        # Where other hosts may play the rest, each player needs a name of its own.
        name = "player" if len(played) == sum(map(plays_files, rig.arrays)) else f"player_{played[0]}"
        plans.append(NodePlan("player_node", name, {"arrays": ",".join(played)}))
    plans += listening
    if not plans:
        raise UserError("with no arrays and no fusion there is nothing to run. Choose at least one.")
    return plans


def plan_listening(rig: Rig, listen: bool, beam: str, where: str) -> list[NodePlan]:
    """The extract node, if it or a beam is asked for. `where` is what the user calls the beam."""
    if parse_beam(beam, rig, where):
        return [NodePlan("extract_node", "extract", {"beam": beam})]
    return [NodePlan("extract_node", "extract")] if listen else []


def share_out(plans: Sequence[NodePlan], cores: int) -> list[list[NodePlan]]:
    """The plans of each process. The first has all that belongs to no one array."""
    arrays = [plan.parameters["array"] for plan in plans if plan.executable == "doa_node"]
    count = max(min(cores, math.ceil(len(arrays) / ARRAYS_PER_PROCESS)), 1)
    each = len(arrays) / (count - 1 + _FIRST_SHARE)
    # The workers get the first arrays, whose audio the player sends first.
    owners = {name: (1 + int(index / each)) % count for index, name in enumerate(arrays)}
    return [
        [plan for plan in plans if owners.get(plan.parameters.get("array"), 0) == k] for k in range(count)
    ]


def choose_arrays(rig: Rig, names: str) -> list[ArrayConfig]:
    """The arrays in a list such as "m1,m2". "" and "all" mean all of them, and "none" none."""
    known = {array.name: array for array in rig.arrays}
    wanted = names.strip("[] ").replace(",", " ").split()
    if not known.keys() & set(wanted):
        if wanted in ([], ["all"]):
            return list(rig.arrays)
        if wanted == ["none"]:
            return []
    for name in wanted:
        if name not in known:
            raise UserError(f"{rig.label} has no array '{name}'. {suggest(name, known)}")
    return [array for name, array in known.items() if name in wanted]


def plays_files(array: ArrayConfig) -> bool:
    """An array that also has a live input keeps its files for the offline commands."""
    return bool(array.audio) and not (array.topics or array.odas_topic or array.device is not None)
