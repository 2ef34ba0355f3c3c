from batlab.plot.drawing import displayable as displayable
