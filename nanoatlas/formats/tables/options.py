"""What the user says about how to read tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from nanoatlas.core.errors import UsageError
from nanoatlas.core.units import Scale
from nanoatlas.formats.tables.cells import column_key

RENAMED_PREFIX = "source_"  # for a user's column whose name nanoatlas uses itself


@dataclass(frozen=True)
class TableOptions:
    """How to read tables.

    Attributes:
        units: The units of the columns that declare none.
        columns: The table's name for each role, as `parse_columns` gives it.
        keep: Which of the user's own columns to keep, as `parse_keep` gives them. None keeps them all.
    """

    units: Scale | None = None
    columns: dict[str, str] = field(default_factory=dict)
    keep: tuple[str, ...] | None = None

    def keeps(self, key: str) -> bool:
        return self.keep is None or key in self.keep or RENAMED_PREFIX + key in self.keep


def parse_keep(keep: str | Iterable[str] | None) -> tuple[str, ...] | None:
    """Return the value of --keep-columns as column keys: "size,score" gives two, "none" none, and "all" gives None."""
    if keep is None:
        return None
    names = keep.split(",") if isinstance(keep, str) else keep
    keys = tuple(column_key(name) for name in names if name.strip())
    if keys == ("all",):
        return None
    return () if keys == ("none",) else keys


def check_kept(options: TableOptions, names: Iterable[str]) -> None:
    """Refuse a column to keep that is not among the `names` of those that the tables gave."""
    found = {column_key(name) for name in names}
    found |= {key.removeprefix(RENAMED_PREFIX) for key in found}
    missing = [key for key in options.keep or () if key not in found]
    if missing:
        problem = f"--keep-columns names {missing[0]!r}, and no synapse or neuron table has such a column of your own"
        raise UsageError(f"{problem}; ids, positions and types are always kept")
