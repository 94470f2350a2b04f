"""The tests of the flickermeter by IEC 61000-4-15, and those of the class A methods by IEC 62586-2."""

__all__: list[str] = []
