"""Built-in models, which run inside the kernel."""

from ._inventory import Inventory
from ._normal import Normal

__all__ = ["Inventory", "Normal"]
