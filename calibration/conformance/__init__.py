"""The tests of IEC/IEEE 60255-118-1."""

__all__: list[str] = []
