"""What compiled kernels are built from: resumable tasks, calls of the density, random numbers, vectors."""
