"""The base of MCMC samplers: a transition, and the burn-in that tunes it."""

from dataclasses import dataclass

from batlab.jit import is_compiled
from batlab.model.target import Target
from batlab.samplers.interface import Saved, Session
from batlab.samplers.mcmc.burn_in.session import ChainSession
from batlab.samplers.mcmc.transition import Transition
from batlab.samplers.options import Options
from batlab.search.climb import climb


@dataclass(frozen=True, kw_only=True)
class MCMC(Transition):
    """A new one supplies the abstract methods of `Transition`."""

    def begin(self, target: Target, options: Options, saved: Saved | None = None) -> Session:
        return ChainSession(self, target, options, saved)

    def is_compiled(self) -> bool:
        return is_compiled(self.kernel(), climb)
