"""IEEE C37.118 as a client sees it, live and in captured packets."""

__all__: list[str] = []
