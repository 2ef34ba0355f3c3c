"""Which job runs an algorithm, anew or from a checkpoint."""

import dataclasses
from typing import Any

from batlab.errors import FileFormatError, ModelError
from batlab.execution.chain_job import ChainJob
from batlab.execution.job import Job
from batlab.execution.options import Options
from batlab.execution.point_job import PointAlgorithm, PointJob
from batlab.io.checkpoint import Checkpoint, damage_as_format_error
from batlab.model.target import Target
from batlab.progress import status_stream
from batlab.results import Samples
from batlab.results.algorithms import algorithm_name
from batlab.samplers.chain import ChainAlgorithm
from batlab.samplers.nested import Nested, NestedJob
from batlab.samplers.resample import Resample, ResampleJob

_announced: set[type] = set()


def new_job(
    source: Any, bound: Target | Samples, algorithm: Any, options: Options, *, has_likelihood: bool
) -> Job:
    """The job that samples `source`, whose binding is `bound`."""
    _check_is_sampler(algorithm)
    name = type(algorithm).__name__
    if isinstance(bound, Samples):
        if not isinstance(algorithm, Resample):
            raise TypeError(
                f"Samples can only be resampled. {name} needs a Posterior, such as samples.target."
            )
        return ResampleJob(bound, algorithm, options)
    if isinstance(algorithm, Resample):
        raise TypeError("Resample works on Samples. Sample this target first.")
    if isinstance(algorithm, Nested):
        return NestedJob(source, bound, algorithm, options)
    if isinstance(algorithm, PointAlgorithm):
        if has_likelihood and not algorithm.weighted:
            raise TypeError(
                f"{name} would ignore the likelihood. For draws from the prior use sample(posterior.prior); "
                "for the posterior, leave the algorithm out."
            )
        options.refuse(algorithm, "thin", "init")
        return PointJob(source, bound, *algorithm.plan(bound, options))
    job = ChainJob(source, bound, algorithm, options)
    _announce_compiling(algorithm)
    return job


def resumed_job(source: Any, bound: Target, how: Options) -> Job:
    """The job that the checkpoint in `how` holds, to be run with the threads, executor and time in `how`."""
    assert how.checkpoint is not None
    held = Checkpoint(how.checkpoint)
    with damage_as_format_error(held.path):
        if held.run["fingerprint"] != bound.fingerprint:
            raise ModelError(_changed(held, bound))
        algorithm, options = held.algorithm, dataclasses.replace(how, **held.run["options"])
    if not isinstance(algorithm, PointAlgorithm | ChainAlgorithm):
        raise FileFormatError(
            f"{held.path} was written by a {algorithm_name(algorithm)} that this BATLab does not have, so it "
            "cannot go on; batlab.load still reads the draws."
        )
    if isinstance(algorithm, PointAlgorithm):
        return PointJob(source, bound, algorithm, options, held)
    _announce_compiling(algorithm)
    return ChainJob(source, bound, algorithm, options, held)


def _check_is_sampler(algorithm: Any) -> None:
    if isinstance(algorithm, type):
        raise TypeError(f"The algorithm needs its parentheses: {algorithm.__name__}().")
    if not isinstance(algorithm, PointAlgorithm | Resample | Nested | ChainAlgorithm):
        hint = f" For a number of draws, write draws={algorithm}." if isinstance(algorithm, int) else ""
        raise TypeError(
            f"algorithm must be a sampler, such as NUTS() or MetropolisHastings(), not {algorithm!r}.{hint}"
        )


def _announce_compiling(algorithm: ChainAlgorithm) -> None:
    kind, stream = type(algorithm), status_stream()
    if kind not in _announced and not algorithm.is_compiled() and stream is not None:
        print(
            f"BATLab is compiling its {kind.__name__} sampler. This takes some seconds, once per install.",
            file=stream,
            flush=True,
        )
    _announced.add(kind)


def _changed(held: Checkpoint, bound: Target) -> str:
    before, now = held.layout.names, bound.layout.names
    what = "its likelihood, prior or data differ"
    if before != now:
        what = f"its parameters were {', '.join(before[:12])} and are now {', '.join(now[:12])}"
    return (
        f"The model has changed since the checkpoint {held.path} was written: {what}. Pass the same model "
        "and data, or start a new run; batlab.load still reads the draws."
    )
