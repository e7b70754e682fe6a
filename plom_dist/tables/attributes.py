"""Values of a DataFrame's `attrs` that grow with its width.

pandas makes a deep copy of `attrs` for every column that is taken, so a plain list or dict would
make a pass over the columns quadratic. These are shared instead, and so must never be changed.
"""

from typing import Any, Self


class _Uncopied:
    def __deepcopy__(self, memo: Any) -> Self:
        return self


class SharedList(_Uncopied, list[Any]):
    pass


class SharedDict(_Uncopied, dict[Any, Any]):
    pass
