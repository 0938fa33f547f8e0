"""A CEMS against its PEMS, row by row. Rows are evenly spaced, in time order, with NaN for a gap."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_LEAST_PAIRS = 3
# The divergence rule, chosen on a gas turbine's 2012 and 2013 (UCI data set 551). For each of seven durations
# from 1 to 14 days, the threshold was the lowest, in steps of half an error, that left both years quiet. Five
# days at three errors caught the most injected steps. The margin is thin: those years reached 2.9 errors.
_THRESHOLD_SDS = 3
_GROSS, _GROSS_SOONER = 2.5, 5  # so many thresholds count after that fraction of the time
_AGREES = 0.7  # of the threshold

_CELLS = 2_000_000  # of windows worked on at once


class Agreement(NamedTuple):
    """Statistics of how well the two agree, over the window that ends with each row."""

    bias: Floats  # measured minus predicted
    relative_accuracy_percent: Floats
    correlation: Floats


def _windows(values: Floats, rows: int, delay_rows: int = 0) -> Floats:
    """For each row, the `rows` values that end with the one `delay_rows` before it."""
    padded = np.concatenate((np.full(rows + delay_rows, np.nan), values))
    return sliding_window_view(padded, rows)[1 : len(values) + 1]


def past_bias(residuals: ArrayLike, window_rows: int, delay_rows: int, first_row: int = 0) -> Floats:
    """The median of the window that ends `delay_rows` before each row starts, from `first_row` on.

    NaN where under a seventh of the window (a day of a week) has a residual.
    """
    windows = _windows(np.asarray(residuals, float), window_rows, delay_rows + 1)[first_row:]
    medians, size = np.full(len(windows), np.nan), max(1, _CELLS // window_rows)
    for start in range(0, len(windows), size):
        ordered = np.sort(windows[start : start + size])  # NaN sorts last
        counts, rows = np.isfinite(ordered).sum(1), np.arange(len(ordered))
        middle = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
        medians[start : start + size] = np.where(7 * counts >= window_rows, middle, np.nan)
    return medians


def track_bias(
    prediction: ArrayLike, measured: ArrayLike, window_rows: int = 168, delay_rows: int = 24
) -> Floats:
    """The prediction plus the median past residual; uncorrected until there are enough of those.

    For hourly rows the default is the week that ended 24 hours earlier. The result leans on the CEMS,
    so it can be no check on it and must never enter a certification test.
    """
    predicted = np.asarray(prediction, float)
    residuals = np.asarray(measured, float) - predicted
    return np.asarray(predicted + np.nan_to_num(past_bias(residuals, window_rows, delay_rows)))


def agreement(
    prediction: Floats, measured: Floats, window_rows: int, standard: float | None = None, first_row: int = 0
) -> Agreement:
    """From `first_row` on; NaN where under half of the window has a pair.

    Relative accuracy is that of 40 CFR 60 Appendix B, PS-16, section 12.2, with each row as a run and the
    CEMS as the reference. Under half the `standard`, that is the denominator (section 12.1).
    """
    from scipy.special import stdtrit  # slow to load

    paired = np.isfinite(prediction) & np.isfinite(measured)
    x, y = (
        _windows(np.where(paired, row, np.nan), window_rows)[first_row:] for row in (prediction, measured)
    )
    counts = np.isfinite(x).sum(1)
    n = np.where((2 * counts >= window_rows) & (counts >= _LEAST_PAIRS), counts, np.nan)
    mean_x, mean_y = np.nansum(x, 1) / n, np.nansum(y, 1) / n
    dx, dy = x - mean_x[:, None], y - mean_y[:, None]
    bias = mean_y - mean_x
    confidence = stdtrit(n - 1, 0.975) * np.sqrt(np.nansum((dy - dx) ** 2, 1) / (n - 1) / n)
    base = mean_y if standard is None else np.where(mean_y < standard / 2, standard, mean_y)
    accuracy = 100 * (np.abs(bias) + confidence) / np.where(base > 0, base, np.nan)
    # Not by the spread: rounding leaves a constant with a little.
    varied = (np.fmax.reduce(x, 1) > np.fmin.reduce(x, 1)) & (np.fmax.reduce(y, 1) > np.fmin.reduce(y, 1))
    spread = np.where(varied & (n > 0), np.sqrt(np.nansum(dx**2, 1) * np.nansum(dy**2, 1)), np.nan)
    return Agreement(bias, accuracy, np.clip(np.nansum(dx * dy, 1) / spread, -1, 1))


def delayed(values: Floats, rows: float) -> Floats:
    """Each row's mean over the span that many rows earlier, which may be part of a row."""
    whole, part = int(rows), rows % 1
    padded = np.concatenate((np.full(whole + 1, np.nan), values))
    earlier, later = padded[: len(values)], padded[1 : len(values) + 1]
    return np.asarray(part * earlier + (1 - part) * later) if part else later


def default_threshold(sds: Mapping[int, float], window_rows: float) -> float:
    """The bias that counts as divergence. `sds` are the model's validation errors, by rows averaged."""
    sizes = sorted(sds)
    return _THRESHOLD_SDS * float(np.interp(np.log(window_rows), np.log(sizes), [sds[n] for n in sizes]))


def diverged_rows(bias: Floats, threshold: float, lasting_rows: int) -> int:
    """For how many of the last rows the bias has been beyond the threshold, if that is long enough; else 0.

    It must have stayed on one side. Rows with no bias neither count nor interrupt, but half must have one.
    """
    side = np.sign(bias[-1])
    for rows, level in ((lasting_rows, threshold), (-(-lasting_rows // _GROSS_SOONER), _GROSS * threshold)):
        known = _known(bias, rows)
        if known.size and (side * known > level).all():
            return rows
    return 0


def agrees_again(bias: Floats, threshold: float, lasting_rows: int) -> bool:
    known = _known(bias, -(-lasting_rows // _GROSS_SOONER))
    return bool(known.size and (np.abs(known) <= _AGREES * threshold).all())


def _known(bias: Floats, rows: int) -> Floats:
    """The values in the last rows; none unless half have one, and the record reaches back that far."""
    known = bias[-rows:][np.isfinite(bias[-rows:])]
    covered = 2 * len(known) >= rows and np.isfinite(bias[: max(0, len(bias) - rows + 1)]).any()
    return known if covered else known[:0]
