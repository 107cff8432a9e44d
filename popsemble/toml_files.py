"""Experiments to and from TOML files."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from popsemble.errors import InputError, from_source
from popsemble.experiment import Experiment
from popsemble.inputs.files import DataFile, attach_files
from popsemble.inputs.functions import UserFunction
from popsemble.sweeps import with_value

MAX_EXPERIMENT_BYTES = 10_000_000


def read_experiment(path: Path, changes: Mapping[str, Any] | None = None) -> Experiment:
    """Read a file, then set the dotted keys in `changes`. No code is run."""
    text = DataFile.read(path, MAX_EXPERIMENT_BYTES).text()
    with from_source(path):
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        for key, value in (changes or {}).items():
            data = _with_change(data, key, value)
        return Experiment.from_data(attach_files(data, path.parent))


def _with_change(data: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    sweep = data.get("sweep", {})
    if isinstance(sweep, dict):
        if key.startswith("sweep."):
            return data | {"sweep": sweep | {key.removeprefix("sweep.").strip("\"'"): value}}
        # Left in the sweep, the key would silently override the value that was just set.
        if key in sweep:
            data = data | {"sweep": {name: v for name, v in sweep.items() if name != key}}
    return dict(with_value(data, key, value))


def render_experiment(experiment: Experiment) -> tuple[str, dict[str, bytes]]:
    """The experiment as TOML with its defaults, and the input files that the text names."""
    files: dict[str, bytes] = {}

    def storable(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: storable(item) for key, item in value.items() if item is not None}
        if isinstance(value, list):
            return [storable(item) for item in value]
        if isinstance(value, DataFile):
            files[f"inputs/{value.stored_name}"] = value.content
            return f"inputs/{value.stored_name}"
        return value.name if isinstance(value, UserFunction) else value

    return tomli_w.dumps(storable(experiment.with_defaults())), files
