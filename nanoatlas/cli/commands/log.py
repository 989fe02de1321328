from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_json, say_table

_COLUMNS = ("version", "time", "author", "neurons", "synapses", "circuits", "message")


def log(store: o.StorePath, json: o.Json = False) -> None:
    """List a store's versions, newest first.

    Example: nanoatlas log brain.zarr
    """
    from nanoatlas.store.history import log

    versions = log(store)
    if json:
        say_json(versions)
        return
    rows = [[version[name] for name in _COLUMNS] for version in versions]
    say_table(_COLUMNS, rows)
