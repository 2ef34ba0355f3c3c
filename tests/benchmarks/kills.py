"""Kill a checkpointing process at random moments: python -m tests.benchmarks.kills [KILLS]"""

import sys
import tempfile
from pathlib import Path

from tests.execution.kills import survives_kills

if __name__ == "__main__":
    wanted = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    with tempfile.TemporaryDirectory() as folder:
        checked = survives_kills(Path(folder), wanted, seed=2, report=print)
    print(f"{checked} of {wanted} resumes ended in the same bits as an unbroken run")
