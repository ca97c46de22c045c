"""From the bytes of a text file to plain letters."""

import codecs
import re
import unicodedata

_REPLACED = {ord("−"): "-", 0xFEFF: "", 0x200B: ""}


def looks_like_text(head: bytes) -> bool:
    """Whether a file that starts like this can be text."""
    text = decode(head)
    # Faint 16-bit pixels pass for UTF-16 without its mark.
    pixels = b"\0" in head[:2] and 10 * len(text.encode("ascii", "ignore")) < 9 * len(text)
    return not (pixels or re.search(r"[\x00-\x08\x0e-\x19]", text))


def decode(data: bytes) -> str:
    """In whichever encoding it was saved."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    for zeros, encoding in ((data[1:64:2], "utf-16-le"), (data[0:64:2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) > 0:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")  # digits are the same in every code page


def tidied(text: str) -> str:
    """With ordinary digits, signs, spaces and line ends."""
    if not text.isascii():  # letter by letter, since normalising a long run of accents takes quadratic time
        plain = {ord(letter): unicodedata.normalize("NFKC", letter) for letter in set(text)}
        text = text.translate(plain | _REPLACED)
    text = re.sub(r"[^\S \t\r\n]", " ", text.replace("\x1a", ""))  # such as a form feed
    return re.sub(r"\r++\n?", "\n", text)
