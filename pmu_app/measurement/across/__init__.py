"""What needs several measuring points."""

__all__: list[str] = []
