"""Saving and loading in each format, beside xarray's NetCDF and pandas' CSV.

python -m tests.benchmarks.files [DRAWS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import batlab as bat
from tests.benchmarks.diagnostics import seconds


def main(draws=1_000_000):
    values = np.random.default_rng(1).normal(size=(4, draws // 4, 5))
    samples = bat.Samples.from_arrays(values, log_density=values[:, :, 0])
    netcdf = (samples.dataset.to_netcdf, xr.load_dataset)
    peers = {".nc": netcdf, ".h5": netcdf, ".csv": (samples.to_dataframe().to_csv, pd.read_csv)}
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (write, read) in peers.items():
            ours, theirs = Path(folder, f"ours{suffix}"), Path(folder, f"theirs{suffix}")
            for _ in range(2):  # the first round pays for the imports
                saving, loading = seconds(bat.save, samples, ours)[1], seconds(bat.load, ours)[1]
                peer_saving, peer_loading = seconds(write, theirs)[1], seconds(read, theirs)[1]
            print(
                f"{suffix}: {ours.stat().st_size / 1e6:.0f} MB; CPU seconds to save {saving:.2f} "
                f"({saving / peer_saving:.1f} x the peer's), "
                f"to load {loading:.2f} ({loading / peer_loading:.1f} x)"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
