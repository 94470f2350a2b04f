"""The application: pipeline, alarms, recording, streaming, command line and window."""

__all__: list[str] = []
