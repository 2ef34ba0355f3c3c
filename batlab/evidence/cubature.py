from batlab.evidence.direct.cubature import Cubature as Cubature
