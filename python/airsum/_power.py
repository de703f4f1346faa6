"""Power laws: how a run spreads one total energy over its rounds."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from . import _native
from ._arguments import flag, keywords_json, number, one_of, whole

PowerLaw = Literal["equal", "log", "linear", "quadratic"]
Control = Literal["gain", "diversity", "combined"]
Upload = Literal["model", "differential"]


class Allocation(NamedTuple):
    """What one direction sends in one round."""

    power: float
    """The power of each transmission, where 1 is equal power."""
    repeats: int


class Schedule:
    """Power and repeats for each round. Every law spends the energy of equal power.

    Args:
        law: How the SNR grows with offset + t, for t = 1, 2, ….
        rounds: The length of the run.
        offset: Lifts the first rounds, and narrows the gain range.
        control: Whether gain, repeats (`diversity`) or both follow the law.
        upload: With `differential`, only the downlink follows the law.
        repeats: A factor on every round's repeats, and so on the energy.
        max_repeats: The last round's repeats under `diversity` and `combined`.
        balance_energy: Lets the link trim the power, by 1.5 dB at most, so that over a fading
            channel the run radiates what equal power would have.

    Attributes:
        uplink: The plan of each round, the first at index 0.
        downlink: Likewise.
    """

    def __init__(
        self,
        law: PowerLaw,
        rounds: int,
        *,
        offset: float = 0.0,
        control: Control = "gain",
        upload: Upload = "model",
        repeats: int = 1,
        max_repeats: int | None = None,
        balance_energy: bool = True,
    ) -> None:
        one_of("law", law, "equal", "log", "linear", "quadratic")
        one_of("control", control, "gain", "diversity", "combined")
        one_of("upload", upload, "model", "differential")
        self.law, self.upload, self.rounds = law, upload, whole("rounds", rounds, 1)
        self.balance_energy = flag("balance_energy", balance_energy)
        options = {
            "law": law,
            "offset": number("offset", offset),
            "control": control,
            "repeats": whole("repeats", repeats, 1),
            "max_repeats": None if max_repeats is None else whole("max_repeats", max_repeats, 1),
        }
        plans = _native.schedule(keywords_json(options), self.rounds, upload == "differential")
        self.uplink = tuple(Allocation(*up) for up, _ in plans)
        self.downlink = tuple(Allocation(*down) for _, down in plans)

    def __repr__(self) -> str:
        return f"<Schedule: {self.law}, {self.rounds} rounds, {self.upload} upload>"


class Direction:
    """The rounds of the uplink or the downlink: which comes next, and at what power."""

    def __init__(self, plan: Sequence[Allocation] | None, balance_energy: bool) -> None:
        self.last_round = 0
        self._plan = plan
        self._account = _native.EnergyAccount(plan) if plan and balance_energy else None

    def allocation(self, round: int, power: float | None, repeats: int | None) -> Allocation:
        if self._plan is None:
            return Allocation(
                1.0 if power is None else number("power", power),
                1 if repeats is None else whole("repeats", repeats, 1),
            )
        if power is not None or repeats is not None:
            raise ValueError("this link's schedule sets power and repeats; give one or the other")
        if round > len(self._plan):
            raise ValueError(f"round {round} is past the schedule's {len(self._plan)} rounds")
        if round <= self.last_round:
            raise ValueError(
                f"round {round} cannot follow round {self.last_round} in a schedule; "
                "open a new Link for a new run"
            )
        planned, account = self._plan[round - 1], self._account_before(round)
        return planned._replace(power=account.trimmed_power(planned)) if account else planned

    def book(self, round: int, energy: float) -> None:
        self._account = self._account_before(round)
        if self._plan and self._account:
            self._account.book(self._plan[round - 1], energy)
        self.last_round = round

    def _account_before(self, round: int) -> _native.EnergyAccount | None:
        """The account with the rounds that were skipped, which radiated nothing."""
        if self._plan is None or self._account is None:
            return None
        account = self._account.copy()
        for skipped in self._plan[self.last_round : round - 1]:
            account.book(skipped, 0.0)
        return account
