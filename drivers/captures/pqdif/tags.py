"""The GUIDs and numbers of PQDIF's logical layer that a waveform needs. Most GUIDs share their last ten bytes."""

from drivers.captures.pqdif.physical import guid


def _tag(head: str) -> bytes:
    return guid(f"{head}-11cf-9d89-0080c72e70a3")


# Kinds of record.
CONTAINER, DATA_SOURCE = _tag("89738606-f1c3"), _tag("89738619-f1c3")
MONITOR_SETTINGS, OBSERVATION = _tag("b48d858c-f5f5"), _tag("8973861a-f1c3")
# In the container.
COMPRESSION_STYLE, COMPRESSION_ALGORITHM = _tag("8973861b-f1c3"), _tag("8973861c-f1c3")
UNPACKED, EACH_RECORD_BY_ZLIB = 0, (2, 1)
# In a data source, in its definitions of channels, and in their definitions of series.
SOURCE_NAME, CHANNEL_DEFINITIONS = _tag("b48d8587-f5f5"), _tag("b48d858d-f5f5")
CHANNEL_NAME, PHASE, GROUP_NAME = _tag("b48d8590-f5f5"), _tag("b48d8591-f5f5"), _tag("b48d8594-f5f5")
QUANTITY_TYPE, QUANTITY_MEASURED = _tag("b48d8592-f5f5"), _tag("c690e872-f755")
SERIES_DEFINITIONS, VALUE_TYPE = _tag("b48d8598-f5f5"), _tag("b48d859c-f5f5")
UNITS, STORAGE_METHOD = _tag("b48d859b-f5f5"), _tag("b48d85a1-f5f5")
WAVEFORM, TIME = _tag("67f6af80-f753"), _tag("c690e862-f755")
VALUE_TYPES = (_tag("67f6af97-f753"), _tag("67f6af9b-f753"))
"""A plain value, and an instantaneous one."""
SCALED, INCREMENT = 2, 4
SECONDS, CYCLES = 2, 3
PHASES = {1: "A", 2: "B", 3: "C", 4: "N", 5: "AB", 6: "BC", 7: "CA", 8: "N", 9: "N"}
UNIT_SYMBOLS = {6: "V", 7: "A", 9: "W", 15: "Hz", 19: "%", 20: "pu"}
MEASURED_SYMBOLS = {1: "V", 2: "I"}
# In the monitor's settings.
USE_CALIBRATION, USE_TRANSDUCER = _tag("62f28180-f9c4"), _tag("62f28181-f9c4")
CHANNEL_SETTINGS, SYSTEM_SIDE, MONITOR_SIDE = _tag("62f28182-f9c4"), _tag("62f2818a-f9c4"), _tag("62f2818b-f9c4")
NOMINAL_FREQUENCY = guid("0fa118c3-cb4a-11d2-b30b-fe25cb9a1760")
# In an observation, in its channels, and in their series.
OBSERVATION_NAME, TIME_START, TIME_TRIGGERED = _tag("3d786f8a-f76e"), _tag("3d786f8c-f76e"), _tag("3d786f8e-f76e")
CHANNEL_INSTANCES, DEFINITION_INDEX = _tag("3d786f91-f76e"), _tag("b48d858f-f5f5")
SERIES_INSTANCES, VALUES = _tag("3d786f93-f76e"), _tag("3d786f99-f76e")
SCALE, OFFSET = _tag("3d786f96-f76e"), _tag("3d786f97-f76e")
SHARED_CHANNEL, SHARED_SERIES = _tag("8973861f-f1c3"), _tag("89738620-f1c3")
