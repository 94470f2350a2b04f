"""The Kalman filters: the mathematics once, then one file for each signal model."""

__all__: list[str] = []
