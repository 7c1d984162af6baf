"""Bytes decoded as text."""

import codecs
import re
import string
import unicodedata

from bayesmort.data.reading.options import Log
from bayesmort.data.words import LANGUAGES
from bayesmort.errors import DataError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
# Other alphabets read as cp1252 give runs of accents, or signs in the middle of a word.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[a-zA-Z][¡-¬¯-³µ-¿][a-zA-Z]|[¡-¿][À-ÿ]{2}|\ufffd")


def decode(content: bytes, encoding: str | None, log: Log) -> str:
    """Decode a file by its mark, the user's option or its content, and tidy its characters."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_encoding(content, log)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise DataError(f"The file names the encoding {chosen}. Set the option encoding.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"Line {line} is not valid {chosen}. Correct it, or set the option encoding."
        ) from None
    log.facts["encoding"] = chosen.removesuffix("-sig") + " with a byte-order mark" * bool(marked)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 10:
        raise DataError("This is not a text file or a known format. Save it as CSV or xlsx.")
    return tidy_characters(text)


def tidy_characters(text: str) -> str:
    """Remove differences that cannot be seen, so that equal labels compare equal."""
    text = re.sub(r"\x1b\[[\d;]*m|[\x00\x1a\x1f\u200b\ufeff]", "", text)
    if text.isascii():
        return text
    text = re.sub(r"[\xa0\u2007\u2009\u202f]", " ", unicodedata.normalize("NFC", text))
    return re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), text).replace("\u2212", "-")


def _unmarked_encoding(content: bytes, log: Log) -> str:
    start = content[:2000]
    if start[1::2].count(0) > len(start) / 3:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 3:
        return "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    else:
        return "utf-8"
    sample = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", content[:5_000_000])))
    western = sample.decode("cp1252", errors="replace")
    if re.search(rb"[a-z]\xc3[\x80-\xbf]|\xc3[\x80-\xbf][a-z]", sample):
        raise DataError(
            f"The file is UTF-8, but line {line} is in another encoding. Type that line again, "
            "or save the file as UTF-8."
        )
    central = sample.decode("cp1250", errors="replace")
    fits = _fit(central, "cp1250"), _fit(western, "cp1252")
    is_central = (
        fits[0][1] > 0.9 and fits[0] > fits[1] and not re.search(r"[^\x00-\x7f]{5}", central)
    )
    if not is_central and _NOT_WESTERN.search(western):
        raise DataError(
            f"Line {line} is not UTF-8, and the file does not say which code page it uses. "
            f"Set the option encoding (it may be {_likely_page(sample)}), or save it as UTF-8."
        )
    page, region, text = (
        ("cp1250", "Central", central) if is_central else ("cp1252", "Western", western)
    )
    example = next((f", as in {word!r}" for word in text.split() if not word.isascii()), "")
    log.note(
        f"The file is not UTF-8 and was read as {region} European ({page}){example}. "
        "If names look wrong, set the option encoding.",
        warn=True,
    )
    return page


def _fit(text: str, page: str) -> tuple[int, float]:
    """Count the known words of a code page's best language, and the share that it could spell."""
    words = text.lower().split()[:20_000]
    accented = [word for word in words if not word.isascii()] or [""]
    fits = []
    for entries in LANGUAGES.values():
        if "alphabet" in entries and entries.get("code_page", "cp1252") == page:
            letters = set(entries["alphabet"] + string.ascii_lowercase)
            known = set(re.findall(r"\w+", " ".join(entries.values())))
            share = sum(set(word) <= letters for word in accented) / len(accented)
            fits.append((len(known.intersection(accented) - letters), share))
    return max(fits)


def _likely_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_WINDOWS_PAGES).best()
    return "cp1250 or cp1251" if best is None else best.encoding
