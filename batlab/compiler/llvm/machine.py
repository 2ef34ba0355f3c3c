"""LLVM IR to machine code for this CPU."""

import os
import threading
import weakref
from functools import cache, lru_cache
from typing import Any

_LOCK = threading.Lock()


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def cpu() -> tuple[str, str]:
    """LLVM's name and features for this CPU. BATLAB_CPU names a lesser one, such as haswell or x86-64."""
    if name := os.environ.get("BATLAB_CPU"):
        return name, ""
    try:
        features = _llvm().get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them
        features = ""
    return _llvm().get_host_cpu_name(), features


def has_wide_registers() -> bool:
    """Whether one register holds eight doubles."""
    return "+avx512f" in cpu()[1]


class MachineCode:
    """Executable code, freed with this object."""

    def __init__(self, text: str, optimisation: int) -> None:
        llvm, (name, features) = _llvm(), cpu()
        with _LOCK:
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=name, features=features, opt=optimisation, codemodel="jitdefault", jit=True
            )
            # A context of its own, because the global one keeps every constant that it has ever seen.
            context = llvm.create_context()
            engine = self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text, context), machine)
            weakref.finalize(self, lambda: (engine.close(), context.close())).atexit = False  # in that order
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)


@lru_cache(maxsize=48)
def machine_code(text: str, optimisation: int = 2) -> MachineCode:
    """Data are no part of the text, so a model with new data finds its code here."""
    return MachineCode(text, optimisation)
