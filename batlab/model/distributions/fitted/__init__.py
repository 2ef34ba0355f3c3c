"""The distribution that `Samples.as_prior` fits to draws."""
