"""The apostrophe that marks a cell as plain text: when the writer adds it, and when the readers take it off.

A spreadsheet would run text that starts like a formula, and our own readers would trim or renumber some other text.
Both get an apostrophe in front, so that whatever is written reads back unchanged.
"""

import pyarrow as pa
import pyarrow.compute as pc

WRITER_KEY = b"nanoatlas"  # in the metadata of the binary tables that we write, whose text needs no guards

ROUNDED_NUMBER = r"[0-9]([.,][0-9]+[eE]\+?|[eE]\+)[0-9]+"  # such as 7.2E+17
INTEGER_AS_FLOAT = r"-?[0-9]+[.,]0+"

_BLANK = r"[\s\pZ\x{0b}\x{1c}-\x{1f}\x{85}]"
_FRAGILE = rf"(?s:[-=+@].*|{_BLANK}.*|.*{_BLANK})|{ROUNDED_NUMBER}|{INTEGER_AS_FLOAT}"
_GUARDED = rf"^'+({_FRAGILE}|[0-9]+|(?i:na|<na>|n/a|#n/a|nan|none|null))$"
_NEGATIVE_INTEGER = r"^-[0-9]+$"
_PADDED_GUARDED_DIGITS = r"^\s*('[0-9]+)\s*$"
_DIGITS_AS_FORMULA = r'^="([0-9]+)"$'


def with_guards(text: pa.Array) -> pa.Array:
    """Return the text with an apostrophe before each cell that would not survive without one."""
    needs_guard = pc.match_substring_regex(text, f"^({_FRAGILE})$|{_GUARDED}")
    if not pc.any(needs_guard).as_py():
        return text
    needs_guard = pc.and_not(needs_guard, pc.match_substring_regex(text, _NEGATIVE_INTEGER))
    return pc.if_else(needs_guard, pc.binary_join_element_wise("'", text, ""), text)


def is_guarded(text: pa.Array) -> pa.Array:
    return pc.match_substring_regex(text, _GUARDED)


def without_guards(text: pa.Array) -> pa.Array:
    """Return each guarded cell exactly as it was meant, and the others without surrounding blanks."""
    plain = pc.utf8_trim_whitespace(text)
    if pc.any(pc.starts_with(plain, '="')).as_py():
        plain = pc.replace_substring_regex(plain, _DIGITS_AS_FORMULA, r"\1")
    if not pc.any(pc.starts_with(plain, "'")).as_py():
        return plain
    text = pc.utf8_ltrim_whitespace(pc.replace_substring_regex(text, _PADDED_GUARDED_DIGITS, r"\1"))
    return pc.if_else(is_guarded(text), pc.utf8_slice_codeunits(text, 1), plain)
