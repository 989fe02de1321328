from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_json, say_table


def log(store: o.StorePath, json: o.Json = False) -> None:
    """List a store's versions, newest first."""
    from nanoatlas.store.history import log

    if json:
        say_json(log(store))
        return
    columns = ("version", "time", "author", "neurons", "synapses", "circuits", "message")
    say_table(columns, [[row[name] for name in columns] for row in log(store)])
