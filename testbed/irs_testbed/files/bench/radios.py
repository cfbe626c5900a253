"""Which kind each of a bench's radios is, and whether it could do what the bench file asks."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

from irs_drivers.errors import InputError
from irs_drivers.kinds import RADIO_KINDS, RadioKind, kind_of
from irs_drivers.limits import RadioLimits
from irs_testbed.files.bench.schema import Config
from irs_testbed.method.model import Array


def named_radios(config: Config) -> list[tuple[str, str]]:
    """Each address, after its key."""
    named = [("base_station.radios", address) for address in config.base_station.radios]
    users = enumerate(config.every_user)
    return named + [(f"{config.user_key(number)}.radio", user.radio) for number, user in users if user.radio]


def kind_at(config: Config, address: str | None = None) -> RadioKind:
    """A radio without an address is like the first that has one, or else of `radio.kind`."""
    for each in filter(None, [address, *(named for _, named in named_radios(config))]):
        with suppress(InputError):  # which `address_problems` reports
            return kind_of(each)
    return RADIO_KINDS[config.radio.kind]


def array_kinds(config: Config) -> list[RadioKind]:
    return list(dict.fromkeys(kind_at(config, address) for address in config.base_station.radios or [""]))


def bench_kinds(config: Config) -> list[RadioKind]:
    """Of the array and of every terminal."""
    return list(dict.fromkeys([*array_kinds(config), *(kind_at(config, user.radio) for user in config.every_user)]))


def address_problems(config: Config) -> Iterator[str]:
    sound = []
    for key, address in named_radios(config):
        try:
            sound.append((kind_of(address), address))
        except InputError as error:
            yield f"{key}: {error}"
    for (kind, first), (other, second) in combinations(sound, 2):
        if kind is other and kind.may_coincide(first, second):
            yield (
                "base_station.radios: each radio, and each user's, needs an address of its own; "
                f"{first} and {second} may be one radio."
            )
            return


def setting_problems(config: Config) -> Iterator[str]:
    """A simulated radio has its kind's rates and gains too, so that the bench can become real."""
    radio = config.radio
    for limits in _limits(bench_kinds(config)):
        yield from _outside("radio.sample_rate_hz", radio.sample_rate_hz, limits.sample_rate_hz, limits)
        for key, gain_db in (("radio.tx_gain_db", radio.tx_gain_db), ("radio.max_tx_gain_db", radio.max_tx_gain_db)):
            yield from _outside(key, gain_db, limits.tx_gain_db, limits)
            if gain_db % limits.tx_step_db:
                yield f"{key}: should be a multiple of {limits.tx_step_db:g} for {limits.radio}; got {gain_db:g}."
    for limits in _limits(array_kinds(config)):
        yield from _outside("radio.rx_gain_db", radio.rx_gain_db, limits.rx_gain_db, limits)
    for number, user in enumerate(config.every_user):
        for limits in _limits([kind_at(config, user.radio)]):
            for key in ("rx_gain_db", "full_scale_gain_db"):
                yield from _outside(f"{config.user_key(number)}.{key}", getattr(user, key), limits.rx_gain_db, limits)


def beyond_radios(config: Config, array: Array) -> Iterator[str]:
    """Why real radios could not form this bench, although simulated ones can."""
    for limits in _limits(array_kinds(config)):
        if (needed := len(array.channels[0])) > limits.channels:
            yield (
                f"base_station.wiring: {limits.radio} has {limits.channels} coherent channels, not {needed}. "
                'Use "reference" or "pairs".'
            )
    for limits in _limits(bench_kinds(config)):
        low_hz, high_hz = limits.carrier_hz
        if not low_hz <= config.carrier_hz <= high_hz:
            yield f"carrier_hz: {limits.radio} tunes from {low_hz / 1e6:g} MHz to {high_hz / 1e9:g} GHz."


def _limits(kinds: list[RadioKind]) -> list[RadioLimits]:
    return [kind.limits for kind in kinds if kind.limits]


def _outside(key: str, value: float | None, span: tuple[float, float], limits: RadioLimits) -> Iterator[str]:
    low, high = span
    if value is not None and not low <= value <= high:
        yield f"{key}: should be from {low:.10g} to {high:.10g} for {limits.radio}; got {value:.10g}."
