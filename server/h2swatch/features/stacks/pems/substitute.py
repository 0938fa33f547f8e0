"""The daily-refitted prediction that stands in for a CEMS in its downtime."""

from collections.abc import Sequence
from sqlite3 import Connection

import numpy as np

from h2swatch.config.pems import PemsSettings
from h2swatch.config.stacks import StackSettings
from h2swatch.estimator import Computed
from h2swatch.models.pems import adaptive
from h2swatch.models.pems.rebasing import Calendar
from h2swatch.models.pems.regression import Floats
from h2swatch_core.readings import Flag, Reading

from .pairs import OfPems
from .prediction import MODELLED, Prediction, or_none, rows_for, steps_between


class Substitution(OfPems):
    """Writes the substitute model's value at every step, so that its error can be seen while the CEMS runs.

    It keeps no fit: each is made again from what is stored, so restarts and late data leave no trace.
    """

    def __init__(self, stack: StackSettings, pems: PemsSettings, prediction: Prediction) -> None:
        super().__init__(stack, pems, "substitute", prediction.definition)
        self._stack, self._model, self._output = stack, prediction.model, prediction.output
        self._memory_rows = adaptive.memory_rows(Calendar.of(self.step_ms))
        self.writes = {self._adaptive: self.step_ms}
        self.reads = dict.fromkeys((self._learned, self._predicted), (self._memory_rows + 1) * self.step_ms)

    def compute(self, connection: Connection, times_ms: Sequence[int]) -> Computed:
        ends_ms, rows = rows_for(times_ms, self.step_ms, self._memory_rows)
        first_ms, output = int(ends_ms[0]) - self.step_ms, self._output
        pems, learned = (self._steps(connection, key, ends_ms) for key in (self._predicted, self._learned))
        found = adaptive.substitutes(
            self._model,
            self._inputs(connection, first_ms, len(ends_ms)),
            (pems.values + learned.values - output.offset) / output.scale,
            Calendar.of(self.step_ms, first_ms),
            rows[0],
        )
        readings = []
        for time_ms, row in zip(times_ms, rows, strict=True):
            value, flags = pems.values[row], MODELLED | int(Flag.SUBSTITUTE) | int(pems.flags[row])
            refitted = found.values[row - rows[0]] * output.scale + output.offset
            if np.isfinite(value + refitted) and found.refitted[row - rows[0]]:
                value = round(refitted, 6)
            else:
                flags |= Flag.STALE_INPUT
            readings.append(Reading(*self._adaptive, time_ms, or_none(value), int(flags)))
        return Computed(readings)

    def _inputs(self, connection: Connection, first_ms: int, count: int) -> Floats:
        """As the fixed model took them in each step. NaN where it did not run, or another model did."""
        model, step_ms = self._model, self.step_ms
        x, faulty = np.full((count, len(model.inputs)), np.nan), np.zeros((count, len(model.inputs)), bool)
        for step in steps_between(connection, self._stack, first_ms, first_ms + count * step_ms):
            row, off_step_ms = divmod(step.time_ms - first_ms, step_ms)
            if step.model_hash == model.hash and not off_step_ms:
                x[row] = np.array(step.inputs, float)
                if step.faulty:
                    faulty[row] = np.isin(model.inputs, step.faulty)
        return model.reconcile(x, faulty)
