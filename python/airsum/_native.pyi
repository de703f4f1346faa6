from collections.abc import Sequence
from os import PathLike
from typing import Protocol, Self, final, type_check_only

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "EnergyAccount",
    "Link",
    "NoClientsError",
    "__version__",
    "is_running_variance",
    "moments",
    "replay",
    "schedule",
    "variance_floor",
]

__version__: str

class NoClientsError(RuntimeError): ...

@type_check_only
class _Ask(Protocol):
    @property
    def round(self) -> int: ...
    @property
    def snr_db(self) -> float: ...
    @property
    def power(self) -> float: ...
    @property
    def repeats(self) -> int: ...

@final
class Link:
    def __new__(cls, air: str, seed: int, options: str, transmit: bool) -> Self: ...
    @staticmethod
    def check(ask: _Ask, parameters: int, clients: int) -> None: ...
    def aggregate(
        self,
        descriptions: Sequence[tuple[str, str]],
        models: Sequence[Sequence[NDArray[np.float32] | bytes]],
        weights: Sequence[float],
        ask: _Ask,
        record: str | PathLike[str] | None,
    ) -> tuple[bytearray, list[bytes], str]: ...
    def broadcast(
        self, parts: Sequence[NDArray[np.float32]], clients: int, ask: _Ask
    ) -> tuple[list[bytearray], str]: ...

@final
class EnergyAccount:
    def __new__(cls, plan: Sequence[tuple[float, int]]) -> Self: ...
    def trimmed_power(self, planned: tuple[float, int]) -> float: ...
    def book(self, planned: tuple[float, int], energy: float) -> None: ...
    def copy(self) -> EnergyAccount: ...

def replay(folder: str | PathLike[str]) -> bytearray: ...
def schedule(
    options: str, rounds: int, differential: bool
) -> list[tuple[tuple[float, int], tuple[float, int]]]: ...
def moments(values: NDArray[np.float32]) -> tuple[float, float]: ...
def is_running_variance(name: str) -> bool: ...
def variance_floor(noise_variance: float, kind: str) -> float: ...
