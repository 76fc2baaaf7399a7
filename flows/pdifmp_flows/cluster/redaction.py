"""Take secrets out of other programs' output, before it reaches a terminal or Prefect's log."""

import os
import re

_HIDDEN = "***"
_SECRET_NAME = r"\w*(?:secret|token|passw|credential|auth_string|api_?key|access_?key|jwt)\w*"
_ASSIGNMENT = re.compile(rf"""\b({_SECRET_NAME})=("[^"\n]*"|'[^'\n]*'|\S+)""", re.IGNORECASE)
_IN_AN_ADDRESS = re.compile(r"(?<=://)[^/\s@]+(?=@)")
_PRIVATE_KEY = re.compile(r"-----BEGIN [A-Z ]*PRIVATE KEY.*?(?:PRIVATE KEY-----|\Z)", re.DOTALL)
_SHORTEST = 6  # hiding a value such as "1" wherever it occurs would garble the text


def redacted(text: str, script: str = "") -> str:
    """Secrets are known by their form, or by their names in the environment and in `script`."""
    named = [*os.environ.items(), *_ASSIGNMENT.findall(script)]
    values = {v.strip("'\"") for name, v in named if re.fullmatch(_SECRET_NAME, name, re.I)}
    for value in sorted(values, key=len, reverse=True):
        if len(value) >= _SHORTEST:
            text = text.replace(value, _HIDDEN)
    text = _ASSIGNMENT.sub(rf"\1={_HIDDEN}", text)
    return _IN_AN_ADDRESS.sub(_HIDDEN, _PRIVATE_KEY.sub(_HIDDEN, text))
