"""Times the default model's training step in PyTorch, on one core, and prints the rows per second.

Usage: torch_step.py ROWS STEPS BATCH INPUTS HIDDEN HIDDEN OUTPUTS
"""

import itertools
import sys
import time

import torch

WARM_UP_STEPS = 100


def main() -> None:
    rows, steps, batch, *widths = map(int, sys.argv[1:])
    torch.set_num_threads(1)
    torch.manual_seed(1)
    layers = [torch.nn.Linear(fan_in, fan_out) for fan_in, fan_out in itertools.pairwise(widths)]
    # SiLU is one fused kernel here. Rotorwatch's squareplus would take four, and be slower.
    network = torch.nn.Sequential(layers[0], torch.nn.SiLU(), layers[1], torch.nn.SiLU(), layers[2])
    optimiser = torch.optim.AdamW(network.parameters(), lr=0.005, betas=(0.9, 0.99), fused=True)
    inputs = 3.4 * torch.rand(rows, widths[0]) - 1.7
    targets = inputs[:, 0::2].sin() + 0.3 * inputs[:, 1::2] + 0.6 * torch.rand(rows, widths[0] // 2) - 0.3

    def train(count: int) -> None:
        for batch_rows in torch.randint(rows, (count, batch)):
            mean, log_std = network(inputs.index_select(0, batch_rows)).chunk(2, dim=1)
            std = log_std.exp() + 1e-3
            loss = 0.5 * ((mean - targets.index_select(0, batch_rows)) / std).square() + std.log()
            optimiser.zero_grad()
            (loss * std.detach()).sum().backward()
            optimiser.step()

    train(WARM_UP_STEPS)
    started = time.perf_counter()
    train(steps)
    print(steps * batch / (time.perf_counter() - started))


if __name__ == "__main__":
    main()
