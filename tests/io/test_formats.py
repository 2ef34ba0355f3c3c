import pkgutil

from batlab.io import formats


def test_every_format_is_in_the_table_and_keeps_its_contract():
    modules = {module.name for module in pkgutil.iter_modules(formats.__path__)}
    assert {kind.name for kind in formats.FORMATS} == modules >= {"netcdf"}
    for kind in formats.FORMATS:
        assert callable(kind.module.recognises) and callable(kind.module.read)
        assert hasattr(kind.module, "write") == bool(kind.suffixes)
