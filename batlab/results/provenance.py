"""How a set of samples was made."""

from __future__ import annotations

import copy
import pickle
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from batlab.results.evidence import Evidence
    from batlab.results.samples import Samples


@dataclass(frozen=True)
class Provenance:
    """Everything that Samples know besides their draws."""

    algorithm: Any = None
    seed: int | None = None
    target: Any = None  # what the user passed
    binding: Any = None  # the model's Target, with the data as they were during the run
    exact_density: bool = False  # log_density is known to be likelihood x prior over the free columns
    independent: bool = False  # iid, importance or grid draws, whose order means nothing
    partial: bool = False  # the run ended early
    doubts: tuple[str, ...] = ()  # any of these makes the verdict "not converged"
    notes: tuple[str, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict)
    burn_in: Samples | None = None
    evidence: Evidence | None = None  # from a sampler that finds one on its way
    ess_limit: float | None = None  # resampled draws know no more than their source did

    def __reduce__(self) -> tuple[Any, ...]:
        """Lambdas go by cloudpickle. A model that cannot go at all must not take the draws down with it."""
        from batlab.model.pickling import dumps

        fields, model = dict(vars(self)), None
        originals = fields.pop("target"), fields.pop("binding")
        try:
            model = dumps(originals)
        except Exception as error:
            warnings.warn(
                f"These Samples are pickled without their target, which cannot be pickled: {error}",
                stacklevel=2,
            )
        return _unpickled, (fields, model)

    def __deepcopy__(self, memo: dict[int, Any]) -> Provenance:
        """A copy shares the model, as the Samples of two runs do."""
        memo.update({id(self.target): self.target, id(self.binding): self.binding})
        return Provenance(**copy.deepcopy(vars(self), memo))


def _unpickled(fields: dict[str, Any], model: bytes | None) -> Provenance:
    target, binding = (None, None) if model is None else pickle.loads(model)
    return Provenance(**fields, target=target, binding=binding)
