"""All possible ids, cut into ranges of id order."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from nanoatlas.core.ids import NUMBER_LIMIT, id_order, id_sort_key, id_text, is_plain_number
from nanoatlas.core.lookup import count_not_above


@dataclass(frozen=True)
class IdRanges:
    """Range 0 holds the ids before `starts[0]`, and range i + 1 those from `starts[i]` on."""

    starts: list[str]

    def __len__(self) -> int:
        return len(self.starts) + 1

    def locate(self, ids: pa.Array) -> np.ndarray:
        """Return the range of each of some `narrowest_ids`."""
        if not self.starts:
            return np.zeros(len(ids), np.int32)
        if ids.type == pa.int64():
            return count_not_above(self._first_numbers, ids.to_numpy())
        is_number = is_plain_number(ids)
        ranges = np.empty(len(ids), np.int32)
        ranges[is_number] = self.locate(ids.filter(is_number).cast(pa.int64()))
        ranges[~is_number] = self._locate_text(ids.filter(~is_number))
        return ranges

    def _locate_text(self, ids: pa.Array) -> np.ndarray:
        order = id_order(pa.concat_arrays([id_text(self.starts), ids]))
        ranges = np.empty(len(order), np.int32)
        ranges[order] = np.cumsum(order < len(self.starts))
        return ranges[len(self.starts) :]

    @cached_property
    def _first_numbers(self) -> np.ndarray:
        """For each start, the lowest plain number that does not precede it."""
        starts = id_text(self.starts)
        numbers = []
        for start, is_number in zip(self.starts, is_plain_number(starts), strict=True):
            if is_number:
                numbers.append(int(start))
            else:
                numbers.append(bisect_left(range(NUMBER_LIMIT), id_sort_key(start), key=id_sort_key))
        return np.array(numbers, np.int64)
