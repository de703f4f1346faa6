"""A Flower client whose loss is ‖w - its own optimum‖². Run as a script, it trains on Ray."""

import json
import os
from pathlib import Path

import numpy as np
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.simulation import run_simulation

from airsum.flower import AirFedAvg

SIZE = 20_000
client = ClientApp()


def optimum(partition):
    shared = np.random.default_rng(0).normal(size=SIZE)
    return shared + 0.1 * np.random.default_rng(1 + partition).normal(size=SIZE)


def best(clients):
    return np.average([optimum(k) for k in range(clients)], 0, range(1, clients + 1))


def initial():
    weights = np.random.default_rng(99).normal(size=SIZE).astype(np.float32)
    return ArrayRecord({"w": Array(weights), "steps": Array(np.array(0))})


@client.train()
def train(message, context):
    partition, heard = context.node_config["partition-id"], message.content["arrays"]
    weights = heard["w"].numpy()
    weights += 0.5 * (optimum(partition) - weights)
    arrays = ArrayRecord(
        {"w": Array(weights), "steps": Array(np.array(heard["steps"].numpy() + 1))}
    )
    metrics = MetricRecord({"num-examples": 1 + partition, "process": os.getpid()})
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)


if __name__ == "__main__":
    server, nodes = ServerApp(), 24

    @server.main()
    def main(grid, _context):
        strategy = AirFedAvg(
            "indoor", 15, power_law="quadratic", fraction_evaluate=0, min_train_nodes=nodes
        )
        result = strategy.start(grid, initial(), num_rounds=8)
        outcome = {
            "error": float(np.mean((result.arrays["w"].numpy() - best(nodes)) ** 2)),
            "rounds": [dict(metrics) for metrics in result.train_metrics_clientapp.values()],
            "server": os.getpid(),
        }
        Path("outcome.json").write_text(json.dumps(outcome))

    ray = {"num_cpus": 2, "include_dashboard": False, "object_store_memory": 200_000_000}
    run_simulation(
        server,
        client,
        nodes,
        backend_config={"init_args": ray, "client_resources": {"num_cpus": 1, "num_gpus": 0}},
    )
