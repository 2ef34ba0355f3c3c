"""python -m tests.compiler.fuzzing SECONDS [FIRST_SEED]: compare random programs with their plain calls.

Each failure is printed with a script that reproduces it, and the search goes on. Ctrl-C ends it early. With
0 seconds, only the first seed runs.
"""

import itertools
import signal
import sys
import time
import traceback
from collections import Counter

from .comparison import Comparison, Mismatch
from .programs import Program


def _try(seed):
    program = Program(seed)
    try:
        return Comparison(program).run()
    except Mismatch as error:
        what, at = error, error.at
    except Exception:
        what, at = traceback.format_exc(), program.points[0]
    print(f"===== seed {seed}: {what}\n{program.script(at)}", flush=True)
    return Counter(failures=1)


def main(seconds, first_seed=0):
    start, counts, signals = time.monotonic(), Counter(), []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: signals.append(number))
    for seed in itertools.count(int(first_seed)):
        counts += Counter(programs=1) + _try(seed)
        if signals or time.monotonic() - start >= float(seconds):
            break
    times = f"{time.monotonic() - start:.0f} s, of which {time.process_time():.0f} s of CPU time"
    print(f"Seeds {first_seed} to {seed} in {times}: {dict(counts)}")
    return bool(counts["failures"])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
