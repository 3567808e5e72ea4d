"""Times a round of `learn` against a plain PyTorch loop, and fails if it takes too long.

    python benchmarks/learning_speed.py [--rounds 10] [--repeats 30]

The plain loop trains the same network on the same devices' examples, with the same local steps and
tests. It keeps the standardised images as one tensor, and takes the exact mean of the models. The
two take turns, and the ratio is the median over the turns of their CPU times. Reading the data and
writing a folder are left out.
"""

import argparse
import sys

import numpy as np
import torch
from common import cpu_seconds, hardware, table
from threadpoolctl import threadpool_limits
from torch.nn.functional import cross_entropy
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.learning import models, partition

TARGET = 1.3


class Plain:
    """Federated averaging as one would write it without a simulator."""

    def __init__(self, setup):
        data = setup.data
        mean, spread = data.moments
        self.settings = setup.scenario.learning
        self.select = setup.scenario.objective.select
        self.shares = partition.shares(setup.scenario, data)
        self.x = torch.tensor((data.train_images - mean) / spread, dtype=torch.float32)
        self.y = torch.tensor(data.train_labels, dtype=torch.int64)
        self.test_x = torch.tensor((data.test_images - mean) / spread, dtype=torch.float32)
        self.test_y = torch.tensor(data.test_labels, dtype=torch.int64)
        self.network = models.build(self.settings.model, self.x.shape[1:], data.classes)
        self.optimizer = torch.optim.SGD(self.network.parameters(), self.settings.learning_rate)
        self.model = parameters_to_vector(self.network.parameters()).detach()
        self.rng = np.random.default_rng(0)

    def round(self, index):
        total = torch.zeros_like(self.model)
        for device in self.rng.choice(len(self.shares), self.select, replace=False):
            vector_to_parameters(self.model.clone(), self.network.parameters())
            for _ in range(self.settings.local_steps):
                batch = self.rng.choice(self.shares[device], self.settings.batch_size, False)
                self.optimizer.zero_grad()
                loss = cross_entropy(self.network(self.x[batch]), self.y[batch])
                loss.backward()
                self.optimizer.step()
                loss.item()
            total += parameters_to_vector(self.network.parameters()).detach()
        self.model = total / self.select
        if (index + 1) % self.settings.evaluate_every == 0:
            self.test()

    @torch.no_grad()
    def test(self):
        vector_to_parameters(self.model.clone(), self.network.parameters())
        logits = self.network(self.test_x)
        right = (logits.argmax(dim=1) == self.test_y).sum().item()
        return right, cross_entropy(logits, self.test_y).item()


def milliseconds(player, rounds):
    def play():
        for index in rounds:
            player.round(index)

    return 1e3 * cpu_seconds(play) / len(rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=10, help="of one turn")
    parser.add_argument("--repeats", type=int, default=30)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    setup = runner.plan("learn").setups[0]
    players = Simulator(setup), Plain(setup)
    turns = np.arange(arguments.rounds * arguments.repeats).reshape(arguments.repeats, -1)
    with threadpool_limits(1):
        times = [[milliseconds(player, turn.tolist()) for player in players] for turn in turns]
    own, plain = np.median(times, axis=0)
    ratio = np.median(np.divide(*np.transpose(times)))
    print(hardware(), f"PyTorch {torch.__version__}", sep=", ")
    row = [f"{own:.1f}", f"{plain:.1f}", f"{ratio:.2f}", f"At most {TARGET}"]
    table(["netsim (ms)", "Plain loop (ms)", "Ratio", "Target"], [row])
    sys.exit(int(ratio > TARGET))


if __name__ == "__main__":
    main()
