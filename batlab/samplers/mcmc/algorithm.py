"""What the MCMC algorithms have in common. A new one adds a kernel, a first state and a tuner."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from batlab.jit import is_compiled
from batlab.samplers.chain import Advance, Buffers, BurnIn, State, position
from batlab.samplers.mcmc import search
from batlab.samplers.mcmc.convergence import ConvergenceTest, GelmanRubin
from batlab.samplers.mcmc.search import Modes
from batlab.samplers.mcmc.state import CHAIN, TASK, Sink, Walker, open_probe, outcome

if TYPE_CHECKING:
    from batlab.model.target import Target

_NOTHING = np.empty(0)


class Window(NamedTuple):
    """The last two cycles of the chains in one mode, by (chain, draw)."""

    z: np.ndarray  # with the seams of periodic coordinates moved out of the way
    density: np.ndarray  # log_p, the log-likelihood and, if the algorithm uses it, the gradient
    statistics: dict[str, np.ndarray]  # of the last cycle alone
    moves: int  # made by all these chains together
    cycle: int  # from 1


@dataclass(frozen=True, kw_only=True)
class MCMC:
    """The settings of initialisation and burn-in, and the `ChainAlgorithm` protocol."""

    convergence: ConvergenceTest = GelmanRubin()  # noqa: RUF009 (frozen)
    max_cycles: int = 30
    cycle_length: int | None = None
    keep_burn_in: bool = False
    prior_draws: int | None = None
    climbs: int | None = None

    statistics: ClassVar[dict[str, type]]  # the columns of a state's tally
    uses_gradient: ClassVar[bool] = False
    crosses_modes: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.require("convergence", "GelmanRubin(...) or BrooksGelman(...)", kind=ConvergenceTest)
        self.require("keep_burn_in", "True or False", kind=bool)
        self.require_count("max_cycles", 1)
        self.require_count("cycle_length", 8, optional=True)
        self.require_count("prior_draws", 0, optional=True)
        self.require_count("climbs", 1, optional=True)

    def require(
        self, name: str, what: str, test: Callable[[Any], Any] | None = None, kind: Any = Real
    ) -> None:
        """Refuse a setting that is not of this kind, or fails the test."""
        value = getattr(self, name)
        if isinstance(value, np.generic):  # files record settings as JSON
            object.__setattr__(self, name, value := value.item())
        if not isinstance(value, kind) or (test is not None and not test(value)):
            raise ValueError(f"{type(self).__name__}: {name} must be {what}, not {value!r}.")

    def require_count(self, name: str, least: int, *, most: int = 10**9, optional: bool = False) -> None:
        if not (optional and getattr(self, name) is None):
            self.require(
                name, f"a whole number from {least} to {most:,}", lambda n: least <= n <= most, Integral
            )

    # What each algorithm supplies

    def kernel(self) -> Any:
        """The kernel, which takes (probe, walker, sink, steps, *self.arguments(...))."""
        raise NotImplementedError

    def arguments(self, target: "Target", state: State) -> tuple[Any, ...]:
        raise NotImplementedError

    def first_tuning(self, target: "Target", z: np.ndarray, modes: Modes, mode: int) -> State:
        """The "dial" and the algorithm's own arrays, for a chain that starts at `z`, in or near a mode."""
        raise NotImplementedError

    def cycle_moves(self, target: "Target", cycle: int) -> int:
        """The default length of a cycle."""
        raise NotImplementedError

    def tune(self, target: "Target", states: list[State], window: Window) -> bool:
        """Retune the chains of one mode, and say whether they were in tune already."""
        raise NotImplementedError

    @property
    def may_recentre(self) -> bool:
        return True

    def adopt_coordinates(self, states: list[State], z: np.ndarray) -> None:
        """Retune after recentring, from recent draws (n, dimension) in the new coordinates."""
        raise NotImplementedError

    def moves_per_draw(self, state: State) -> int:
        return 1

    def freeze(self, state: State) -> None:
        """Make any last change before sampling."""

    # The protocol

    def begin(self, target: "Target", *, chains: int, seed: int, thin: int = 1, init: Any = None) -> BurnIn:
        from batlab.samplers.mcmc.burn_in import begin_burn_in

        return begin_burn_in(self, target, chains, seed, thin, init)

    def restore(self, target: "Target", record: dict[str, Any], arrays: dict[str, np.ndarray]) -> BurnIn:
        from batlab.samplers.mcmc.burn_in import restore_burn_in

        return restore_burn_in(self, target, record, arrays)

    def buffers(self, target: "Target", *shape: int) -> Buffers:
        statistics: Buffers = {name: np.empty(shape, dtype) for name, dtype in self.statistics.items()}
        return {"value": np.empty((*shape, target.layout.size)), "log_density": np.empty(shape), **statistics}

    def advance(
        self,
        target: "Target",
        state: State,
        steps: int,
        out: Buffers | None = None,
        stop: np.ndarray | None = None,
    ) -> Advance:
        if state["counters"][TASK] != CHAIN:
            return search.advance_search(target, state, steps, stop, self.uses_gradient)
        start = position(state)
        if out is None:
            sink = Sink(0, 0, _NOTHING, _NOTHING, state["trace"][start:], _NOTHING, state["tallies"][start:])
        else:
            native, tallies = target.constrain, np.empty((steps, len(self.statistics)))
            scratch = np.empty(native.work_size), np.empty(native.outputs)
            sink = Sink(native.address, native.context, *scratch, out["value"], out["log_density"], tallies)
        if steps > len(sink.values):  # kernels check no bounds
            raise ValueError(f"There is room for {len(sink.values)} steps, not {steps}.")
        probe = open_probe(target.density_gradient if self.uses_gradient else target.density, state, stop)
        walker = Walker(state["stream"], state["z"], state["density"], state["dial"], state["tally"])
        self.kernel()(probe, walker, sink, int(steps), *self.arguments(target, state))
        result = outcome(state, start)
        if out is not None:
            for name, column in zip(self.statistics, sink.statistics[: result.steps].T):
                out[name][: result.steps] = column
        return result

    def is_compiled(self) -> bool:
        return is_compiled(self.kernel(), search.climb)
