"""The site over time."""

from dataclasses import dataclass

from agent_runtime.applications.tables.stamps import HOUR
from agent_runtime.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Slots:
    """The site's slots in order. Each lies within one row of the tariff."""

    start: Ints
    end: Ints
    price: Floats
    selling_price: Floats
    limit: Floats

    @property
    def hours(self) -> Floats:
        """The length of each."""
        return (self.end - self.start) / HOUR
