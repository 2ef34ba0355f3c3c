"""From a graph to LLVM IR and machine code."""
