"""`sample`, `start` and `resume`."""

import dataclasses
import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import batlab
from batlab.errors import FileFormatError
from batlab.execution.jobs.base import Job
from batlab.execution.jobs.resampling import ResamplingJob
from batlab.execution.jobs.sampling import SamplingJob
from batlab.execution.run import Run
from batlab.io.checkpoint.reading import Checkpoint
from batlab.io.record import damage_reported
from batlab.model.binding import bind
from batlab.model.posterior import Posterior
from batlab.model.target import Target
from batlab.progress import status_stream
from batlab.results import Samples
from batlab.results.algorithms import algorithm_name
from batlab.samplers.interface import Sampler
from batlab.samplers.options import DEFAULT_CHAINS, Options
from batlab.samplers.resample import Resample
from batlab.workers.notices import gathered

Init = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
OnFailure = Literal["warn", "raise", "ignore"]

_announced: set[type] = set()


def sample(
    target: Any,
    algorithm: Any = None,
    *,
    draws: int | None = None,
    chains: int = DEFAULT_CHAINS,
    seed: int | None = None,
    thin: int = 1,
    init: Init = None,
    search: Literal["auto", "quick", "thorough"] = "auto",
    target_ess: float | None = None,
    max_time: float | None = None,
    on_failure: OnFailure = "warn",
    checkpoint: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Samples:
    """Draw from a target and wait for the result.

    After Ctrl-C the KeyboardInterrupt goes on, and the finished draws are in ``runs()[-1].result()``.

    Parameters
    ----------
    target
        A Posterior, a Prior, a distribution, or Samples to resample.
    algorithm
        Such as ``NUTS()``. `default` tells which is used if none is given.
    draws
        Stored draws per chain. Without it the run goes on, up to a cap, until every bulk ESS is 4,000
        (1,000 on the python backend) and the verdict has no doubt that more draws would cure.
    chains
        The number of chains.
    seed
        One seed gives the same bits whatever the threads, executor, pauses or checkpoints. By default a
        fresh one, kept as ``samples.seed``.
    thin
        The steps taken for each stored draw.
    init
        A starting point, as a dict, or one for each chain.
    search
        How hard to look for modes. "auto" looks further where the model or a quick look suggests several.
    target_ess
        The bulk ESS that every parameter is to reach; `draws` is then the cap.
    max_time
        Seconds after which the run stops and returns what it has, marked as partial.
    on_failure
        If the verdict has a doubt: "warn" with a ConvergenceWarning, "raise" a ConvergenceError, or "ignore".
    checkpoint
        A new file to save the run to as it goes, for `resume` and `load`.
    threads
        By default one for each CPU, or a single one on the python backend.
    executor
        ``"processes"``, a Dask client or a `concurrent.futures` executor to run the chains on.
    progress
        False hides the progress of a run that takes over half a second.
    """
    how = {name: value for name, value in locals().items() if name in Options.__dataclass_fields__}
    run = prepare(target, algorithm, Options(**how), blocking=True, progress=progress)
    try:
        run.resume()
        return run.result()
    finally:
        run.blocking = False
        run.stop(wait=True)


def start(target: Any, algorithm: Any = None, *, progress: bool | None = None, **options: Any) -> Run:
    """Begin what `sample` does, in the background, and return its Run.

    The model is checked and its data are copied first, so later edits do not reach the run. Its warnings
    go to ``run.messages``, and are issued by ``run.result()``.
    """
    inspect.signature(start).bind(target, **options)  # a mistyped option is a TypeError
    run = prepare(target, algorithm, Options(**options), progress=progress)
    run.resume()
    return run


start.__signature__ = inspect.signature(sample).replace(return_annotation=Run)  # type: ignore[attr-defined]


def resume(
    path: str | os.PathLike[str],
    posterior: Any,
    *,
    max_time: float | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Run:
    """Continue the run that a checkpoint holds, to the same bits as if it had never been broken off.

    `posterior` is the target that was sampled, built again; a changed model or changed data are a ModelError.
    A finished run is done at once, and can be extended. The other options are those of `sample`.
    """
    how = Options(0, max_time=max_time, checkpoint=path, threads=threads, executor=executor)
    with gathered() as notices:
        bound, held = bind(posterior), Checkpoint(how.checkpoint)
        if not isinstance(held.algorithm, Sampler):
            raise FileFormatError(
                f"{held.path} was written by a {algorithm_name(held.algorithm)} that this BATLab does not "
                "have, so it cannot go on; batlab.load still reads the draws."
            )
        with damage_reported(held.path):
            options = dataclasses.replace(how, **held.run["options"])
            job = SamplingJob(posterior, bound, held.algorithm, options, held)
    _announce_compiling(held.algorithm)
    run = Run(job, progress=progress is not False, notices=notices)
    run.resume()
    return run


def prepare(
    target: Any,
    algorithm: Any,
    options: Options,
    *,
    blocking: bool = False,
    progress: bool | None = None,
    listed: bool = True,
) -> Run:
    """A paused Run that has done nothing yet. Unless `listed`, it stays out of `runs` and the sidebar."""
    if isinstance(target, Run):
        raise TypeError("A Run cannot be sampled. Use run.extend(draws) for more draws, or run.result().")
    with gathered() as notices:
        bound = target if isinstance(target, Samples) else bind(target)
        algorithm = default_sampler(target, bound) if algorithm is None else algorithm
        job = _new_job(target, bound, algorithm, options)
    return Run(job, blocking=blocking, progress=progress is not False, listed=listed, notices=notices)


def default_sampler(target: Any, bound: Any = None) -> Any:
    """The sampler for `target`, whose binding `bound` is made here unless given."""
    if isinstance(target, Samples):
        return Resample()
    bound = bound or bind(target)
    if not isinstance(target, Posterior | Target):
        return batlab.IID()
    return batlab.NUTS() if bound.smooth and bound.exact_gradient else batlab.MetropolisHastings()


def _new_job(source: Any, bound: Target | Samples, algorithm: Any, options: Options) -> Job:
    name = type(algorithm).__name__
    if isinstance(algorithm, type):
        raise TypeError(f"The algorithm needs its parentheses: {algorithm.__name__}().")
    if not isinstance(algorithm, Sampler | Resample):
        hint = f" For a number of draws, write draws={algorithm}." if isinstance(algorithm, int) else ""
        raise TypeError(
            f"algorithm must be a sampler, such as NUTS() or MetropolisHastings(), not {algorithm!r}.{hint}"
        )
    if isinstance(bound, Samples):
        if isinstance(algorithm, Resample):
            return ResamplingJob(bound, algorithm, options)
        raise TypeError(f"Samples can only be resampled. {name} needs a Posterior, such as samples.target.")
    if isinstance(algorithm, Resample):
        raise TypeError("Resample works on Samples. Sample this target first.")
    if isinstance(source, Posterior | Target) and not algorithm.uses_likelihood:
        raise TypeError(
            f"{name} would ignore the likelihood. For draws from the prior use sample(posterior.prior); "
            "for the posterior, leave the algorithm out."
        )
    job = SamplingJob(source, bound, *algorithm.plan(bound, options))
    _announce_compiling(algorithm)
    return job


def _announce_compiling(sampler: Sampler) -> None:
    kind, stream = type(sampler), status_stream()
    if kind not in _announced and not sampler.is_compiled() and stream is not None:
        text = f"BATLab is compiling its {kind.__name__} sampler. This takes some seconds, once per install."
        print(text, file=stream, flush=True)
    _announced.add(kind)
