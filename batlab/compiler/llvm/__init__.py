"""Writing LLVM IR, formulas in it, and its translation to machine code. Knows no graph."""
