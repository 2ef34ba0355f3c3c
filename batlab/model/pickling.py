from batlab.usercode.pickling import dumps  # noqa: F401
