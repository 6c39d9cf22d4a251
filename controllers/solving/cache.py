"""Where a controller keeps what it can build again, apart from its state."""

from typing import Self


class Cache(dict):
    """A deep copy of its owner, such as a drill's branch, shares it. A pickled owner gets an empty one."""

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __reduce__(self) -> tuple:
        return Cache, ()
