"""Compile the samplers and integrators now, so that no student waits for it."""

import batlab as bat

posterior = bat.Posterior(lambda x: -0.5 * (x**2).sum(), bat.Prior(x=bat.Normal(0, 3, shape=2)))
for algorithm in (bat.NUTS(), bat.HMC(), bat.MetropolisHastings(), bat.ParallelTempering()):
    samples = bat.sample(posterior, algorithm, seed=1, progress=False)
    samples.summary()
    bat.integrate(samples, seed=1)
bat.integrate(samples, bat.BridgeSampling(), seed=1)
