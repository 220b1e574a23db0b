"""Telling the code page of a text that is not Unicode.

A file of numbers has too few letters for statistics to tell Western code pages apart, so the text
is taken as Windows-1252 unless it would then be gibberish. Only then is charset-normalizer asked.
"""

import re

# Names for people, by Python's. Of equally likely ones, the first is taken.
_CODE_PAGES = {
    **{"cp932": "Shift-JIS", "cp949": "EUC-KR", "gb18030": "GB 18030", "big5": "Big5"},
    **{"cp1251": "Windows-1251", "cp1253": "Windows-1253", "cp1250": "Windows-1250"},
    **{"euc_jp": "EUC-JP", "cp1255": "Windows-1255", "cp1256": "Windows-1256"},
}
# Four different bytes above ASCII in a row, or bytes that Western text has no use for.
_OTHER_SCRIPT = re.compile(rb"([\x80-\xff])(?!\1)[\x80-\xff]{3}|[\x81\x83\x8d\x8f\x90]")
# In Windows-1252 these are signs such as ¿ and ³, which do not stand inside a word.
_CENTRAL_EUROPEAN = re.compile(rb"[A-Za-z][\xb3\xb9\xbe\xbf][a-z]")
# Most pairs of bytes mean something in each of these, but real text seldom has such characters.
_UNLIKELY = {"cp932": "[\uff61-\uff9f\ue000-\uf8ff]", "cp949": "[\u4e00-\u9fff\uf900-\ufaff]"}
_STRAY_BYTES = "[\udc80-\udcff]+"
_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 20, 200


def decode_code_page(data: bytes) -> tuple[str, str]:
    """The name of the likeliest code page, and the text."""
    lines = dict.fromkeys(line for line in data[:_SAMPLE_BYTES].splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:_SAMPLE_LINES])
    if _is_mostly_utf8(sample):
        text = data.decode("utf-8", "surrogateescape")
        return "UTF-8 and Windows-1252", re.sub(_STRAY_BYTES, _as_western, text)
    for encoding in [*_likely_encodings(sample), "cp1252"]:
        try:
            return _CODE_PAGES.get(encoding, "Windows-1252"), data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return "Windows-1252", data.decode("latin-1")


def _is_mostly_utf8(sample: bytes) -> bool:
    """As a file is that was edited with another program than the one that wrote it."""
    text = sample.decode("utf-8", "surrogateescape")
    return len(re.findall("[\xa0-\xff€]", text)) >= len("".join(re.findall(_STRAY_BYTES, text))) > 0


def _as_western(found: re.Match[str]) -> str:
    return found[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _likely_encodings(sample: bytes) -> list[str]:
    if not _OTHER_SCRIPT.search(sample):
        return ["cp1250"] if _CENTRAL_EUROPEAN.search(sample) else []
    from charset_normalizer import from_bytes

    ranks = {}
    for place, encoding in enumerate(_CODE_PAGES):
        if match := from_bytes(sample, cp_isolation=[encoding]).best():
            unlikely = encoding in _UNLIKELY and bool(re.search(_UNLIKELY[encoding], str(match)))
            ranks[encoding] = (unlikely, round(match.chaos, 2), -round(match.coherence, 1), place)
    return sorted(ranks, key=ranks.__getitem__)
