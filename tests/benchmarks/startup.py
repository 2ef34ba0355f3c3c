"""The import, and the first `sample` with an empty and a warm cache: python -m tests.benchmarks.startup"""

import os
import subprocess
import sys
import tempfile
import time

SAMPLE = "import batlab as b; b.sample(b.Posterior(lambda x: -x * x, b.Prior(x=b.Normal(0, 1))), seed=1)"


def timed(label, code, cache):
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    seconds, noticed = time.perf_counter() - began, "compiling" in (run.stdout + run.stderr).lower()
    print(f"{label:28}{seconds:6.2f} s{', and says that it is compiling' * noticed}")
    return seconds, noticed


def main():
    with tempfile.TemporaryDirectory() as cache:
        timed("import numpy", "import numpy", cache)
        imported, _ = timed("import batlab", "import batlab", cache)
        cold, noticed = timed("first sample, empty cache", SAMPLE, cache)
        timed("first sample, warm cache", SAMPLE, cache)
    return not (imported < 0.5 and cold < 20 and noticed)


if __name__ == "__main__":
    raise SystemExit(main())
