"""An MCMC sampler's settings, its kernel and how that is tuned."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from batlab.kernels.density import new_caller, raise_failure
from batlab.kernels.tasks import Buffers, State, position
from batlab.model.target import Target
from batlab.samplers.interface import Sampler
from batlab.samplers.mcmc.convergence import ConvergenceTest, GelmanRubin
from batlab.samplers.mcmc.walker import Output, Walker
from batlab.search.modes import Modes
from batlab.settings import one_of, satisfying, whole_number

_NOTHING = np.empty(0)


class Window(NamedTuple):
    """The last two cycles of the chains in one mode, by (chain, draw)."""

    z: np.ndarray  # with the seams of periodic coordinates moved out of the way
    density: np.ndarray  # log_p, the log-likelihood and, if the algorithm uses it, the gradient
    statistics: dict[str, np.ndarray]  # of the last cycle alone
    moves: int  # made by all these chains together
    cycle: int  # from 1


@dataclass(frozen=True, kw_only=True)
class Transition(Sampler):
    """All that burn-in needs to know of an MCMC sampler."""

    convergence: ConvergenceTest = GelmanRubin()  # noqa: RUF009 (frozen)
    max_cycles: int = 30
    cycle_length: int | None = None
    keep_burn_in: bool = False
    prior_draws: int | None = None
    climbs: int | None = None
    jumps: bool = True

    statistics: ClassVar[dict[str, type]]  # the columns of a state's tally
    crosses_modes: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.check("convergence", satisfying, "GelmanRubin(...) or BrooksGelman(...)", bool, ConvergenceTest)
        self.check("keep_burn_in", one_of, (True, False))
        self.check("jumps", one_of, (True, False))
        self.check("max_cycles", whole_number)
        self.check("cycle_length", whole_number, 8, optional=True)
        self.check("prior_draws", whole_number, 0, optional=True)
        self.check("climbs", whole_number, optional=True)

    @abstractmethod
    def kernel(self) -> Any:
        """The kernel, which takes (caller, walker, output, steps, *self.arguments(...))."""

    @abstractmethod
    def arguments(self, target: Target, state: State) -> tuple[Any, ...]:
        """The kernel's own arguments, scratch arrays included."""

    @abstractmethod
    def first_tuning(self, target: Target, z: np.ndarray, modes: Modes, mode: int) -> State:
        """The "tuner" and the algorithm's own arrays, for a chain that starts at `z`, in or near a mode."""

    @abstractmethod
    def cycle_moves(self, target: Target, cycle: int) -> int:
        """The default length of a cycle."""

    @abstractmethod
    def tune(self, target: Target, states: list[State], window: Window) -> bool:
        """Retune the chains of one mode, and say whether they were in tune already."""

    @property
    def may_recentre(self) -> bool:
        return True

    def adopt_coordinates(self, states: list[State], z: np.ndarray) -> None:
        """Retune after recentring, from recent draws (n, dimension) in the new coordinates."""
        raise NotImplementedError

    def is_mistuned(self, draws: Buffers) -> bool:
        """Whether the statistics of slowly mixing draws show a fault that more tuning would mend."""
        return False

    def moves_per_draw(self, state: State) -> int:
        return 1

    def freeze(self, state: State) -> None:
        """Make any last change before sampling."""

    def advance(
        self, target: Target, state: State, steps: int, out: Buffers | None, stop: np.ndarray
    ) -> None:
        """Take steps without the GIL. In burn-in `out` is None, and they go to the state's own trace."""
        start = position(state)
        if out is None:
            output = Output(
                0, 0, _NOTHING, _NOTHING, state["trace"][start:], _NOTHING, state["tallies"][start:]
            )
        else:
            native, tallies = target.constrain, np.empty((steps, len(self.statistics)))
            scratch = np.empty(native.work_size), np.empty(native.outputs)
            output = Output(
                native.address, native.context, *scratch, out["value"], out["log_density"], tallies
            )
        if steps > len(output.values):  # kernels check no bounds
            raise ValueError(f"There is room for {len(output.values)} steps, not {steps}.")
        caller = new_caller(target.density_gradient if self.uses_gradient else target.density, state, stop)
        walker = Walker(state["stream"], state["z"], state["density"], state["tuner"], state["tally"])
        self.kernel()(caller, walker, output, int(steps), *self.arguments(target, state))
        if out is not None:
            taken = position(state) - start
            for name, column in zip(self.statistics, output.statistics[:taken].T):
                out[name][:taken] = column
        raise_failure(target, state)
