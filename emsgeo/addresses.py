"""Keep the passwords and tokens of URLs out of messages and results, which get passed on."""

import re
from urllib.parse import urlsplit


def public_address(url: str) -> str:
    """The address without a password or a query. A file's path stays as it is."""
    if "://" not in url:
        return url
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def with_public_addresses(text: str) -> str:
    """The same for each address in a text.

    >>> with_public_addresses('times={source="https://me:pw@example.org/t.csv?key=1",site="a"}')
    'times={source="https://example.org/t.csv",site="a"}'
    """
    return re.sub(r"""(?i)https?://[^\s"']+""", lambda found: public_address(found[0]), text)
