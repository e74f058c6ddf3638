"""The classifier in PyTorch, written two ways so that the benchmark can take the faster."""

import torch
from torch import nn

import jaxrail
from jaxrail.learn.ensemble.examples import Examples


class Twin(nn.Module):
    """`fused` uses `nn.LSTM`, which projects its input at every slot; the other form projects it once."""

    def __init__(self, network: jaxrail.Network, features: int, width: int, fused: bool) -> None:
        super().__init__()
        self.slots, self.lines, self.fused = network.horizon, network.lines, fused
        self.encoder = nn.Sequential(nn.Linear(features, 2 * width), nn.ReLU(), nn.Dropout(0.1))
        self.memory = nn.Linear(2 * width, 2 * width)
        self.lstm = nn.LSTM(2 * width, width)
        self.lengths = nn.Linear(width, network.lines * (network.max_units - network.min_units + 1))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        code = self.encoder(features)
        hidden, cell = self.memory(code).chunk(2, dim=-1)
        hidden = hidden.tanh()
        if self.fused:
            outputs = self.lstm(code.expand(self.slots, -1, -1), (hidden[None], cell[None].contiguous()))[0]
        else:
            into, recurrent, bias, _ = self.lstm.parameters()
            drive, steps = nn.functional.linear(code, into, bias), []
            for _slot in range(self.slots):
                write, keep, news, show = torch.addmm(drive, hidden, recurrent.T).chunk(4, dim=-1)
                cell = keep.sigmoid() * cell + write.sigmoid() * news.tanh()
                hidden = show.sigmoid() * cell.tanh()
                steps.append(hidden)
            outputs = torch.stack(steps)
        return self.lengths(outputs).unflatten(-1, (self.lines, -1)).permute(1, 3, 0, 2)


def train_one(network: jaxrail.Network, width: int, batches: Examples, fused: bool) -> None:
    model = Twin(network, batches.features.shape[-1], width, fused)
    optimiser = torch.optim.Adam(model.parameters(), 3e-3, fused=True)
    lengths = torch.arange(network.min_units, network.max_units + 1)[:, None, None]
    weight = 0.7 ** torch.arange(network.horizon)[:, None]
    for features, units, longest in zip(*map(torch.from_numpy, batches), strict=True):
        logits = model(features.float()).masked_fill(lengths > longest[:, None], -1e4)
        surprise = nn.functional.cross_entropy(logits, units.long() - network.min_units, reduction="none")
        optimiser.zero_grad()
        (surprise * weight).mean().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
