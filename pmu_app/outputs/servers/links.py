"""From the settings to a link. Each library is loaded only when its server is set."""

from drivers.device import DeviceInfo
from pmu_app.outputs.servers.link import Link
from pmu_app.outputs.servers.notices import Station
from pmu_app.settings.model import Settings


def make_link(key: str, settings: Settings, info: DeviceInfo) -> Link:
    """It connects when it is first used."""
    station = Station(settings.stream.station.strip() or "PMU", info)
    if key == "mqtt":
        from pmu_app.outputs.servers.mqtt import MqttLink

        return MqttLink(settings.mqtt, station)
    if key == "influx":
        from pmu_app.outputs.servers.influx import InfluxLink

        return InfluxLink(settings.influx, station)
    from pmu_app.outputs.servers.webhook import WebhookLink

    return WebhookLink(settings.webhook, station)
