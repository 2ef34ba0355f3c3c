"""Killing a checkpointing process at random moments, and resuming it. Run as a module, it is that process."""

import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import batlab as bat
from batlab.execution.jobs import saver
from tests.samplers.models import QUIET, assert_same_bits, gaussian, wait_for

ALGORITHM = bat.MetropolisHastings(cycle_length=100_000)  # so that kills land in burn-in too
OPTIONS = {"draws": 30_000, "thin": 10, "seed": 1, **QUIET}


def survives_kills(folder, kills, seed, report=lambda text: None):
    """Kill one process after another; each takes up the last one's file. Returns the kills checked."""
    rng, path, checked = random.Random(seed), folder / "victim.checkpoint", 0
    bat.sample(gaussian(), ALGORITHM, **OPTIONS | {"draws": 1})
    began = time.perf_counter()
    unbroken = bat.sample(gaussian(), ALGORITHM, **OPTIONS)
    duration = time.perf_counter() - began
    while checked < kills:
        size = path.stat().st_size if path.exists() else 0
        with subprocess.Popen([sys.executable, "-m", __name__, str(path)]) as victim:
            wait_for(lambda: victim.poll() is not None or (path.exists() and path.stat().st_size != size))  # noqa: B023
            time.sleep(rng.random() * duration / 2)
            victim.kill()
        assert path.exists(), "the process failed before it wrote anything"
        saved = bat.load(path)
        if not saved.provenance.partial:  # the kill came too late to count
            assert_same_bits(saved, unbroken)
            path.unlink()
            continue
        copy = shutil.copy(path, folder / "copy.checkpoint")
        assert_same_bits(bat.resume(copy, gaussian(), progress=False).result(), unbroken)
        checked += 1
        report(f"kill {checked}: {saved.arrays.value.shape[1]:,} draws saved, resumed to the same bits")
    return checked


if __name__ == "__main__":
    bat.sample(gaussian(), bat.MetropolisHastings(), draws=1, **QUIET)  # so that no kill falls into loading
    saver.SHORTEST_INTERVAL, saver._WORK_PER_SAVE = 0.002, 1  # so that many fall into a write
    file = Path(sys.argv[1])
    if file.exists():
        bat.resume(file, gaussian(), progress=False).result()
    else:
        bat.sample(gaussian(), ALGORITHM, checkpoint=file, **OPTIONS)
