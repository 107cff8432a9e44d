import os
import subprocess
import sys

import numpy as np
from scipy import stats as distributions

from ibm.compiled.random import exponential, new_stream, normal, uniform
from popsemble.compiling import entry_point
from tests import stats


@entry_point
def fill(stream, values):
    for index in range(len(values)):
        values[index] = uniform(stream)


def test_the_stream_is_numpys_sfc64():
    stream, values = new_stream(np.random.default_rng(1)), np.empty(1000)
    twin = np.random.SFC64()
    twin.state = twin.state | {"state": {"state": stream.copy()}}
    fill(stream, values)
    assert np.array_equal(values, np.random.Generator(twin).random(1000))


def answer(folder, cache):
    (folder / "caller.py").write_text(
        "from popsemble.compiling import entry_point\nfrom callee import value\n"
        "@entry_point\ndef ask():\n    return value()\n"
        "print(ask(), sum(ask.stats.cache_hits.values()))\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, str(folder / "caller.py")]
    return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()


def write_callee(folder, value):
    (folder / "callee.py").write_text(
        f"from popsemble.compiling import inlined\n@inlined\ndef value():\n    return {value}\n"
    )


def test_the_cache_is_reused_until_a_callee_changes(tmp_path):
    write_callee(tmp_path, 1)
    assert answer(tmp_path, tmp_path / "cache") == "1 0"
    assert answer(tmp_path, tmp_path / "cache") == "1 1"
    write_callee(tmp_path, 2)
    assert answer(tmp_path, tmp_path / "cache") == "2 0"


def test_code_runs_where_no_cache_can_be_written(tmp_path):
    write_callee(tmp_path, 1)
    assert answer(tmp_path, tmp_path / "callee.py" / "inside a file") == "1 0"


@entry_point
def fill_both(stream, exponentials, normals):
    for index in range(len(normals)):
        exponentials[index], normals[index] = exponential(stream), normal(stream)


def test_the_ziggurats_have_the_right_shapes_out_to_their_tails():
    samples = np.empty((2, 4_000_000))
    fill_both(new_stream(np.random.default_rng(1)), *samples)
    tails = np.geomspace(1e-5, 1e-2, 7)
    quantiles = np.unique([0, *tails, *np.linspace(0, 1, 41), *(1 - tails)])
    for values, law in zip(samples, [distributions.expon, distributions.norm], strict=True):
        edges = law.ppf(quantiles)
        assert stats.has_frequencies(np.histogram(values, edges)[0], np.diff(quantiles))
        assert not stats.has_frequencies(np.histogram(1.01 * values, edges)[0], np.diff(quantiles))
