"""PyTorch's tensors and state dicts."""

import importlib

import pytest

import airsum

pytestmark = pytest.mark.torch


@pytest.fixture
def torch():
    torch = importlib.import_module("torch")
    torch.manual_seed(0)
    return torch


def network(torch):
    nn = torch.nn
    return nn.Sequential(nn.Conv2d(1, 32, 3), nn.BatchNorm2d(32), nn.Flatten(), nn.Linear(128, 2))


@pytest.mark.parametrize("dtype", ["float32", "float64", "float16", "bfloat16"])
def test_a_state_dict_comes_back_ready_to_load(torch, dtype):
    networks = [network(torch) for _ in range(3)]
    for net in networks:
        net(torch.randn(8, 1, 4, 4))
        net.to(getattr(torch, dtype), memory_format=torch.channels_last)
    states = [net.state_dict() for net in networks]
    link = airsum.Link("additive", snr_db=60)
    mean = link.aggregate(states, weights=torch.tensor([1, 1, 1])).mean
    for name, tensor in states[0].items():
        truth = torch.stack([state[name].double() for state in states]).mean(0)
        torch.testing.assert_close(mean[name], truth.to(tensor.dtype), atol=0.01, rtol=0.01)
    assert mean._metadata == states[0]._metadata
    networks[0].load_state_dict(mean)
    networks[1].load_state_dict(link.broadcast(mean).models[0])


def test_parameters_and_stacked_tensors(torch):
    link, networks = airsum.Link("noise-free"), [network(torch), network(torch)]
    mean = link.aggregate([list(net.parameters()) for net in networks]).mean
    torch.testing.assert_close(mean[0], (networks[0][0].weight + networks[1][0].weight) / 2)
    assert not mean[0].requires_grad
    stacked = torch.randn(4, 10)
    torch.testing.assert_close(link.aggregate(stacked).mean, stacked.mean(0))


def test_what_cannot_be_sent_is_named(torch):
    link = airsum.Link("noise-free")
    with pytest.raises(TypeError, match="give its state_dict"):
        link.aggregate([network(torch)])
    with pytest.raises(TypeError, match="sparse"):
        link.aggregate([torch.eye(2).to_sparse()])
    with pytest.raises(TypeError, match="real and imaginary"):
        link.aggregate([torch.eye(2) * 1j])
