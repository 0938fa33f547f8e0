"""A PEMS's prediction, step by step, and the record of how each was made."""

import math
from collections.abc import Mapping, Sequence
from sqlite3 import Connection
from typing import NamedTuple

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from h2swatch.config.stacks import StackSettings
from h2swatch.estimates.rolling import Ints, rolling_means
from h2swatch.estimator import Computed, Estimator, Key
from h2swatch.features.stacks.cems.audits import in_force
from h2swatch.models.cems.audits import bias_factor_at
from h2swatch.models.pems import rebasing
from h2swatch.models.pems.model import Model
from h2swatch_core.readings import Flag, Reading

MODELLED = int(Flag.COMPUTED | Flag.MODELLED)
WHOLE = 0.75  # of a step, as for a limit's window


class Feed(NamedTuple):
    """A channel that the model reads or writes. Its value is the model's times `scale`, plus `offset`."""

    key: Key
    scale: float
    offset: float


class Step(msgspec.Struct, frozen=True, array_like=True):
    """The stored record of one prediction. A new field must go last and have a default."""

    time_ms: int
    model_hash: str
    faulty: tuple[str, ...]  # the model's inputs that were missing or failed validation, and were reconciled
    outside_envelope: bool
    inputs: tuple[float | None, ...]  # as read, in the model's order and units
    offsets: tuple[float, ...] = ()  # likewise, what rebasing took off them for the check; empty if nothing


def prediction_id(stack: StackSettings) -> str:
    return f"pems:{stack.id}"


def steps_between(connection: Connection, stack: StackSettings, start_ms: int, end_ms: int) -> list[Step]:
    """The last version of the record of each step stamped in [start, end), oldest first."""
    rows = connection.execute(
        "SELECT max(version), body FROM estimate_records WHERE estimator = ? AND time_ms >= ? "
        "AND time_ms < ? GROUP BY time_ms ORDER BY time_ms",
        (prediction_id(stack), start_ms, end_ms),
    )
    return [msgspec.msgpack.decode(body, type=Step) for _, body in rows]


def step_at(connection: Connection, stack: StackSettings, time_ms: int) -> Step | None:
    """The newest step stamped at or before that time, however old."""
    (found_ms,) = connection.execute(
        "SELECT max(time_ms) FROM estimate_records WHERE estimator = ? AND time_ms <= ?",
        (prediction_id(stack), time_ms),
    ).fetchone()
    return None if found_ms is None else steps_between(connection, stack, found_ms, found_ms + 1)[0]


def rows_for(times_ms: Sequence[int], step_ms: int, lead_rows: int) -> tuple[Ints, list[int]]:
    """The ends of every step from `lead_rows` before the first to the last, and the row of each time."""
    first_ms = times_ms[0] - lead_rows * step_ms
    ends_ms = np.arange(first_ms, times_ms[-1] + 1, step_ms, dtype=np.int64) + step_ms
    return ends_ms, [(time_ms - first_ms) // step_ms for time_ms in times_ms]


def or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Prediction(Estimator):
    """Runs the PEMS at each step, and flags a prediction whose inputs were faulty or outside the envelope."""

    chunk_steps = 1000

    def __init__(
        self,
        stack: StackSettings,
        step_ms: int,
        model: Model,
        feeds: Mapping[str, Feed],
        output: Feed,
        threshold: float,
    ) -> None:
        self.threshold = threshold  # of the divergence alarm, in the stored unit
        self.id, self.title = prediction_id(stack), f"the PEMS prediction of {stack.id}"
        self.step_ms, self.model = step_ms, model
        self.from_files = model.to_json().decode()
        self._stack, self._feeds, self.output = stack, [feeds[name] for name in model.inputs], output
        self._memory_rows = rebasing.memory_rows(model.sensors, rebasing.Calendar.of(step_ms))
        self.reads = {feed.key: (self._memory_rows + 1) * step_ms for feed in self._feeds}
        self.writes = {output.key: step_ms}
        facts = {"v": 2, "model": model.hash, "step_ms": step_ms, "inputs": feeds, "output": output}
        self.definition = msgspec.json.encode(facts, order="deterministic").decode()

    def compute(self, connection: Connection, times_ms: Sequence[int]) -> Computed:
        step_ms, model, output = self.step_ms, self.model, self.output
        ends_ms, rows = rows_for(times_ms, step_ms, self._memory_rows)
        found = [rolling_means(connection, feed.key, ends_ms, step_ms, step_ms) for feed in self._feeds]
        # A saturated sensor gives only a bound.
        x = np.column_stack(
            [
                np.where(one.flags & Flag.OVER_RANGE, np.nan, (one.values - feed.offset) / feed.scale)
                for feed, one in zip(self._feeds, found, strict=True)
            ]
        )
        with threadpool_limits(1):
            offsets = model.offsets(x, rebasing.Calendar.of(step_ms, int(ends_ms[0]) - step_ms))
            assessed, used, names = model.assess(x, offsets=offsets), model.used, model.inputs
        values = assessed.prediction * output.scale + output.offset
        readings, records = [], {}
        audited = in_force(connection, self._stack, "pems")
        for time_ms, row in zip(times_ms, rows, strict=True):
            factor = bias_factor_at(audited, time_ms)
            value, faulty, flags = or_none(values[row] * factor), assessed.faulty[row], MODELLED
            outside = value is not None and bool(assessed.outside_envelope[row])
            if value is None:
                flags |= Flag.STALE_INPUT
            else:
                for column in used:
                    flags |= Flag.SUBSTITUTE if faulty[column] else int(found[column].flags[row])
                    flags |= Flag.STALE_INPUT if found[column].coverage[row] < WHOLE else 0
                    flags |= Flag.EXTRAPOLATED if offsets[row, column] and not faulty[column] else 0
                flags |= Flag.INVALID | Flag.EXTRAPOLATED if outside else 0
            readings.append(Reading(*output.key, time_ms, value, int(flags)))
            at_fault = tuple(name for name, bad in zip(names, faulty, strict=True) if bad)
            shifted = tuple(float(f"{one:.6g}") for one in offsets[row]) if offsets[row].any() else ()
            step = Step(time_ms, model.hash, at_fault, outside, tuple(map(or_none, x[row].tolist())), shifted)
            records[time_ms] = msgspec.msgpack.encode(step)
        return Computed(readings, records)
