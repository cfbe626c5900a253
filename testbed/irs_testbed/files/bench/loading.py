"""From a file or a shipped name, and overrides, to a checked `Config`."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from irs_drivers.errors import InputError
from irs_testbed.files.bench.algorithms import ROLES
from irs_testbed.files.bench.checks import problems
from irs_testbed.files.bench.schema import FORMAT_VERSION, Config
from irs_testbed.files.bench.surface import ELEMENT_MAPS
from irs_testbed.files.bench.values import BEARING, POINT, Bearing
from irs_testbed.files.disk import writing
from irs_testbed.files.text import read_text

FILE_KEYS = (
    ("base_station", "positions"),
    ("base_station", "calibration"),
    ("surface", "cell"),
    ("surface", "cell_metal"),
    ("surface", "cell_empty"),
    ("surface", "survey"),
    ("sim", "channel"),
    ("sim", "cell"),
    ("sim", "element_map"),
    ("surface", "element_map"),
    ("surface", "server_key"),
    ("surface", "client_key"),
)
"""Keys that name a file. In a bench file it is relative to that file; in an override, to the caller."""

_EITHER_OR = {"surface.bits": ("cell", "cell_metal", "cell_empty"), "surface.cell": ("bits",)}
_ONLY_ONCE = "Each section and key stands only once. Put new lines into the section that is there, and delete the old."
_SYNTAX = (
    "Is it cut short? Text needs straight quotes, a decimal needs a point, and a Windows path needs 'single quotes'."
)


def shipped_benches() -> dict[str, Path]:
    package = Path(__file__).parents[2]
    # A wheel carries configs/ inside the package; an editable install finds it in the checkout.
    folder = package / "shipped" if (package / "shipped").is_dir() else package.parents[1] / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_bench(bench: str | Path) -> Path:
    if Path(bench).is_file():
        return Path(bench)
    shipped = shipped_benches()
    if (name := str(bench).strip().lower()) in shipped:
        return shipped[name]
    raise InputError(f"{bench} is neither a file nor a shipped bench ({', '.join(shipped)}).")


def load_config(bench: str | Path | Config = "paper", overrides: Mapping[str, Any] | None = None) -> Config:
    """`overrides` maps "section.key" to a value; None puts the key back to its default."""
    try:
        return _load(bench, overrides)
    except RecursionError:
        raise InputError("The bench file or an override is nested too deeply.") from None


def _load(bench: str | Path | Config, overrides: Mapping[str, Any] | None) -> Config:
    if isinstance(bench, Config):
        data, source = bench.model_dump(exclude_none=True, exclude_unset=True), bench.name or "The bench"
    else:
        path = find_bench(bench)
        data, source = _read(path), str(bench)
        data.setdefault("name", path.stem)
        _anchor_files(data, path.parent)
    for key, value in flattened(overrides or {}):
        _override(data, key, value)
    _anchor_files(data, Path.cwd())
    version = data.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{source} has format_version {version}, from a later irs-testbed. Upgrade to open it.")
    try:
        config = Config.model_validate(data)
        found = problems(config)
    except ValidationError as error:
        found = list(dict.fromkeys(_explain(each) for each in error.errors()))
    if found:
        count = "a problem" if len(found) == 1 else f"{len(found)} problems"
        raise InputError(f"{source} has {count}:" + "".join(f"\n  {line}" for line in found))
    return config


def unchecked(bench: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The file's keys as they stand, for silencing: no other mistake may keep a transmitter on the air."""
    data = _read(find_bench(bench))
    for key, value in flattened(overrides):
        _override(data, key, value)
    return data


def radio_addresses(bench: str, overrides: Mapping[str, Any]) -> list[str]:
    """Of the array and every terminal, read without checking the rest of the file."""
    data = unchecked(bench, overrides)
    named = [_table(data, "base_station").get("radios"), *(user.get("radio") for user in user_tables(data))]
    listed = [each for value in named for each in (value if isinstance(value, list) else [value])]
    addresses = [each.strip() for each in listed if isinstance(each, str) and each.strip()]
    if not addresses and not any(meter.get("address") for meter in meter_tables(data)):
        load_config(bench, overrides)  # a misspelt key must not pass for a bench without radios
    return list(dict.fromkeys(addresses))


def user_tables(data: dict[str, Any]) -> list[dict[str, Any]]:
    """`[user]` and each of `[[users]]`, from keys that have not been checked."""
    listed = data["users"] if isinstance(data.get("users"), list) else []
    return [each for each in [data.get("user"), *listed] if isinstance(each, dict)]


def meter_tables(data: dict[str, Any]) -> list[dict[str, Any]]:
    return [meter for owner in [data, *user_tables(data)] if (meter := _table(owner, "meter"))]


def _table(data: dict[str, Any], name: str) -> dict[str, Any]:
    return data[name] if isinstance(data.get(name), dict) else {}


def named_files(config: Config) -> list[Path]:
    values = [getattr(getattr(config, section), key) for section, key in FILE_KEYS]
    return [Path(name) for value in values if value for name in (value if isinstance(value, list) else [value])]


