"""What all outputs to a disk share: one budget, one writer for each file, and patience when the disk is full."""

__all__: list[str] = []
