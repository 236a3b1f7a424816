"""Random numbers that are the same compiled and uncompiled."""

import numpy as np

from cdnlab.policy.compiled import compiled, unchecked

_WORD = 0xFFFFFFFF
_SMALL_LIMIT = 2**30


def _rotate(word: int, bits: int) -> int:
    return ((word << bits) | (word >> (32 - bits))) & _WORD


@compiled
@unchecked
class Random:
    """Blackman and Vigna's xoshiro128** generator. Seed it with the view's `seed`.

    Its 32-bit words never overflow 64 bits, so Python and machine code agree on every draw.
    """

    def __init__(self, seed: int) -> None:
        self._state = np.random.SeedSequence(seed).generate_state(4).astype(np.int64).data

    def _word(self) -> int:
        state = self._state
        word = _rotate(state[1] * 5 & _WORD, 7) * 9 & _WORD
        shifted = state[1] << 9 & _WORD
        state[2] ^= state[0]
        state[3] ^= state[1]
        state[1] ^= state[2]
        state[0] ^= state[3]
        state[2] ^= shifted
        state[3] = _rotate(state[3], 11)
        return word

    def uniform(self) -> float:
        """Draw a number from 0 up to, but not including, 1."""
        return ((self._word() >> 5 << 26) + (self._word() >> 6)) / 2.0**53

    def below(self, limit: int) -> int:
        """Draw a whole number from 0 to `limit - 1`."""
        if limit < 1:
            raise ValueError("the limit must be at least 1")
        if limit > _SMALL_LIMIT:
            return int(self.uniform() * limit)
        # Lemire's method: one word nearly always does, and an unfair one is drawn again.
        product = self._word() * limit
        while product & _WORD < limit and product & _WORD < (_WORD + 1) % limit:
            product = self._word() * limit
        return product >> 32
