"""Power laws, and the server's side of federated averaging."""

import numpy as np
import pytest

import airsum


def test_the_quadratic_law_raises_the_snr_as_t_squared(rng):
    t = np.arange(1, 6)
    schedule = airsum.Schedule("quadratic", rounds=5, offset=2)
    expected = (2 + t) ** 2 / np.mean((2 + t) ** 2)
    np.testing.assert_allclose([step.power for step in schedule.uplink], expected)
    link, inputs = airsum.Link("additive", 10, schedule=schedule), rng.normal(size=(3, 50_000))
    found = [(link.broadcast(inputs[0]).snr_db, link.aggregate(inputs).snr_db) for _ in t]
    np.testing.assert_allclose(np.transpose(found), [10 + 10 * np.log10(expected)] * 2, atol=0.2)
    with pytest.raises(ValueError, match="round 6 is past the schedule's 5"):
        link.aggregate(inputs)


@pytest.mark.parametrize(("control", "upload"), [("diversity", "model"), ("gain", "differential")])
def test_a_schedule_is_the_plan_of_the_command(command, control, upload):
    plan = command("plan", "--rounds", 50, "--control", control, "--upload", upload)["rounds"]
    schedule = airsum.Schedule("quadratic", 50, control=control, upload=upload)
    for way in ("uplink", "downlink"):
        expected = [(step[f"{way}_power"], step[f"{way}_repeats"]) for step in plan]
        assert list(getattr(schedule, way)) == expected


@pytest.mark.parametrize("balance", [True, False])
def test_balancing_steers_to_the_energy_of_equal_power(rng, balance):
    schedule = airsum.Schedule("linear", 12, balance_energy=balance)
    link, inputs = airsum.Link("indoor", 5, schedule=schedule), rng.normal(size=(2, 2000))
    results = [link.aggregate(inputs) for _ in range(12)]
    planned = np.array([step.power for step in schedule.uplink])
    sent = np.array([result.power for result in results])
    costs = np.array([result.cost.payload_energy for result in results]) / sent
    for t in range(1, 12):
        # What equal power would have spent so far and will spend, in rounds of the mean cost.
        budget = costs[:t] @ (1 - sent[:t]) / costs[:t].mean() + 12 - t
        trim = np.clip(budget / planned[t:].sum(), 10**-0.15, 10**0.15) if balance else 1
        assert sent[t] == pytest.approx(planned[t] * trim)
    assert np.allclose(sent, planned) != balance


def test_a_run_can_begin_in_the_middle_of_its_schedule():
    schedule = airsum.Schedule("quadratic", 10)
    link = airsum.Link("additive", schedule=schedule)
    powers = [link.aggregate(np.eye(2), round=t).power for t in (7, None, None)]
    assert powers == pytest.approx([step.power for step in schedule.uplink[6:9]])
    with pytest.raises(ValueError, match="round 3 cannot follow round 9"):
        link.aggregate(np.eye(2), round=3)
    with pytest.raises(ValueError, match="schedule sets power"):
        link.aggregate(np.eye(2), power=2)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"law": "cubic"}, "law is 'cubic'"),
        ({"rounds": 0}, "rounds is 0"),
        ({"offset": -1}, "`offset` is -1"),
        ({"upload": "diff"}, "upload is 'diff'"),
    ],
)
def test_a_bad_schedule_is_named(arguments, text):
    with pytest.raises(ValueError, match=text):
        airsum.Schedule(**{"law": "log", "rounds": 5, **arguments})


@pytest.mark.parametrize("air", ["additive", "awgn"])
def test_joint_rescaling_restores_the_variance_that_was_sent(rng, air):
    """At 0 dB, d = u = 1: unscaled, a round of four clients multiplies it by 1 + 3/4."""
    model = {"w": rng.normal(size=60_000), "gain": 1 + 0.01 * rng.normal(size=60_000)}
    for rescaling, at_client, at_server in [("joint", 1, 1), ("unbiased", 2, 1.75)]:
        server = airsum.FedAvg(airsum.Link(air, snr_db=0), rescaling=rescaling)
        starts = server.send(model, 4)
        new = server.collect(starts)
        for name, sent in model.items():
            assert starts[0][name].var() / sent.var() == pytest.approx(at_client, rel=0.08)
            assert new[name].var() / sent.var() == pytest.approx(at_server, rel=0.08)
        assert new["gain"].mean() == pytest.approx(1, abs=1e-3)
        assert server.uplink.mean is new
        assert list(server.uplink.tensor_snr_db) == ["w", "gain"]


