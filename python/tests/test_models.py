"""Arrays, lists and dicts keep their structure, and each kind of tensor gets its treatment."""

from collections import OrderedDict

import numpy as np
import pytest

import airsum


def state_dict(rng, batches=7):
    return OrderedDict(
        {
            "conv.weight": rng.normal(size=(50, 4, 5, 5)).astype(np.float32) * 1e3,
            "conv.bias": rng.normal(size=5000) * 1e-6,
            "half": rng.normal(size=(10, 3)).astype(np.float16),
            "bn.running_var": rng.uniform(1e-4, 1, size=500).astype(np.float32),
            "bn.num_batches_tracked": np.array(batches),
            "mask": np.array([True, False]),
            "empty": np.zeros((0, 3), np.float32),
            "scalar": np.array(0.5, np.float32),
        }
    )


def described(model):
    return [(name, tensor.shape, tensor.dtype) for name, tensor in model.items()]


@pytest.mark.parametrize("air", ["additive", "indoor"])
def test_a_state_dict_keeps_its_form_and_each_tensor_its_snr(rng, air):
    models = [state_dict(rng, batches) for batches in (10, 20, 40)]
    before = [{name: tensor.copy() for name, tensor in model.items()} for model in models]
    models[1] = dict(reversed(models[1].items()))
    result = airsum.Link(air, snr_db=15).aggregate(models)
    assert type(result.mean) is OrderedDict
    assert described(result.mean) == described(models[0])
    for name in ("conv.weight", "conv.bias"):
        truth = np.mean([model[name] for model in models], axis=0)
        found = 10 * np.log10(np.sum(truth**2) / np.sum((result.mean[name] - truth) ** 2))
        assert found == pytest.approx(result.estimated_snr_db, abs=1)
        assert result.tensor_snr_db[name] == pytest.approx(found, abs=0.01)
    assert result.mean["bn.num_batches_tracked"] == 23
    assert result.mean["mask"].tolist() == [True, False]
    assert all(tensor.flags.writeable for tensor in result.mean.values())
    np.testing.assert_equal(models, before)


def test_running_variances_stay_positive_in_both_directions(rng):
    link = airsum.Link("additive", snr_db=-10)
    model = state_dict(rng)
    model["twin"] = model["bn.running_var"]
    for got in (link.aggregate([model] * 2).mean, *link.broadcast(model, 2).models):
        assert described(got) == described(model)
        assert got["twin"].min() < 0 < got["bn.running_var"].min()
        assert got["bn.num_batches_tracked"] == 7


def test_nested_containers_and_plain_numbers():
    def model(x):
        return {"layers": [np.full(2, x), (np.full((1, 2), 2 * x),)], 3: {"rate": x, "step": 4}}

    link = airsum.Link("noise-free")
    mean = link.aggregate(model(x) for x in (1.0, 3.0)).mean
    np.testing.assert_equal(mean, model(2.0))
    assert [type(mean["layers"]), type(mean["layers"][1])] == [list, tuple]
    assert [type(value) for value in mean[3].values()] == [float, int]
    assert link.aggregate([[1, 2], [2, 5]]).mean.tolist() == [1.5, 3.5]


@pytest.mark.parametrize(
    "view",
    [
        np.asfortranarray,
        lambda x: x[::-1, ::2],
        lambda x: x.astype(">f4"),
        lambda x: x.astype(np.longdouble),
        lambda x: np.broadcast_to(x[0], x.shape),
        lambda x: np.frombuffer(b"\0" + x.astype(np.float32).tobytes(), np.float32, offset=1),
    ],
)
def test_any_memory_layout(rng, view):
    a, b = view(rng.normal(size=(4, 6))), view(rng.normal(size=(4, 6)))
    counter = np.array([1, 2**40], ">i8")
    mean = airsum.Link("noise-free").aggregate([[a, counter], [b, counter + 2]]).mean
    np.testing.assert_allclose(mean[0], (a + b) / 2, atol=1e-6)
    assert (mean[0].dtype, mean[1].dtype) == (a.dtype, counter.dtype)
    assert mean[1].tolist() == [2, 2**40 + 1]


def test_half_precision_saturates(rng):
    loud = rng.uniform(-6e4, 6e4, 1000).astype(np.float16)
    assert airsum.Link("additive", snr_db=-10).aggregate([loud]).mean.max() == 65504


ONES = np.ones((2, 2))


@pytest.mark.parametrize("air", ["noise-free", "additive", "awgn"])
@pytest.mark.parametrize(
    ("models", "error", "text"),
    [
        ([], ValueError, "no models"),
        ({"w": ONES}, TypeError, "a model for each client, and found a dict"),
        (np.ones(4), TypeError, "found one vector"),
        ([1.0, 2.0, "3"], TypeError, "model 2 is of type str"),
        ([ONES, np.ones(4)], ValueError, r"model 1 is float64 of shape \(4,\)"),
        ([ONES, ONES.astype(int)], ValueError, "model 1 is int64"),
        ([ONES.astype(int)], ValueError, "convert integers to float32"),
        ([np.zeros(0)], ValueError, "no floats"),
        ([ONES * 1j], TypeError, "real and imaginary"),
        ([np.ma.masked_equal(ONES, 1)], TypeError, "masked"),
        ([{"w": ONES, "note": None}], TypeError, "tensor 'note' is of type NoneType"),
        ([{"w": ONES}, {"v": ONES}], ValueError, "model 1 lacks the tensor 'w'"),
        ([[ONES], [ONES, ONES]], ValueError, "model 1 has the tensor '1'"),
        ([{"w": ONES}, ONES], ValueError, "bare array"),
        ([ONES * 1e300], ValueError, "float32 cannot hold"),
        ([ONES * 1e-300], ValueError, "float32 cannot hold"),
        (
            [{"w": ONES}, {"w": np.array([[1, 1], [np.nan, 1]])}],
            ValueError,
            r"model 1, tensor 'w' holds nan at index \[1, 0\]",
        ),
    ],
)
def test_bad_models_are_named(air, models, error, text):
    with pytest.raises(error, match=text):
        airsum.Link(air).aggregate(models)


def test_a_bad_broadcast_is_named():
    with pytest.raises(ValueError, match="tensor 'w' holds inf"):
        airsum.Link().broadcast({"w": ONES * np.inf})
    with pytest.raises(ValueError, match="clients is 0"):
        airsum.Link().broadcast(ONES, 0)
    with pytest.raises(ValueError, match="clients is 1000000"):
        airsum.Link().broadcast(ONES, 10**6)
