"""Signal generators and reference meters."""

__all__: list[str] = []
