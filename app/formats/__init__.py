"""How an answer is written."""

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
