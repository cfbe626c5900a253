"""The bench's devices measuring together: whose turn it is to talk, and whether a measurement counts."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol, TypeVar

from irs_drivers.errors import DeviceError, InputError
from irs_drivers.radio import Radio, can_record
from irs_testbed.devices.array import CARRIER, RadioArray
from irs_testbed.devices.receiver import Receiver
from irs_testbed.devices.surface import Surface, Work
from irs_testbed.devices.terminal import Terminal
from irs_testbed.files.bench import Config
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.model import Excitation, Reading
from irs_testbed.method.ndarrays import Complex, Integers

Result = TypeVar("Result")
Preview = Callable[[Capture], object]
_TRIES = 3


class Devices(Protocol):
    """All that the cycle sees of a bench, whether real, simulated or replayed."""

    @property
    def can_read(self) -> bool:
        """Whether a user has something to read with, and something may transmit to it."""

    def show(self, states: Integers, meanwhile: Sequence[Work] = ()) -> None:
        """Return once the surface has confirmed these states, and the work that was to be done meanwhile is done."""

    def send(self, weights: Complex, waveform: Complex = CARRIER) -> None:
        """Repeat these samples under these weights, one for each antenna, if that is allowed."""

    def capture(self, states: Integers | None = None, preview: Preview | None = None) -> list[Capture | None]:
        """What the array hears of each user, under these states or else the present ones.

        `preview` may be shown a lone user's capture while it is still being confirmed, so that computing need not wait.
        Its work counts only if that very capture is returned. After a fault, it is shown the next one too.
        """

    def read(self, states: Integers | None = None) -> list[Reading | None]:
        """What each user hears of the weights last sent, under these states or else the present ones."""

    def shortest_slot_s(self, *, uplink: bool) -> float:
        """Of a sequence that the boards can play. It is infinite if they cannot, or if that link cannot record."""

    def record(self, excitation: Excitation, samples: int, *, uplink: bool) -> list[Capture | None]:
        """While the surface plays: what the array hears of each user, or what each hears of the weights last sent."""

    def receive(self, states: Integers, samples: int, user: int) -> list[Capture | None]:
        """This user's recording of the waveform last sent, under these states. The others have None."""

    def begin_alignment(self) -> list[list[int]]:
        """The antennas of each transmitting radio, if the phases between those radios are unknown."""

    def align(self, turns: Complex) -> None:
        """From now on, multiply each antenna's weight by these as well."""


