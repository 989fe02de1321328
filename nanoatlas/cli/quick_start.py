"""Sparing the quickest commands an import that they do not need."""

import sys

COMMANDS_WITHOUT_PANDAS = ("info", "query", "build")


def keep_arrow_from_loading_pandas() -> None:
    """Have pyarrow look for pandas now, and not find it.

    pyarrow imports pandas when it makes its first array, only to ask whether the values are a Series. That takes about
    0.4 s, a third of a quick command. It looks only once, though it still loads pandas when asked for a data frame.
    This lasts for the whole process, so only the program does it, and never the library.
    """
    if "pandas" in sys.modules:
        return
    import pyarrow

    refuser = _PandasRefuser()
    sys.meta_path.insert(0, refuser)
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(refuser)


class _PandasRefuser:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
