"""The names of environment variables: which protect a server, and which setting a near miss was meant for."""

import difflib
import re
import unicodedata
from collections.abc import Collection

from footlights.lists import visible

PREFIX = "FOOTLIGHTS_"
ADK_TOKEN = "ADK_API_TOKEN"
_AUTHENTICATES = re.compile(rf"{PREFIX}(API_KEYS|JWT_SECRET|JWT_JWKS_URL|PROXY_HEADER)|{ADK_TOKEN}")
_PROTECTS = re.compile(rf"{PREFIX}(JWT_\w+|TRUSTED_PROXIES|MAX_\w+|\w*RATE_\w+|RETENTION_DAYS)")
_PLACEHOLDER = re.compile(r"\$[A-Z][A-Z0-9_]*|\$env:\w+|\$\{.+\}|\$\(.+\)|%[A-Za-z_]\w+%|\{\{.+\}\}")
_SHORT_FORMS = {"KEY": "API_KEYS", "KEYS": "API_KEYS", "SECRET": "JWT_SECRET", "JWKS_URI": "JWT_JWKS_URL"}


def authenticates(name: str) -> bool:
    """Whether the variable turns authentication on."""
    return bool(_AUTHENTICATES.fullmatch(name))


def protects(name: str) -> bool:
    """Whether a server would allow more without the variable than with it."""
    return authenticates(name) or bool(_PROTECTS.fullmatch(name))


def is_placeholder(secret: str) -> bool:
    """Whether this is a reference that nothing has expanded, such as `$KEY`, which anyone could guess."""
    return bool(_PLACEHOLDER.fullmatch(secret))


def plain(text: str) -> str:
    """In capitals, and without what the eye cannot see."""
    return re.sub("[\0\u200c\u200d]", "", unicodedata.normalize("NFKC", visible(text))).upper()


def meant(name: str, settings: Collection[str]) -> str | None:
    """The variable that a name is or nearly is. `settings` are the variables, without their prefix."""
    parts = re.search(r"(FO\w{5,9}?)[_.-]+([\w.-]+)", plain(name).replace("FOOT_", "FOOT"))
    if not (parts and difflib.get_close_matches(parts[1], ["FOOTLIGHTS"], cutoff=0.8)):
        return None
    if name[:1].isalnum() and not plain(name).startswith("FO") and name.isidentifier():
        return None  # Such as NEXT_PUBLIC_FOOTLIGHTS_API_KEY, which is another program's.
    rest = re.sub("[.-]", "_", parts[2])
    close = difflib.get_close_matches(_SHORT_FORMS.get(rest, rest), settings, n=1, cutoff=0.8)
    return PREFIX + close[0] if close else None
