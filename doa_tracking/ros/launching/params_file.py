"""The file that `params_file:=` names."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import yaml

from doa_tracking.errors import UserError
from doa_tracking.rig.limits import MAX_YAML_BYTES
from doa_tracking.text import read_lines

_KEY = "ros__parameters"


class ParamsFile:
    """Checked before anything starts: launch_ros would skip a missing file with only a warning."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._sections = yaml.safe_load("\n".join(read_lines(path, "parameter file", MAX_YAML_BYTES)))
        except yaml.YAMLError as error:
            raise UserError(f"params_file:={path} is not readable as YAML: {error}") from error
        if not _has_parameters(self._sections):
            raise UserError(
                f"params_file:={path} has no `{_KEY}`. Put the parameters under a node's name and that key,"
                " as config/params.yaml does."
            )

    def for_node(self, name: str, namespace: str) -> list[Path | dict[str, Any]]:
        """ROS takes a section with a node's bare name to mean the root namespace. Here it means ours."""
        section = self._sections.get(name) if namespace != "/" else None
        bare = section.get(_KEY) if isinstance(section, dict) else None
        return [self._path, bare] if bare else [self._path]


def _has_parameters(section: Any) -> bool:
    if not isinstance(section, dict):
        return False
    return any(
        isinstance(inner, dict) and (_KEY in inner or _has_parameters(inner)) for inner in section.values()
    )
