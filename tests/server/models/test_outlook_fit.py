"""The outlook's regression, against scikit-learn's."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from h2swatch.models.outlook.model import _INVERSE_PENALTY, _fit


@pytest.mark.parametrize(
    ("hours", "bias", "noise"), [(9000, -4, 1), (9000, 0, 0), (300, 3, 1), (9000, -9, 1)]
)
def test_the_weights_are_those_of_scikit_learn(hours, bias, noise):
    random = np.random.default_rng(1)
    inputs = random.normal(size=(hours, 20))
    inputs[:, 1], inputs[:, 2] = inputs[:, 0], 0  # a doubled predictor and a constant one
    happened = (2 * inputs[:, 0] - inputs[:, 3] + bias + noise * random.logistic(size=hours) > 0) * 1.0
    happened[:50] = np.nan
    theirs = LogisticRegression(C=_INVERSE_PENALTY, solver="newton-cholesky", tol=1e-10)
    theirs.fit(inputs[50:], happened[50:])
    assert _fit(inputs, happened) == pytest.approx(np.append(theirs.coef_, theirs.intercept_), abs=1e-4)
