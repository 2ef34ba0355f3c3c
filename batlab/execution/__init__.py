"""Running a sampler: the Run that users steer, its background threads, and its checkpoints."""
