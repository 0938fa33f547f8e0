"""The points of a chart, packed: a report keeps those of every station until its page is drawn."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any


class Points(Sequence[tuple[int, float]]):
    """Reads as a list of (time_ms, value), in an eighth of its memory."""

    def __init__(self, points: Sequence[tuple[int, float]]) -> None:
        self._times_ms = array("q", [time_ms for time_ms, _ in points])
        self._values = array("d", [value for _, value in points])

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[tuple[int, float]]:
        return zip(self._times_ms, self._values, strict=True)

    def __getitem__(self, index: int | slice) -> Any:
        return [*self][index] if isinstance(index, slice) else (self._times_ms[index], self._values[index])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and [*self] == [*other]
