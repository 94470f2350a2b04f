"""What the class A methods of IEC 61000-4-30 add to the meters: their intervals, and two kinds of event."""

__all__: list[str] = []
