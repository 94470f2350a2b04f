"""The history on disk: one SQLite file of trends, events and runs, which goes on across restarts."""

__all__: list[str] = []
