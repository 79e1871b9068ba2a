"""A filter's whole state as text. It holds only numbers, at fixed places, so reading one runs nothing.

The layout of each version is frozen, and documented in docs/filter.md.
"""

import base64
import binascii
import hashlib
import struct
from dataclasses import dataclass

import numpy as np

from sampling.errors import InvalidRequest
from sampling.numerics.arrays import Array

_PREFIX = "variate-filter."
_VERSION = "1"
# Model fingerprint, seed, steps done, particles, states, whether weights follow, log-likelihood, PCG64's state.
_HEADER = struct.Struct("<16sQQIH?d16s")
_DIGEST = 16


@dataclass
class State:
    fingerprint: bytes
    seed: int
    steps: int
    particles: Array  # one row for each state
    log_weights: Array | None  # normalised; None while they are equal
    is_first: Array  # whether each particle begins a family of common descent
    log_likelihood: float
    generator_state: int


def _digest(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()[:_DIGEST]


def encoded_length(states: int, particles: int) -> int:
    return len(_PREFIX) + 6 + (_HEADER.size + _DIGEST + 8 * particles * (states + 1) + particles // 8 + 1) * 4 // 3


def encode(state: State) -> str:
    header = _HEADER.pack(
        state.fingerprint,
        state.seed,
        state.steps,
        state.particles.shape[1],
        state.particles.shape[0],
        state.log_weights is not None,
        state.log_likelihood,
        state.generator_state.to_bytes(16, "little"),
    )
    arrays = [state.particles] + ([] if state.log_weights is None else [state.log_weights])
    body = b"".join(
        [header, *[array.astype("<f8").tobytes() for array in arrays], np.packbits(state.is_first).tobytes()]
    )
    return f"{_PREFIX}{_VERSION}.{base64.urlsafe_b64encode(body + _digest(body)).decode()}"


def _refusal(fault: str) -> InvalidRequest:
    return InvalidRequest(f"The checkpoint {fault}. Send the whole string exactly as it was returned.", "checkpoint")


def decode(text: str) -> State:
    text = text.strip()
    if not text.startswith(_PREFIX):
        raise _refusal("is not one that this service wrote")
    version, _, payload = text.removeprefix(_PREFIX).partition(".")
    if version != _VERSION:
        raise _refusal("is damaged, or was written by a newer release")
    try:
        raw = base64.b64decode(payload, altchars=b"-_", validate=True)
    except (binascii.Error, ValueError):
        raise _refusal("is damaged or cut short") from None
    body = raw[:-_DIGEST]
    if len(body) < _HEADER.size or _digest(body) != raw[-_DIGEST:]:
        raise _refusal("is damaged or cut short")
    fingerprint, seed, steps, count, states, weighted, log_likelihood, position = _HEADER.unpack_from(body)
    end = _HEADER.size + 8 * count * (states + weighted)
    if not count or not states or len(body) != end + (count + 7) // 8:
        raise _refusal("is not the size that it claims")
    numbers = np.frombuffer(body[:end], "<f8", offset=_HEADER.size).astype(float).reshape(-1, count)
    particles, log_weights = numbers[:states], numbers[states] if weighted else None
    is_sound = np.isfinite(particles).all() and np.isfinite(log_likelihood) and 0 < steps < 2**53
    if not is_sound or (log_weights is not None and not abs(np.exp(log_weights).sum() - 1) < 1e-6):
        raise _refusal("holds impossible numbers")
    is_first = np.unpackbits(np.frombuffer(body[end:], np.uint8), count=count)
    position = int.from_bytes(position, "little")
    return State(fingerprint, seed, steps, particles, log_weights, is_first, log_likelihood, position)
