"""How a set of samples was made."""

from __future__ import annotations

import copy
import pickle
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from batlab.results.evidence import Evidence
from batlab.results.findings.finding import Finding, as_finding, doubts_in, matched, notes_in, texts

_ALWAYS_STORED = ("independent", "partial", "metadata")
_STORED: dict[str, Any] = {  # the fields that files hold as they are, with their types
    "independent": object,
    "partial": bool,
    "metadata": dict,
    "algorithm": object,
    "seed": int | None,
    "exact_density": bool,
    "ess_limit": int | float | None,
}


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
    findings: tuple[Finding, ...] = ()  # of the sampler or the reader; the verdict adds its own
    metadata: dict[str, Any] = field(default_factory=dict)
    evidence: Evidence | None = None  # from a sampler that also estimates it
    ess_limit: float | None = None  # for resampled draws only: the ESS of their source

    def to_plain(self) -> dict[str, Any]:
        """All but the model, as values that a file can hold. See docs/files.md."""
        evidence = dict(vars(self.evidence)) if self.evidence else {}
        evidence_findings = evidence.pop("findings", ())
        return {
            **{name: getattr(self, name) for name in _STORED},
            "doubts": texts(doubts_in(self.findings)),
            "notes": texts(notes_in(self.findings)),
            "evidence": evidence or None,
            "findings": [vars(finding) for finding in (*self.findings, *evidence_findings)],
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Provenance:
        """The inverse of `to_plain`. TypeError if a value is of the wrong kind."""
        fields = {name: plain[name] for name in _STORED if name in plain or name in _ALWAYS_STORED}
        for name, kind in (_STORED | {"doubts": list | tuple, "notes": list | tuple}).items():
            if name in plain and not isinstance(plain[name], kind):
                raise TypeError(f"{name} cannot be {plain[name]!r:.40}")
        fields["ess_limit"] = fields.get("ess_limit") and float(fields["ess_limit"])
        # The sentences decide what is a doubt. "findings", which a file may lack, only adds their codes.
        coded = [as_finding(finding) for finding in plain.get("findings", ())]
        doubts, notes = doubts_in(coded), notes_in(coded)
        doubted, noted = matched(plain["doubts"], doubts, "doubt"), matched(plain["notes"], notes, "note")
        if plain.get("evidence"):
            fields["evidence"] = Evidence(**plain["evidence"], findings=doubts)
        return cls(**fields, findings=doubted + noted)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the model with cloudpickle, which takes lambdas. If even that fails, keep the draws."""
        from batlab.usercode.pickling import dumps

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
