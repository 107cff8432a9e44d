"""Serving the live page to this machine alone."""

from __future__ import annotations

import os
import socket
import warnings
from collections.abc import Callable
from importlib.util import find_spec

from popsemble.errors import InputError
from popsemble.experiment import Experiment

LOOPBACK = "127.0.0.1"
shown: list[Experiment] = []


def serve(experiment: Experiment, port: int, announce: Callable[[str], object]) -> None:
    """Run until interrupted. `announce` is told the page's address."""
    if find_spec("solara") is None:
        raise InputError('the live view needs the viz extra: run pip install ".[viz]" in the clone')
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on port {port}: {error}", "port") from None
    shown[:] = [experiment]
    # Solara reads its settings on import. By default it would report usage to its makers.
    os.environ.update(
        SOLARA_APP="experiments.viewer.app",
        SOLARA_MODE="production",
        SOLARA_TELEMETRY_MIXPANEL_ENABLE="false",
    )
    # Its advice on hooks and cookies is meant for those who write and host pages.
    warnings.filterwarnings("ignore", category=UserWarning, module="solara")
    import uvicorn
    from solara.server.starlette import app

    with listener:
        announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}")
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
