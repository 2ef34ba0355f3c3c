"""Finding where a posterior has its mass, for samplers, integrators and optimisers alike."""