def copy_bench(bench: str, destination: Path) -> list[Path]:
    """The file with its comments, and the tables that lie beside it. Nothing is overwritten."""
    if str(destination).lower() in shipped_benches():
        raise InputError(
            f"A file named {destination} would hide that shipped bench. Write: init FILE --from {destination}"
        )
    source = find_bench(bench)
    config, copies = load_config(source), {destination: source}
    for table in named_files(config):
        if table.parent == source.parent.absolute() and table.is_file():
            copies[destination.parent / table.name] = table
    for target, original in copies.items():
        if target.exists() and (target == destination or target.read_bytes() != original.read_bytes()):
            raise InputError(f"{target} exists already. Choose another name, or move it away.")
    with writing(destination):
        for target, original in copies.items():
            target.write_bytes(original.read_bytes())
    return list(copies)


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Each is section.key=VALUE, with a TOML value or a bare word. No value puts back the default."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"Expected section.key=VALUE, got {setting!r}.")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text.strip() or None
        except RecursionError:
            raise InputError(f"The value of {key.strip()} is nested too deeply.") from None
    return overrides


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return _fold_case(tomllib.loads(text), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        is_repeated = "twice" in str(error) or "overwrite" in str(error)
        raise InputError(f"{path} is not valid TOML: {error}. {_ONLY_ONCE if is_repeated else _SYNTAX}") from None


def _fold_case(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_fold_case(each, path) for each in value]
    if not isinstance(value, dict):
        return value
    folded = {key.strip().lower(): _fold_case(each, path) for key, each in value.items()}
    if len(folded) < len(value):
        raise InputError(f"{path} gives a key twice, in different letter case, among: {', '.join(value)}.")
    return folded


def _anchor_files(data: dict[str, Any], folder: Path) -> None:
    def anchored(key: str, name: Any) -> Any:
        if isinstance(name, list):
            return [anchored(key, each) for each in name]
        if not isinstance(name, str):
            return name
        if key == "element_map" and name.strip().lower() in ELEMENT_MAPS:
            return name.strip().lower()
        return str(folder.absolute() / Path(name.strip().replace("\\", "/")).expanduser())

    for section, key in FILE_KEYS:
        if key in (table := _table(data, section)):
            table[key] = anchored(key, table[key])
    may_be_code = [(_table(data, "surface"), "protocol"), *((_table(data, "method"), key) for key in ROLES)]
    for table, key in [*may_be_code, *((meter, "function") for meter in meter_tables(data))]:
        if ".py:" in (code := str(table.get(key))):
            table[key] = str(folder.absolute() / code.strip())


def flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each key in full, as "section.key", also where it was given as a dictionary within its section."""
    if not isinstance(overrides, Mapping):
        raise InputError('Overrides are a dictionary, such as {"surface.bits": 1}.')
    for key, value in overrides.items():
        if isinstance(value, Mapping) and key.lower().split(".")[-1] != "position_m":
            yield from flattened({f"{key}.{inner}": each for inner, each in value.items()})
        else:
            yield key, value


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.lower().split(".")
    if key.lower() == "user.range_m":
        _table(data, "sim").pop("range_error", None)  # which would put a range of its own in its place
    table = _section(data, sections, key)
    if value is None:
        sections = [section for section in sections if not section.isdecimal()]
        if name not in _keys_at(sections):
            raise InputError(f"Cannot reset {key}: unknown key.{_suggest(name, sections)}")
        table.pop(name, None)
    else:
        for other in _EITHER_OR.get(key.lower(), ()):
            table.pop(other, None)
        table[name] = _plain(value)


def _section(data: Any, sections: list[str], key: str) -> dict[str, Any]:
    """A number picks one of a list, as in users.1.priority."""
    for section in sections:
        if isinstance(data, dict):
            data = data.setdefault(section, {})
        elif isinstance(data, list) and section.isdecimal() and int(section) < len(data):
            data = data[int(section)]
        else:
            raise InputError(f"Cannot set {key}: there is no section {section}. The entries of a list count from 0.")
    if not isinstance(data, dict):
        raise InputError(f"Cannot set {key}: {sections[-1]} is not a section.")
    return data


def _plain(value: Any) -> Any:
    """Scripts pass tuples, paths and NumPy values; the schema wants what TOML would give."""
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _explain(error: Any) -> str:
    path = [part for part in error["loc"] if part not in (POINT, BEARING, "str") and "[" not in str(part)]
    names = [part for part in path if isinstance(part, str)]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    if error["type"] == "extra_forbidden" and BEARING in error["loc"]:
        return f"{key}: unknown key. A place from the surface has {', '.join(Bearing.model_fields)}."
    if error["type"] == "extra_forbidden":
        return f"{key}: unknown key.{_suggest(names[-1], names[:-1])}"
    if error["type"] == "missing":
        return f"{key}: missing, and it has no default."
    return f"{key}: {error['msg'].replace('Input should', 'should')}; got {repr(error['input'])[:60]}."


def _keys_at(sections: list[str]) -> list[str]:
    model: Any = Config
    for section in sections:
        annotation = model.model_fields[section].annotation if section in model.model_fields else None
        model = next(iter(get_args(annotation)), annotation)
        if not (isinstance(model, type) and issubclass(model, BaseModel)):
            return []
    return list(model.model_fields)


def _suggest(name: str, sections: list[str]) -> str:
    here = _keys_at(sections)
    homes = [section for section in _keys_at([]) if section != "users" and name in _keys_at([section])]
    elsewhere = [f"{section}.{name}" for section in homes if section != "sim" or len(homes) == 1]
    near = elsewhere or difflib.get_close_matches(name, here, 1) or [key for key in here if key.startswith(name)]
    return f" Did you mean {' or '.join(near)}?" if near else f" The keys here are: {', '.join(here)}."
