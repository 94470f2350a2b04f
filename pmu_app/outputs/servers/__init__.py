"""Sends readings and events to an MQTT broker, to InfluxDB and to a webhook."""

__all__: list[str] = []
