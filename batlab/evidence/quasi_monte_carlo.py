from batlab.evidence.direct.quasi_monte_carlo import QuasiMonteCarlo as QuasiMonteCarlo
