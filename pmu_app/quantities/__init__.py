"""What is measured: the catalogue of quantities, and the rows in which their values travel."""

__all__: list[str] = []