def test_differential_upload_carries_only_the_change(rng):
    model = {"w": rng.normal(size=50_000).astype(np.float32), "steps": np.array(5)}
    changes = 1e-3 * rng.normal(size=(3, 50_000)).astype(np.float32)
    server = airsum.FedAvg(airsum.Link("additive", snr_db=10), upload="differential")
    starts = server.send(model, 3)
    for start, change in zip(starts, changes, strict=True):
        start["w"] += change
        start["steps"] += 2
    new = server.collect([starts[2], starts[0]], weights=[1, 3], clients=[2, 0])
    truth = (changes[2] + 3 * changes[0]) / 4
    assert np.var(new["w"] - model["w"] - truth) / truth.var() == pytest.approx(0.1, rel=0.05)
    assert new["steps"] == 7


@pytest.mark.parametrize("upload", ["model", "differential"])
def test_variances_stay_positive_and_bounded_through_very_noisy_rounds(rng, upload):
    model = {"bn.running_var": rng.uniform(0.001, 1, 256)}
    server = airsum.FedAvg(airsum.Link("additive", snr_db=-10), upload=upload)
    for _ in range(5):
        starts = server.send(model, 4)
        assert min(start["bn.running_var"].min() for start in starts) > 0
        trained = [{"bn.running_var": rng.uniform(0.001, 1, 256)} for _ in starts]
        model = server.collect(trained)
        assert 0 < model["bn.running_var"].min() < model["bn.running_var"].max() < 10


def test_the_quadratic_law_beats_equal_power_on_a_convex_task(rng):
    optima = rng.normal(size=2000) + 0.1 * rng.normal(size=(5, 2000))

    def error(law):
        link = airsum.Link("additive", snr_db=10, schedule=airsum.Schedule(law, 60))
        server, model = airsum.FedAvg(link), np.zeros(2000)
        for _ in range(60):
            starts = np.array(server.send(model, 5))
            model = server.collect(starts + 0.3 * (optima - starts))
        return np.mean((model - optima.mean(axis=0)) ** 2)

    # The last rounds have three times the SNR of equal power.
    assert error("quadratic") / error("equal") == pytest.approx(1 / 3, abs=0.1)


def test_without_noise_it_is_plain_averaging(rng):
    model, trained = rng.normal(size=50), rng.normal(size=(2, 50))
    server = airsum.FedAvg(airsum.Link("noise-free"))
    np.testing.assert_allclose(server.send(model, 2), [model] * 2, atol=1e-6)
    np.testing.assert_allclose(server.collect(trained), trained.mean(axis=0), atol=1e-6)
    wired = airsum.FedAvg(airsum.Link("additive"), downlink_noise=False)
    np.testing.assert_allclose(wired.send(model, 2), [model] * 2, atol=1e-6)
    assert wired.downlink is None


def test_a_failed_downlink_costs_only_its_round():
    server = airsum.FedAvg(airsum.Link("additive", -100, schedule=airsum.Schedule("equal", 2)))
    with pytest.raises(RuntimeError, match="beyond"):
        server.send(np.linspace(-1e36, 1e36, 100), 2)
    server.send(np.ones(100), 2)
    assert server.downlink.round == 2


def test_calls_out_of_order_are_refused():
    server = airsum.FedAvg(airsum.Link("additive"))
    with pytest.raises(RuntimeError, match="call send"):
        server.collect(np.eye(2))
    starts = server.send(np.ones(2), 3)
    with pytest.raises(ValueError, match="went to 3 clients, and 2 came back"):
        server.collect(starts[:2])
    with pytest.raises(ValueError, match="a different place"):
        server.collect(starts[:2], clients=[1, 1])
    with pytest.raises(ValueError, match="client 2's model holds nan"):
        server.collect([*starts[:2], starts[2] * np.nan])
    with pytest.raises(ValueError, match="schedule is for 'model'"):
        airsum.FedAvg(airsum.Link(schedule=airsum.Schedule("log", 3)), upload="differential")
