"""python -m tests.released.write_files FOLDER: files that later releases must open.

Run it at a release, into a new folder named after the commit.
"""

import itertools
import json
import sys
from pathlib import Path
from unittest import mock

import batlab as bat
from batlab.execution.jobs import saver
from tests.released.models import RUNS, line

QUIET = {"progress": False, "on_failure": "ignore", "seed": 5}
BROKEN_OFF = ("nuts", "metropolis", "ode")
STAGES = {"start": "never", "search": "searching", "tuning": "cycle"}  # by a word of the progress message


def facts(samples):
    return {
        "parameters": samples.parameters,
        "shape": [samples.dataset.sizes["chain"], samples.dataset.sizes["draw"]],
        "algorithm": type(samples.algorithm).__name__,
        "mean": samples.mean().tolist(),
        "converged": samples.converged,
    }


def break_off(name, when, path):
    """A checkpoint as a kill leaves it, whose last save is the second in that stage of the run."""
    build, algorithm = RUNS[name]
    save, chances = saver.Saver.save, itertools.count(1)

    def save_once(*arguments):
        if STAGES[when] in bat.runs()[-1].progress().message and next(chances) == 2:
            save(*arguments)

    with mock.patch.object(saver.Saver, "save", save_once):
        bat.sample(build(), algorithm, draws=32, chains=2, checkpoint=path, **QUIET)
    assert next(chances) > 2 or when == "start"


def main(folder):
    expected = {}
    saver.SHORTEST_INTERVAL = saver._LONGEST_INTERVAL = 1e9
    for name, (build, algorithm) in RUNS.items():
        size = {} if name == "grid" else {"draws": 32, "chains": 2}
        samples = bat.sample(build(), algorithm, checkpoint=folder / f"{name}.checkpoint", **size, **QUIET)
        expected[f"{name}.checkpoint"] = facts(samples)
        if name in ("recentred", "metropolis", "importance"):
            for suffix in ("nc", "h5", "csv"):
                bat.save(samples, folder / f"{name}.{suffix}")
                expected[f"{name}.{suffix}"] = facts(samples)
    nested = bat.sample(line(), bat.Nested(live_points=25, tolerance=1.0), **QUIET)
    bat.save(nested, folder / "nested.nc")
    expected["nested.nc"] = facts(nested) | {"log_z": nested.evidence.log_z}
    saver.SHORTEST_INTERVAL = saver._LONGEST_INTERVAL = saver._WORK_PER_SAVE = 0
    for name, when in itertools.product(BROKEN_OFF, STAGES):
        break_off(name, when, folder / f"{name}-{when}.checkpoint")
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
