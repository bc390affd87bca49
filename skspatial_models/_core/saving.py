"""What a pickle holds of fitted state."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True, eq=False)
class SavedByFields:
    """Cached factors and search trees are left out, and made again when needed."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
