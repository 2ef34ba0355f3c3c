from batlab.model.prior.spaces import UserSpace as UserSpace
