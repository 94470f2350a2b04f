"""reports.csv and events.csv. They hold only our own words and numbers, never a user's text."""

__all__: list[str] = []
