"""Explain a line that is not valid TOML, and say how to write it."""

import re
from pathlib import Path
from tomllib import TOMLDecodeError

from tailrace.errors import InputError, format_location

# Patterns of values that TOML does not accept, each with its advice. The first that fits is used.
VALUE_ADVICE = {
    r"": "the value is missing",
    r"(?i)true|false|yes|no|sim|não|nao": "write true or false, in lower case",
    r".*[\u2018-\u201f].*": 'write straight quotes ("), not curved ones',
    r'".*\\.*"': "write a path with /, or between single quotes",
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b.*": (
        "write a date as 2025-01-31, and a time as 2025-01-31T08:00:00"
    ),
    r"""["'][^"']*""": "the closing quote is missing",
    r"""["'][^"']*["']\s*,.*""": "write a list between square brackets",
    r"""\[.*,\s*[^\W\d].*|\[\s*[^\W\d].*""": "write each text of the list between quotes",
}


def explain_syntax_error(path: Path, text: str, error: TOMLDecodeError) -> InputError:
    """Return the parser's error with its line, and with advice if the mistake is a common one."""
    cause, _, place = str(error).partition(" (at ")
    lines, found = text.rstrip().split("\n"), re.match(r"line (\d+)", place)
    if not found and cause.startswith("Unclosed"):  # Where it began is not known.
        return InputError(f"{path}: {error}")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = re.sub(r"""\s+#[^"']*$""", "", lines[number - 1]).strip()
    advice = _advice(line, cause) or f"this is not valid TOML: {error}"
    return InputError(f"{format_location(path, number)}: {line}: {advice}")


def number_advice(text: str) -> str | None:
    """Return how to write a number that has a decimal comma or separators of thousands."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        decimal, whole = text.replace(",", "."), text.replace(",", "")
        return f"write {decimal} with a point, or {whole} with no separator"
    if re.fullmatch(r"[-+]?(\d+|\d{1,3}([. ]\d{3})+),\d+", text):
        return f"write {re.sub('[. ]', '', text).replace(',', '.')} with a point"
    if re.fullmatch(r"[-+]?\d{1,3}(([, ]\d{3})+(\.\d+)?|(\.\d{3}){2,})", text):
        separator = r"\." if text.count(".") > 1 else "[, ]"
        return f"write {re.sub(separator, '', text)} with no separator"
    if re.fullmatch(r"[-+]?\.\d+", text):
        return f"write {text.replace('.', '0.')} with a digit before the point"
    return None


def _advice(line: str, cause: str) -> str | None:
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        return "this is given twice"
    key, equals, value = (part.strip() for part in line.partition("="))
    if cause.startswith(("Expected ']'", "Invalid initial character")) and line.startswith("["):
        return 'write a table as [plant.lake], and a name with spaces or accents as [plant."A B"]'
    if not equals:
        return "write it as key = value" if cause.startswith("Expected '='") else None
    if cause.startswith(("Expected '='", "Invalid statement")):
        return "a key with spaces or accents must be between quotes"
    if advice := number_advice(value):
        return advice
    for pattern, advice in VALUE_ADVICE.items():
        if re.fullmatch(pattern, value):
            return advice
    if re.fullmatch(r"[-+]?[\d.,]+\s*(%|[^\W\d].*)", value):
        return f'write a number with no unit, or a text between quotes: {key} = "{value}"'
    return f'write a text between quotes: {key} = "{value}"' if value[0].isalpha() else None
