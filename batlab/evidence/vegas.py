from batlab.evidence.direct.vegas import Vegas as Vegas
