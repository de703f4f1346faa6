#!/usr/bin/env python3
"""Time one SGD step of each of the paper's models in PyTorch, on one thread and random data.

Prints a JSON line for each model, with the median wall and CPU time of a step.
`cargo bench -p airsum-learning --bench step` times the same steps in airsum.
"""

import argparse
import json
import statistics
import time

import torch
from torch import Tensor, nn

WARM_UP_STEPS = 3
LEAST_STEPS = 10


class CharacterLstm(nn.Module):
    """Predicts the character that follows a window."""

    def __init__(self) -> None:
        super().__init__()
        self.embedding = nn.Embedding(86, 8)
        self.lstm = nn.LSTM(8, 256, num_layers=2, batch_first=True)
        self.output = nn.Linear(256, 86)

    def forward(self, windows: Tensor) -> Tensor:
        states, _ = self.lstm(self.embedding(windows))
        logits: Tensor = self.output(states[:, -1])
        return logits


def convolution(channels: int, filters: int) -> list[nn.Module]:
    return [nn.Conv2d(channels, filters, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)]


def dense(*widths: int) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Flatten()]
    for inputs, outputs in zip(widths[:-1], widths[1:], strict=True):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return layers[:-1]


def tasks() -> dict[str, tuple[nn.Module, Tensor]]:
    """Each model with a batch of the paper's size."""
    norm = nn.LocalResponseNorm(9, alpha=0.001)
    mnist = [*convolution(1, 32), *convolution(32, 64), *dense(3136, 512, 10)]
    cifar = [*convolution(3, 64), norm, *convolution(64, 64), norm]
    cifar += dense(4096, 384, 192, 10)
    return {
        "mnist-cnn": (nn.Sequential(*mnist), torch.randn(5, 1, 28, 28)),
        "cifar10-cnn": (nn.Sequential(*cifar), torch.randn(50, 3, 32, 32)),
        "lstm": (CharacterLstm(), torch.randint(86, (20, 80))),
    }


def time_steps(model: nn.Module, inputs: Tensor, seconds: float) -> dict[str, float]:
    optimiser = torch.optim.SGD(model.parameters(), lr=1e-4)
    wall: list[float] = []
    cpu: list[float] = []
    while len(wall) < WARM_UP_STEPS + LEAST_STEPS or sum(wall) < seconds:
        labels = torch.randint(10, (len(inputs),))
        wall_start, cpu_start = time.perf_counter(), time.process_time()
        optimiser.zero_grad()
        torch.autograd.backward(nn.functional.cross_entropy(model(inputs), labels))
        optimiser.step()
        wall.append(time.perf_counter() - wall_start)
        cpu.append(time.process_time() - cpu_start)
    return {
        "step_ms": round(1e3 * statistics.median(wall[WARM_UP_STEPS:]), 3),
        "cpu_ms": round(1e3 * statistics.median(cpu[WARM_UP_STEPS:]), 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="for each model")
    seconds = parser.parse_args().seconds
    torch.set_num_threads(1)
    torch.manual_seed(0)
    for name, (model, inputs) in tasks().items():
        layouts = {"contiguous": time_steps(model, inputs, seconds / 2)}
        if inputs.dim() == 4:
            # PyTorch gets whichever memory layout is faster for it.
            for weight in model.parameters():
                if weight.dim() == 4:
                    weight.data = weight.contiguous(memory_format=torch.channels_last)
            images = inputs.contiguous(memory_format=torch.channels_last)
            layouts["channels-last"] = time_steps(model, images, seconds / 2)
        layout, times = min(layouts.items(), key=lambda item: item[1]["cpu_ms"])
        about = {"model": name, "batch": len(inputs), "torch": torch.__version__}
        print(json.dumps({**about, "layout": layout, **times}), flush=True)


if __name__ == "__main__":
    main()
