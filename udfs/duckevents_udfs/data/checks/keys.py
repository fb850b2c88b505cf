"""Checks of keys: spellings that only look alike, and the key that stands for nobody."""

import re
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.data.checks.findings import Findings
from duckevents_udfs.data.checks.survey import Found, Survey
from duckevents_udfs.data.table import is_text

# Spaces at an end or doubled, any other kind of space, invisible marks, and accents apart from their letters.
_ODD = r"^ | $|  |[\t\r\n\x{a0}\x{ad}\x{300}-\x{36f}\x{2000}-\x{200f}\x{202f}\x{2060}\x{3000}\x{feff}]"
_INVISIBLE = re.compile("[\xad\u200b-\u200f\u2060\ufeff]")
_NOBODY = ("", "-", "-1", "(not set)", "anonymous", "guest", "n/a", "nan", "none", "null", "undefined", "unknown")
_FEWEST_CLICKS = 10


def similar_keys(findings: Findings) -> None:
    """Two series whose keys differ only in what cannot be seen. They are most likely one."""
    for name in findings.keys[0] if findings.keys else ():
        keys = pa.chunked_array([_plain(batch[name]) for batch in findings.keys])
        if message := describe_twins(name, keys):
            findings.add("similar_keys", message, series=0)


def describe_twins(name: str, keys: pa.Array | pa.ChunkedArray) -> str | None:
    """A warning about two of the keys of column `name` that look the same, if there are any."""
    if not is_text(keys.type):
        return None
    odd = sorted(keys.filter(pc.match_substring_regex(keys, _ODD)).unique().to_pylist())
    if not odd:
        return None
    tidied = [_tidy(key) for key in odd]
    spellings = {key: key for key in keys.filter(pc.is_in(keys, pa.array(tidied, keys.type))).to_pylist()}
    for key, tidy in zip(odd, tidied, strict=True):
        if (other := spellings.setdefault(tidy, key)) != key:
            return (
                f'column "{name}" has both {other!a} and {key!a}, which differ only in spaces or invisible '
                f"characters, and count as two. To join them, use "
                rf"""trim(regexp_replace(nfc_normalize("{name}"), '[\pZ\pC]+', ' ', 'g'))."""
            )
    return None


def _tidy(key: str) -> str:
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", key)).split())


def _plain(keys: pa.Array) -> pa.Array:
    return keys.dictionary_decode() if pa.types.is_dictionary(keys.type) else keys


def anonymous_user(survey: Survey) -> Found:
    """The clicks with no user. They are many people, but would be taken for one who never leaves."""
    busy = survey.lines.series[survey.sizes >= _FEWEST_CLICKS]
    for name, column in survey.batch.keys.items():
        keys = _plain(column.take(busy))
        nobody = keys.is_null(nan_is_null=True)
        if is_text(keys.type):
            nobody = pc.or_kleene(nobody, pc.is_in(pc.ascii_lower(keys), pa.array(_NOBODY, keys.type)))
        elif pa.types.is_signed_integer(keys.type):
            nobody = pc.or_kleene(nobody, pc.equal(keys, -1))
        # A column that is NULL throughout tells nobody apart.
        if (place := pc.index(nobody, True).as_py()) < 0 or (len(column) == column.null_count > 1):
            continue
        key = keys[place].as_py()
        shown = "NULL" if key is None else f"'{key}'"
        condition = "IS NOT NULL" if key is None else f"<> {shown}"
        yield (
            None,
            f'the clicks whose "{name}" is {shown} were taken for those of one person. Give them a key of their own, '
            f'such as a cookie, or filter with WHERE "{name}" {condition}.',
        )
