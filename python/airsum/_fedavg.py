"""The server's side of federated averaging, with receivers that keep the weights from growing."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from . import _native
from ._arguments import checked_weights, flag, one_of, whole
from ._link import Link
from ._models import Layout, each_model
from ._power import Upload
from ._results import Aggregate, Broadcast, Model
from ._tensors import Flat, keep_positive

Rescaling = Literal["joint", "unbiased"]


@dataclasses.dataclass(frozen=True)
class _Round:
    number: int
    layout: Layout
    model: list[Flat]
    starts: list[list[Flat]]
    """What each client began from. Kept only for differential upload."""
    noise_ratios: list[float]


class FedAvg:
    """Rounds of federated averaging over a link: `send`, train each client, then `collect`.

    A transmitter normalises what it sends, so noise grows with the weights, and each noisy round
    multiplies their variance. Joint rescaling undoes that. A client with the noise-to-signal ratio
    d scales what it hears by s = (1 + d)^(-1/2). After model upload by K like clients with the
    ratio u, the server scales the aggregate by (1 + (d + u(1 + d))/K)^(-1/2) / s. Both scale each
    tensor about its mean, which arrives exactly as side information.

    Args:
        link: Its schedule, if it has one, gives each round's power.
        upload: Whether clients send their `model` or its change in the round (`differential`).
            By default as in the link's schedule, or else `model`.
        rescaling: `unbiased` scales nothing, under which the quadratic law can diverge.
        downlink_noise: If false, clients get the exact model, as over a wired network.

    Attributes:
        uplink: What the link measured in this round's `collect`. Its `mean` is the new model.
        downlink: What it measured in this round's `send`. Its `models` are the clients' copies.
    """

    def __init__(
        self,
        link: Link,
        *,
        upload: Upload | None = None,
        rescaling: Rescaling = "joint",
        downlink_noise: bool = True,
    ) -> None:
        if not isinstance(link, Link):
            raise TypeError(f"link is {link!r}; give an airsum.Link")
        planned = link.schedule.upload if link.schedule else None
        upload = upload or planned or "model"
        one_of("upload", upload, "model", "differential")
        one_of("rescaling", rescaling, "joint", "unbiased")
        if planned not in (None, upload):
            raise ValueError(f"upload is {upload!r}, but the link's schedule is for {planned!r}")
        self._link, self._downlink_noise = link, flag("downlink_noise", downlink_noise)
        self._differential, self._joint = upload == "differential", rescaling == "joint"
        self._last_round = 0
        self._open: _Round | None = None
        self.uplink: Aggregate[Any] | None = None
        self.downlink: Broadcast[Any] | None = None

    def send(self, model: Model, clients: int, *, round: int | None = None) -> list[Model]:
        """Begins a round, and returns the model that each client trains from."""
        clients = whole("clients", clients, 1)
        number = self._last_round + 1 if round is None else whole("round", round, 1)
        layout = Layout(model, "the global model")
        layout.refuse_non_finite(layout.values, "the global model")
        sent = _copy(layout.values)
        self._open = self.uplink = self.downlink = None
        if self._downlink_noise:
            try:
                # Without names the link floors no variance, which has to wait for the rescaling.
                downlink = self._link.broadcast(sent, clients, round=number)
            except RuntimeError:
                self._last_round = number
                raise
            rows, ratios = list(downlink.models), list(downlink.noise_ratios)
            self._rescale_at_clients(layout, rows, ratios)
        else:
            rows, ratios = [_copy(sent) for _ in range(clients)], [0.0] * clients
        models = [layout.build(row) for row in rows]
        if self._downlink_noise:
            self.downlink = dataclasses.replace(downlink, models=tuple(models))
        # Read back, because a 16-bit model has been rounded, and copied, because training may
        # change it in place.
        starts = [_copy(layout.read(m, "a copy")) for m in models] if self._differential else []
        self._open, self._last_round = _Round(number, layout, sent, starts, ratios), number
        return models

    def collect(
        self,
        models: Iterable[Model],
        weights: Iterable[float] | None = None,
        *,
        clients: Sequence[int] | None = None,
    ) -> Model:
        """Ends the round, and returns the new global model.

        Args:
            models: The trained models, whatever the upload.
            weights: Equal by default. They need not add up to 1.
            clients: Each model's place in the list that `send` gave, if some are missing.
        """
        if (round := self._open) is None:
            raise RuntimeError("no round is open; call send before each collect")
        layout, trained = round.layout, each_model(models)
        places = _places(clients, len(trained), len(round.noise_ratios))
        weights = checked_weights(weights, len(trained))
        rows = []
        for place, model in zip(places, trained, strict=True):
            row = layout.read(model, f"client {place}'s model")
            layout.refuse_non_finite(row, f"client {place}'s model")
            rows.append(_combine(row, -1, round.starts[place]) if self._differential else row)
        uplink = self._link.aggregate(rows, weights, round=round.number)

        shares = np.array([0.0 if k in uplink.dropped else w for k, w in enumerate(weights)])
        shares /= shares.sum()
        ratios = np.array([round.noise_ratios[place] for place in places])
        factor = self._server_factor(shares, ratios, uplink.noise_ratio)
        mean = _combine(uplink.mean, 1, round.model) if self._differential else uplink.mean
        for t, form in enumerate(layout.forms):
            is_variance = form.is_variance and bool((round.model[t] >= 0).all())
            if form.is_float and (factor != 1 or is_variance):
                centres, variances = np.array([_native.moments(row[t]) for row in rows]).T
                _scale_about(mean[t], float(shares @ centres), factor)
                if is_variance:
                    noise = uplink.noise_ratio * float(shares**2 @ variances)
                    keep_positive(form, mean[t], noise * factor**2)
        new_model: Model = layout.build(mean)
        names = (form.name for form in layout.forms if form.is_float)
        by_name = dict(zip(names, uplink.tensor_snr_db.values(), strict=True))
        self.uplink = dataclasses.replace(uplink, mean=new_model, tensor_snr_db=by_name)  # type: ignore[arg-type]
        self._open = None
        return new_model

    def _client_factor(self, ratio: Any) -> Any:
        return (1 + ratio) ** (-0.5 if self._joint else 0)

    def _rescale_at_clients(
        self, layout: Layout, rows: list[list[Flat]], ratios: list[float]
    ) -> None:
        for t, (form, sent) in enumerate(zip(layout.forms, layout.values, strict=True)):
            if not form.is_float:
                continue
            centre, variance = _native.moments(sent)
            is_variance = form.is_variance and bool((sent >= 0).all())
            for row, ratio in zip(rows, ratios, strict=True):
                factor = self._client_factor(ratio)
                _scale_about(row[t], centre, factor)
                if is_variance:
                    keep_positive(form, row[t], variance * ratio * factor**2)

    def _server_factor(self, shares: Flat, downlink_ratios: Flat, uplink_ratio: float) -> float:
        """Brings the model, times Σwₖsₖ, with the noise of both links back to its variance."""
        if self._differential or not self._joint:
            return 1.0
        gains = shares * self._client_factor(downlink_ratios)
        noise = gains**2 @ downlink_ratios + uplink_ratio * (shares @ shares)
        return float((gains.sum() ** 2 + noise) ** -0.5) if noise > 0 else 1.0


def _copy(row: Sequence[Flat]) -> list[Flat]:
    return [values.copy() for values in row]


def _combine(row: Sequence[Flat], sign: int, other: Sequence[Flat]) -> list[Flat]:
    """row ± other for floats. Integers do not go through the air, so they stay whole."""
    operation = np.add if sign > 0 else np.subtract
    return [operation(a, b) if a.dtype.kind == "f" else a for a, b in zip(row, other, strict=True)]


def _scale_about(values: Flat, centre: float, factor: float) -> None:
    if factor != 1:
        values -= np.float32(centre)
        values *= np.float32(factor)
        values += np.float32(centre)


def _places(clients: Sequence[int] | None, models: int, sent: int) -> list[int]:
    if clients is None:
        if models != sent:
            raise ValueError(
                f"the model went to {sent} clients, and {models} came back; "
                "say whose they are with clients=[...]"
            )
        return list(range(sent))
    places = [whole("a client's place", place, 0, sent - 1) for place in clients]
    if len(places) != models or len(set(places)) != models:
        raise ValueError(f"clients is {places}; give a different place for each of {models} models")
    return places
