"""Federated learning over the air: the clients' radio signals add up to the mean of their models.

`Link` averages and broadcasts arrays and state dicts, `Schedule` spreads its energy over rounds,
and `FedAvg` runs the server's side of a training loop on it. The modules `airsum.flower` and
`airsum.sweep` need Flower and Ray, and are imported by name.
"""

from ._fedavg import FedAvg
from ._link import Link, LinkWarning, replay
from ._native import NoClientsError, __version__
from ._power import Allocation, Schedule
from ._results import Aggregate, Broadcast, ClientReport, Cost

__all__ = [
    "Aggregate",
    "Allocation",
    "Broadcast",
    "ClientReport",
    "Cost",
    "FedAvg",
    "Link",
    "LinkWarning",
    "NoClientsError",
    "Schedule",
    "__version__",
    "replay",
]
