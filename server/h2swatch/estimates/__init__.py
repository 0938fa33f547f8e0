"""The engine that computes channels from other channels. The features supply its estimators.

To add a kind, subclass `Estimator` and yield it from a feature's `estimators`. The engine queues, orders,
stores and retries it. A computed channel never counts as its station reporting.
"""
