"""The meters, which turn samples or reports into the rows of the catalogue's quantities."""

__all__: list[str] = []
