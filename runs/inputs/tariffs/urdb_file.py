"""Finding one rate in a JSON file of the US Utility Rate Database (URDB).

The API and a rate's web page name fields in lower case, and the download of the whole database has
shorter names in mixed case. Both are brought to the API's names.

The whole database is slow to parse, and each variant of a sweep asks for it again. So a file's
rates are kept for as long as its text stays the same.
"""

import json
import pickle
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.text_files import read_text

Fields = dict[str, Any]

_API_NAMES = {
    "_id": "label",
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
}
_EMPTY: tuple[Any, ...] = (None, "", [], {})
_LISTED = 5


def api_name(field: str) -> str:
    name = field.strip().lower()
    return _API_NAMES.get(name, name)


class Rate(NamedTuple):
    fields: Fields  # those that have a value
    blank: frozenset[str]  # those that are null or empty


class RateFile:
    def __init__(self, text: str) -> None:
        self.checksum = hash(text)
        # Packed, rates take a fraction of the memory, and no caller can change them.
        self._packed: list[bytes] = []
        self._titles: list[str] = []
        self._names: list[str] = []
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, written in enumerate(_rates_in(_parsed(text))):
            fields = _with_api_names(written)
            blank = frozenset(map(api_name, written)).difference(fields)
            try:
                self._packed.append(pickle.dumps(Rate(fields, blank)))
            except RecursionError:
                raise InputError("it is nested too deeply to be a rate") from None
            self._titles.append(title_of(fields))
            self._names += (names := [str(fields[k]) for k in ("name", "label") if k in fields])
            for name in {name.strip().casefold() for name in names}:
                self._places[name].append(place)

    def rate(self, wanted: str | None) -> Rate:
        """The only one, or that with the `wanted` label or name."""
        if wanted is None:
            places = list(range(len(self._packed)))
        elif not (places := self._places.get(wanted.strip().casefold(), [])):
            raise InputError(f"it has no rate {wanted!r}; {suggest(wanted, self._names)}")
        if len(places) > 1:
            listed = ", ".join(self._titles[place] for place in places[:_LISTED])
            named, key = (
                ("", "name or label") if wanted is None else (f" named {wanted!r}", "label")
            )
            raise InputError(
                f"it has {len(places)} rates{named}; set rate to the {key} of one: {listed}"
                + ", ..." * (len(places) > _LISTED)
            )
        rate: Rate = pickle.loads(self._packed[places[0]])
        return rate


_opened: dict[Path, RateFile] = {}


def open_rates(path: Path) -> RateFile:
    """The text is read each time, as an edit need not change a file's size or time."""
    text, path = read_text(path), path.resolve()
    if path not in _opened or _opened[path].checksum != hash(text):
        _opened[path] = RateFile(text)
    return _opened[path]


def title_of(rate: Fields) -> str:
    name = repr(rate["name"]) if "name" in rate else "a rate with no name"
    return f"{name} (label {rate['label']})" if "label" in rate else name


def _parsed(text: str) -> Any:
    try:
        document = json.loads(text)
        # A script that saves the API's answer as JSON puts all of it in one string.
        return json.loads(document) if isinstance(document, str) else document
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"not valid JSON: {error}; a tariff's file is a rate of the US Utility Rate Database, "
            "and a series of prices goes in buy_price = { file = ... }"
        ) from None


def _rates_in(document: Any) -> list[Fields]:
    if isinstance(document, dict):
        fields = _with_api_names(document)
        if error := fields.get("error") or fields.get("errors"):
            raise InputError(f"it holds no rate, but this error from the database: {error}")
        document = fields.get("items", []) if "items" in map(api_name, document) else document
    rates = document if isinstance(document, list) else [document]
    if not (rates and all(isinstance(rate, dict) for rate in rates)):
        raise InputError("it holds no rate of the US Utility Rate Database")
    return rates


def _with_api_names(rate: Fields) -> Fields:
    fields = {api_name(key): value for key, value in rate.items() if value not in _EMPTY}
    if isinstance(label := fields.get("label"), dict):
        fields["label"] = label.get("$oid", "")
    return fields