class Rig:
    """Everything uses one carrier, so only one side talks at a time: the array, or one user's terminal."""

    def __init__(
        self,
        config: Config,
        array: RadioArray,
        terminals: Sequence[Terminal | None],
        receivers: Sequence[Receiver | None],
        surface: Surface,
        on_measure: Callable[[], None] = lambda: None,
    ) -> None:
        """Each user has a terminal that sends its pilot, and a receiver; they are one device unless there is a meter.

        `on_measure` is called once for each capture or reading, however often that is retried.
        """
        self.config, self.array, self.surface = config, array, surface
        self.terminals, self.receivers, self._on_measure = terminals, receivers, on_measure
        self.lost: dict[int, str] = {}
        """Among several users, those whose device has failed, and how. They are left out until this is cleared."""

    @property
    def user_devices(self) -> list[Receiver]:
        return list(dict.fromkeys(each for each in [*self.terminals, *self.receivers] if each))

    @property
    def can_read(self) -> bool:
        has_source = self.config.radio.allow_transmit or not self.array.radios
        return has_source and any(each.can_read for each in self.receivers if each)

    def terminal_of(self, user: int) -> Terminal | None:
        """The user's radio, whether it reads, sends the pilot, or does both."""
        return receiver if isinstance(receiver := self.receivers[user], Terminal) else self.terminals[user]

    def health(self) -> dict[str, str]:
        devices: list[Radio | Receiver] = [*self.array.radios, *self.user_devices]
        health = {
            device.name: f"reconnected {device.tunings - 1} times" if device.tunings > 1 else "ok" for device in devices
        }
        for board, count in zip(self.surface.boards, self.surface.losses, strict=True):
            troubles = [f"lost its pattern {count} times", *board.cautions] if count else board.cautions
            health[f"board {board.link}"] = "; ".join(troubles) or "ok"
        return health

    def begin_alignment(self) -> list[list[int]]:
        return self.array.begin_alignment()

    def align(self, turns: Complex) -> None:
        self.array.align(turns)

    def show(self, states: Integers, meanwhile: Sequence[Work] = ()) -> None:
        self.surface.show(states, meanwhile)

    def send(self, weights: Complex, waveform: Complex = CARRIER) -> None:
        self.array.aim(weights, waveform)
        self._give_turn(None)

    def capture(self, states: Integers | None = None, preview: Preview | None = None) -> list[Capture | None]:
        captures: list[Capture | None] = [None] * len(self.terminals)
        for user in self._talkers():
            self._prepare(states, user)
            capture, states = self._confirmed(self.array.capture, [user], preview if len(captures) == 1 else None), None
            captures[user] = None if user in self.lost else capture
        if states is not None:  # nobody was there to listen to
            self.show(states)
        return captures

    def read(self, states: Integers | None = None) -> list[Reading | None]:
        if not self.can_read:
            raise InputError(
                "A reading needs a terminal (user.radio) or a meter, and radio.allow_transmit = true for what sends."
            )
        self._prepare(states, None)
        return self._at_users(self._read_all)

    def shortest_slot_s(self, *, uplink: bool) -> float:
        radios = self.array.radios if uplink else [getattr(each, "radio", None) for each in self.receivers if each]
        return self.surface.shortest_slot_s if radios and all(map(can_record, radios)) else math.inf

    def record(self, excitation: Excitation, samples: int, *, uplink: bool) -> list[Capture | None]:
        def playing(talker: int | None, record: Callable[[], Result]) -> Result:
            try:
                self.surface.play(excitation, meanwhile=[partial(self._give_turn, talker)])
                return record()
            except BaseException:
                with suppress(Exception):  # a lab's own board would play on for ever
                    self.surface.end_play()
                raise

        if not uplink:
            return self._at_users(partial(playing, None, partial(self._record_all, samples)))
        captures: list[Capture | None] = [None] * len(self.terminals)
        for user in self._talkers():
            capture = self._confirmed(partial(playing, user, partial(self.array.capture, samples)), [user])
            captures[user] = None if user in self.lost else capture
        return captures

    def receive(self, states: Integers, samples: int, user: int) -> list[Capture | None]:
        terminal = self.terminal_of(user)
        assert terminal
        try:
            self._prepare(states, None)
            self._unless_lost(user, terminal.tune_for_data)
            capture = self._confirmed(partial(self._unless_lost, user, partial(terminal.capture, samples)), [user])
            self._unless_lost(user, terminal.tune_back)
        except BaseException:
            with suppress(Exception):  # silence does not wait for the terminal
                self.array.mute()
            raise
        finally:
            with suppress(DeviceError):  # after an error, or for a user who is lost
                terminal.tune_back()
        return [capture if each == user and user not in self.lost else None for each in range(len(self.receivers))]

    def _talkers(self) -> Iterator[int]:
        """The users whom the array can listen to. Only a lone user can bring a source of their own."""
        for user, terminal in enumerate(self.terminals):
            if user not in self.lost and (terminal or len(self.terminals) == 1):
                yield user

    def _at_users(self, measure: Callable[[], list[Result | None]]) -> list[Result | None]:
        listeners = [user for user, terminal in enumerate(self.terminals) if terminal is self.receivers[user]]
        results = self._confirmed(measure, listeners)
        self.array.expect_aligned()
        return [None if user in self.lost else result for user, result in enumerate(results)]

    def _record_all(self, samples: int) -> list[Capture | None]:
        return [
            self._unless_lost(user, partial(receiver.capture, samples)) if isinstance(receiver, Terminal) else None
            for user, receiver in enumerate(self.receivers)
        ]

    def _prepare(self, states: Integers | None, talker: int | None) -> None:
        if states is None:
            self._give_turn(talker)
        else:
            self.surface.switch(states, meanwhile=[partial(self._give_turn, talker)])

    def _read_all(self) -> list[Reading | None]:
        return [
            self._unless_lost(user, receiver.read) if receiver and receiver.can_read else None
            for user, receiver in enumerate(self.receivers)
        ]

    def _give_turn(self, user: int | None) -> None:
        """To this user's terminal, or with None to the array. Everyone else is muted first."""
        if not self.config.radio.allow_transmit:
            return
        self._mute_terminals(but=user)
        if user is None:
            self.array.talk()
        else:
            self.array.mute()
            if terminal := self.terminals[user]:
                self._unless_lost(user, terminal.talk)

    def _mute_terminals(self, but: int | None = None) -> None:
        for user, terminal in enumerate(self.terminals):
            if terminal and user != but:
                self._unless_lost(user, terminal.mute)

    def _confirmed(
        self, measure: Callable[[], Result], users: Sequence[int], preview: Callable[[Result], object] | None = None
    ) -> Result:
        """A measurement counts only if the surface, the array and these users' terminals confirm it afterwards."""
        self._on_measure()
        for _ in range(_TRIES):
            result = measure()
            if self._nothing_changed(users, [partial(_tentatively, preview, result)] if preview else []):
                return result
        raise DeviceError(
            f"The surface or a radio lost its settings in {_TRIES} measurements in a row. Check their power."
        )

    def _nothing_changed(self, users: Sequence[int], meanwhile: Sequence[Work]) -> bool:
        verdicts: list[bool | None] = []  # None for a user who is lost

        def check_terminals() -> None:
            for user in users:
                if terminal := self.terminals[user]:
                    verdicts.append(self._unless_lost(user, terminal.check))

        kept = self.surface.check([*meanwhile, check_terminals, lambda: verdicts.append(self.array.check())])
        return kept and False not in verdicts

    def _unless_lost(self, user: int, step: Callable[[], Result]) -> Result | None:
        """One user's failed device does not end the service of the others, provided that it is off the air."""
        if user in self.lost:
            return None
        try:
            return step()
        except DeviceError as error:
            if len(self.lost) + 1 == len(self.receivers):
                raise
            self.lost[user] = str(error)
            if (terminal := self.terminals[user]) and not terminal.is_mute and self._carrier_remains():
                raise
            return None

    def _carrier_remains(self) -> bool:
        self._mute_terminals()
        self.array.mute()
        return bool(self.array.radios) and observe_capture(self.array.capture()).found


def _tentatively(preview: Callable[[Result], object], result: Result) -> None:
    """A measurement that turns out void may hold anything. A true error comes again from the one that counts."""
    with suppress(Exception):
        preview(result)
