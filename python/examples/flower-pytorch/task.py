"""Your model and data. These tell four modulations apart, on IQ samples made on the spot."""

import torch
from torch import Tensor, nn

SYMBOLS = 64
CONSTELLATIONS = [
    torch.tensor([0j, 1]),  # OOK
    torch.tensor([-1 + 0j, 1]),  # BPSK
    torch.tensor([1, 1j, -1, -1j]),  # QPSK
    torch.tensor([i + 1j * q for i in (-3, -1, 1, 3) for q in (-3, -1, 1, 3)]),  # 16-QAM
]


def network() -> nn.Module:
    return nn.Sequential(
        *(nn.Conv1d(2, 32, 1), nn.BatchNorm1d(32), nn.ReLU()),
        *(nn.Conv1d(32, 32, 1), nn.BatchNorm1d(32), nn.ReLU()),
        *(nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(32, len(CONSTELLATIONS))),
    )


def examples(count: int, seed: int) -> tuple[Tensor, Tensor]:
    """Bursts of unit power at 20 dB of SNR, as (count, 2, SYMBOLS), and their labels."""
    random = torch.Generator().manual_seed(seed)
    labels = torch.randint(len(CONSTELLATIONS), (count,), generator=random)
    bursts = 0.1 * torch.randn(count, SYMBOLS, dtype=torch.complex64, generator=random)
    for burst, label in zip(bursts, labels, strict=True):
        points = CONSTELLATIONS[label]
        chosen = torch.randint(len(points), (SYMBOLS,), generator=random)
        burst += points[chosen] / points.abs().square().mean().sqrt()
    return torch.view_as_real(bursts).transpose(1, 2), labels


def train(model: nn.Module, bursts: Tensor, labels: Tensor) -> float:
    """One epoch. Returns its mean loss."""
    model.train()
    optimiser = torch.optim.SGD(model.parameters(), lr=0.2)
    losses = []
    for batch in torch.randperm(len(labels)).split(16):
        optimiser.zero_grad()
        loss = nn.functional.cross_entropy(model(bursts[batch]), labels[batch])
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    return sum(losses) / len(losses)


@torch.no_grad()
def accuracy(model: nn.Module, bursts: Tensor, labels: Tensor) -> float:
    model.eval()
    return float((model(bursts).argmax(1) == labels).float().mean())
