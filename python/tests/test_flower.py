"""The strategy in Flower's own loop: in one process, on its Ray engine, and under `flwr run`."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import quadratic_app as app
from flwr.app import Array, Context, Error, Message, RecordDict
from flwr.serverapp.strategy import FedAvg
from flwr.supercore.task_identity import TaskIdentity

from airsum import NoClientsError
from airsum.flower import AirFedAvg

pytestmark = pytest.mark.isolated


class LocalGrid:
    """Calls each node's app in turn, and replies in reverse."""

    def __init__(self, nodes=4, spoil=lambda reply: reply):
        TaskIdentity.run_id = TaskIdentity.task_id = TaskIdentity.node_id = 1
        self.partitions = {1000 - k: k for k in range(nodes)}
        self.spoil, self.heard = spoil, []

    def get_node_ids(self):
        return list(self.partitions)

    def send_and_receive(self, messages, timeout):
        replies = []
        for message in messages:
            node = message.metadata.dst_node_id
            context = Context(1, node, {"partition-id": self.partitions[node]}, RecordDict(), {})
            self.heard.append(message.content["arrays"]["w"].numpy())
            replies.append(self.spoil(app.client(message, context)))
        return replies[::-1]


def train(strategy, rounds, grid=None):
    return strategy.start(grid or LocalGrid(), app.initial(), rounds)


def metric(result, name):
    return np.array([metrics[name] for metrics in result.train_metrics_clientapp.values()])


@pytest.mark.parametrize("upload", ["model", "differential"])
def test_without_noise_it_is_flowers_fedavg(upload):
    ours = train(AirFedAvg("noise-free", upload=upload, fraction_evaluate=0), 3)
    theirs = train(FedAvg(fraction_evaluate=0), 3)
    np.testing.assert_allclose(ours.arrays["w"].numpy(), theirs.arrays["w"].numpy(), atol=1e-5)
    assert (ours.arrays["steps"].numpy(), ours.arrays["steps"].dtype) == (3, "int64")
    assert "air/snr-db" not in ours.train_metrics_clientapp[1]


@pytest.mark.parametrize("upload", ["model", "differential"])
def test_the_power_law_shows_in_the_metrics(upload):
    strategy = AirFedAvg("additive", 10, power_law="linear", upload=upload, fraction_evaluate=0)
    result, law = train(strategy, 3), np.array([0.5, 1, 1.5])
    np.testing.assert_allclose(metric(result, "air/downlink-snr-db"), 10 + 10 * np.log10(law))
    np.testing.assert_allclose(metric(result, "air/uplink-power"), law if upload == "model" else 1)
    true, estimated = metric(result, "air/snr-db"), metric(result, "air/estimated-snr-db")
    np.testing.assert_allclose(true, estimated, atol=0.3)
    assert train(strategy, 3).arrays["w"].data == result.arrays["w"].data


@pytest.mark.parametrize(
    ("options", "variance", "correlation"),
    [({}, 1, 0.5), ({"rescaling": "unbiased"}, 2, 0.5), ({"downlink_noise": False}, 1, 1)],
)
def test_what_clients_hear_at_0_db(options, variance, correlation):
    grid = LocalGrid()
    train(AirFedAvg("additive", 0, fraction_evaluate=0, **options), 1, grid)
    assert np.var(grid.heard) == pytest.approx(variance, rel=0.03)
    assert np.corrcoef(grid.heard)[0, 1] == pytest.approx(correlation, abs=0.03)


def test_a_failed_node_leaves_the_others_paired_with_what_they_heard():
    def fail_the_heaviest(reply):
        if reply.content["metrics"]["num-examples"] == 4:
            return Message(Error(2, "out of memory"), reply_to=reply)
        return reply

    # The downlink's noise cancels only if each change is taken from that node's own copy.
    noisy_downlink = {"downlink_snr_db": 0}
    strategy = AirFedAvg(
        "additive", 100, upload="differential", link_options=noisy_downlink, fraction_evaluate=0
    )
    grid = LocalGrid(spoil=fail_the_heaviest)
    result = train(strategy, 1, grid)
    changes = [0.5 * (app.optimum(k) - heard) for k, heard in enumerate(grid.heard[::-1][:3])]
    expected = app.initial()["w"].numpy() + np.average(changes, 0, [1, 2, 3])
    np.testing.assert_allclose(result.arrays["w"].numpy(), expected, atol=1e-3)


def test_a_run_outlasts_four_rounds_without_any_client_but_not_five():
    fault = 'kind = "absent"\nburst = 0\nonwards = true'
    Path("air.toml").write_text(f'base = "awgn"\n[[clients.faults]]\n{fault}')
    strategy = AirFedAvg("air.toml", downlink_noise=False, fraction_evaluate=0)
    assert metric(train(strategy, 4), "air/dropped").tolist() == [4] * 4
    with pytest.raises(NoClientsError, match="no client got through"):
        train(strategy, 5)


def test_bad_settings_and_a_diverged_node_are_named():
    with pytest.raises(ValueError, match="law is 'square'"):
        AirFedAvg(power_law="square")

    def diverge(reply):
        reply.content["arrays"]["w"] = Array(np.full(app.SIZE, np.nan))
        return reply

    with pytest.raises(ValueError, match=r"(?s)tensor 'w' holds nan.*round 1.*nodes \[997"):
        train(AirFedAvg("additive", fraction_evaluate=0), 1, LocalGrid(spoil=diverge))


def test_a_federation_on_the_ray_engine_converges_over_the_waveform():
    done = subprocess.run(
        [sys.executable, app.__file__], capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    outcome = json.loads(Path("outcome.json").read_text())
    first, *_, last = outcome["rounds"]
    assert len(outcome["rounds"]) == 8
    assert last["process"] != pytest.approx(outcome["server"], abs=0.01)
    assert last["air/snr-db"] > first["air/snr-db"] + 15
    assert last["air/snr-db"] == pytest.approx(last["air/estimated-snr-db"], abs=1.5)
    # It began at 2.
    assert outcome["error"] < 0.01


@pytest.mark.torch
def test_the_pytorch_example_learns(checkout):
    # `flwr run` leaves a SuperLink running, which ends with this process namespace.
    contained = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
    flags = ["--stream", "--federation-config", "num-supernodes=5"]
    done = subprocess.run(
        [*contained, "flwr", "run", checkout / "python/examples/flower-pytorch", *flags],
        env=os.environ
        | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
        },
        capture_output=True,
        text=True,
        timeout=900,
    )
    final = re.search(r"Final accuracy: (\S+)", done.stdout)
    assert final, done.stdout + done.stderr
    assert "air/snr-db" in done.stdout
    assert float(final[1]) > 0.7
