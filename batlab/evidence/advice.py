"""Which integrators can serve a problem, so that no message names one that cannot."""

AHMI_REACH = 300  # dimensions: it needs 12 draws for each, and a default run has 4,000
DIRECT_REACH = 10


def without_draws(dimension: int) -> str:
    """A sentence to add, with its leading space, where no draws will do; empty if nothing else will."""
    return " QuasiMonteCarlo integrates the Posterior without draws." if dimension <= DIRECT_REACH else ""


def alternatives(failed: str, dimension: int, *, has_model: bool) -> str:
    """The same for the integrator called `failed`."""
    if failed == "AHMI":
        needs = "" if has_model else ", on the samples of a Posterior rather than a file or arrays"
        return f" BridgeSampling reaches further{needs}.{without_draws(dimension)}"
    if failed == "BridgeSampling":
        return without_draws(dimension)
    direct = without_draws(dimension) if failed != "QuasiMonteCarlo" else ""
    return f" Sampling the posterior and integrating the samples may do better.{direct}"
