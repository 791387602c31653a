"""DeepFM and DCN in PyTorch, as the peer of click_models.py. It prints the seconds of training and the test loss."""

import json
import sys
import time

import numpy
import torch
from torch import Tensor, nn

FACTORS, LAYERS, CROSS_LAYERS, CROSS_RANK, BATCH_ROWS = 16, [128, 64], 2, 32, 1024


class Model(nn.Module):
    """The tables have sparse gradients. With dense ones, each step would update every embedding."""

    def __init__(self, kind: str, features: int, fields: int) -> None:
        super().__init__()
        self.kind, size = kind, fields * FACTORS
        self.weights = nn.EmbeddingBag(features, 1, mode="sum", sparse=True)
        self.embeddings = nn.Embedding(features, FACTORS, sparse=True)
        nn.init.zeros_(self.weights.weight)
        nn.init.uniform_(self.embeddings.weight, -0.03, 0.03)
        hidden = [[nn.Linear(*shape), nn.ReLU()] for shape in zip([size, *LAYERS], LAYERS, strict=False)]
        self.tower = nn.Sequential(*(part for layer in hidden for part in layer), nn.Linear(LAYERS[-1], 1))
        self.crosses = nn.ModuleList(
            nn.Sequential(nn.Linear(size, CROSS_RANK, bias=False), nn.Linear(CROSS_RANK, size))
            for _ in range(CROSS_LAYERS if kind == "dcn" else 0)
        )
        self.cross_output = nn.Linear(size, 1, bias=False)

    def forward(self, indices: Tensor) -> Tensor:
        embedded = self.embeddings(indices)
        first = crossed = embedded.flatten(1)
        margins: Tensor = (self.weights(indices) + self.tower(first)).squeeze(1)
        if self.kind == "deepfm":
            return margins + 0.5 * (embedded.sum(1).square().sum(1) - first.square().sum(1))
        for cross in self.crosses:
            crossed = first * cross(crossed) + crossed
        output: Tensor = self.cross_output(crossed)
        return margins + output.squeeze(1)


def load(path: str) -> tuple[Tensor, Tensor]:
    arrays = numpy.load(path)
    return torch.from_numpy(arrays["indices"]).long(), torch.from_numpy(arrays["labels"]).float()


def main(kind: str, train: str, test: str, passes: str, threads: str) -> None:
    torch.set_num_threads(int(threads))
    torch.manual_seed(0)
    torch.sparse.check_sparse_tensor_invariants.disable()
    (indices, labels), (test_indices, test_labels) = load(train), load(test)
    loss = nn.functional.binary_cross_entropy_with_logits
    start, cpu_start = time.perf_counter(), time.process_time()
    model = Model(kind, int(max(indices.max(), test_indices.max())) + 1, indices.shape[1])
    tables = [model.weights.weight, model.embeddings.weight]
    dense = [parameter for parameter in model.parameters() if all(parameter is not table for table in tables)]
    optimizers = [
        torch.optim.Adagrad(tables, lr=0.05, initial_accumulator_value=1e-4),
        torch.optim.Adam(dense, lr=1e-3, fused=True),
    ]
    for _ in range(int(passes)):
        for batch in torch.randperm(len(labels)).split(BATCH_ROWS):
            model.zero_grad()
            loss(model(indices[batch]), labels[batch]).backward()
            for optimizer in optimizers:
                optimizer.step()
    report = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu_start}
    with torch.no_grad():
        print(json.dumps(report | {"log_loss": float(loss(model(test_indices), test_labels))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
