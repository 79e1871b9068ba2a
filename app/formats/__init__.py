"""How an answer is written, and which way the caller asked for."""

from collections.abc import Sequence
from functools import lru_cache
from urllib.parse import parse_qsl

from app.problems import Problem
from sampling.errors import quoted
from sampling.suggestions import nearest

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "jsonl": "application/x-ndjson",
    "npy": "application/x-npy",
    "arrow": "application/vnd.apache.arrow.stream",
    "png": "image/png",
    "svg": "image/svg+xml",
}
PLOTS = ("png", "svg")
_BY_MEDIA_TYPE = {media_type: name for name, media_type in MEDIA_TYPES.items()} | {
    "application/jsonl": "jsonl",
    "application/jsonlines": "jsonl",
    "application/x-jsonlines": "jsonl",
    "application/octet-stream": "npy",
    "image/*": "png",
    "application/*": "json",
    "*/*": "json",
}


@lru_cache(maxsize=64)
def negotiate(query: bytes, accept: str, offered: Sequence[str]) -> str:
    """`?format=` wins over `Accept`, and JSON is the answer to any `Accept` that names nothing we have."""
    chosen = None
    for name, value in parse_qsl(query.decode("latin-1"), keep_blank_values=True):
        if name != "format":
            raise Problem("invalid_request", f"Unknown query parameter {quoted(name)}. The only one is 'format'.")
        if (chosen := value.lower()) not in offered:
            detail = (
                f"This route has no format {quoted(value)}.{nearest(value, offered)} Formats: {', '.join(offered)}."
            )
            raise Problem("invalid_request", detail)
    ranked = [(0.0, False, "json")]
    for entry in accept.lower().split(","):
        media_type, *options = (part.strip() for part in entry.split(";"))
        try:
            quality = next((float(option[2:]) for option in options if option.startswith("q=")), 1.0)
        except ValueError:
            continue
        if _BY_MEDIA_TYPE.get(media_type) in offered and quality > 0:
            ranked.append((quality, "*" not in media_type, _BY_MEDIA_TYPE[media_type]))
    return chosen or max(ranked, key=lambda rank: rank[:2])[2]
