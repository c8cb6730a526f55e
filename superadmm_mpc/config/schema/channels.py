"""What a section needs to know of a model in order to check its own names and sizes."""

from typing import Protocol


class Channels(Protocol):
    @property
    def dt(self) -> float: ...

    @property
    def states(self) -> tuple[str, ...]: ...

    @property
    def inputs(self) -> tuple[str, ...]: ...

    @property
    def outputs(self) -> tuple[str, ...]: ...

    @property
    def disturbances(self) -> tuple[str, ...]: ...
