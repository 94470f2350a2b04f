"""Users' own estimators: how they are declared, found, run and watched."""

__all__: list[str] = []
