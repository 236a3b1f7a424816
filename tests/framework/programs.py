"""Generates small methods of the kind that policies have, and compares them compiled and plain.

For a long run: python -m tests.framework.programs FIRST_SEED CPU_SECONDS
With -v, it prints the reason for each refusal.
"""

import linecache
import math
import random
import re
import sys
import time
import warnings
from collections import Counter

import numpy as np

from cdnlab.jit.engine import strictly, using_engine
from cdnlab.jit.marks import compiling

WHOLE = [0, 1, -1, 2, 3, -3, 7, 100, 255, 256, 2**31 - 1, 2**31, -(2**31), 2**32 + 5]
HUGE = [2**53 + 1, -(2**53) - 1, 2**62, 2**63 - 1, -(2**63), 0x5851F42D4C957F2D]
SMALL = [0, 1, 2, 3, -1, -2, 5, -5, 31, 32, 63, 64, 65]
FLOATS = [0.0, -0.0, 0.1, 0.5, 1.5, 2.5, -2.5, 2.675, -7.25, 1e-320, 2.0**53, 2.0**63, 1e308]
STRANGE = [math.inf, -math.inf, math.nan]
ARRAYS = ("int64", "int32", "uint8", "int8", "uint64", "float64", "float32", "bool")

SOURCE = """
import math
import numpy as np
import cdnlab

def helper(number):
    return number + 1

def same(number):
    return number

def twice(first, second=0):
    return first * 2 - second

def pair(first, second):
    return first, second

@cdnlab.compiled
class Made:
    def __init__(self, arrays):
        self.count, self.level, self.rate, self.flag = 3, 0.5, 0.9, True
        vars(self).update(arrays)
        self.memory = np.array([1, 200, 255, 0], np.uint8).data
        self.grid = np.arange(6).reshape(2, 3)
        self.left, self.right = cdnlab.Queue(2), cdnlab.Queue(2)
        self.left.push(1)
        self.long = np.sin(np.arange(300.0)) * 10.0 ** (np.arange(300) % 9)

    def square(self, number):
        return number * number

    def pick(self, flag):
        return self.left if flag else self.right

    def act(self, case, a, b, k, x, y):
{cases}

@cdnlab.compiled
def act(made, case, a, b, k, x, y):
    made.act(case, a, b, k, x, y)
"""

# W is a whole number, F a float, N either, B a truth value, K a small number and I an index.
# U is a uint64, A an array of whole numbers, and R an array of floats.
GRAMMAR = {
    "W": """a; b; k; self.count; <w>; int64[I]; int32[I]; uint8[I]; int8[I]; self.memory[I]
        (W + W); (W - W); (W * W); (W // W); (W % W); (W & W); (W | W); (W ^ W); (W << K); (W >> K)
        (W ** K); (-W); (~W); abs(W); min(W, W); max(W, W, W); int(N); round(F); math.floor(F)
        math.ceil(N); (W if B else W); (W and W); (W or W); (B + B); (B * W); divmod(W, W)[1]
        (W * <h> & 0xFFFFFFFF); ((W * <h> + W) % 2**32); ((W * <h> >> K) & 255); helper(W)
        int(U % 1000); int(U >> 40); int(W).bit_length(); self.grid[I, I]; self.grid.flat[I]
        int(np.int8(W)); len(int64[K:K]); len(self.pick(B))
        ((W * <h> + W) % 1009 % 16); ((W * W // W) & 255)
        twice(W); twice(W, second=W); (same(W) + W); self.square(W); (pair(W, W)[1] * W)
        ((W, W)[0] + W); ([W, W][I] * W); A[I]; A.sum(); A.max(); np.argmin(A); sum(A); (max(A) + W)
        np.minimum(W, W); np.abs(W); np.add(W, W); np.partition(A, 1)[I]; int(same(U) - 9 >> 60)""",
    "A": """int64; int64; int64; int32; int32; uint8; int8; (A + A); (A * A); (A - W); (W * A); (-A)
        (A // A); (A % W); (A >> K); (A << 3); (A & A); (A ** 2); np.maximum(A, W); np.cumsum(A)
        np.where(bool, A, W); np.abs(A); np.sort(A); np.diff(A); np.clip(A, 0, 9); A[::-1]
        (A > W); (A * A // A); np.array([W, W]); A.astype(np.int32); np.sign(A)""",
    "R": """float64; float64; self.long; self.long[K:]; float32; (R * F); (R + R); (A / W); (R ** 2)
        (R ** F); (R // F); (R % F); np.exp(R); np.log(R); np.tanh(R); np.sqrt(R); np.cumsum(R)
        np.maximum(R, F); np.round(R, 1); R[::2]; (A * F); np.partition(R, 2)""",
    "U": """uint64[I]; (U * U); (U + U); (U ^ U); (U >> 7); (U * 31); np.uint64(W); (U - 1)
        (a * 0x9E3779B97F4A7C15 & 0xFFFFFFFFFFFFFFFF)""",
    "F": """x; y; self.level; self.rate; <f>; float64[I]; (F + N); (N - F); (F * N); (N / N)
        (F // N); (N % F); (F ** K); (F ** F); (2 ** -K); (-F); abs(F); min(F, N); max(N, F)
        float(N); math.sqrt(N); math.log(N); math.exp(F); math.log2(N); round(F, K); (F if B else F)
        (float32[I] * self.rate); float(float32[I]); (float32[I] + 1); (U / 2.0**64); math.pow(F, N)
        math.fabs(F); math.copysign(F, F); np.sqrt(F); np.minimum(F, F); np.floor(F)
        np.exp(F); np.log(N); np.tanh(F); np.power(F, F); np.log1p(F); R.sum(); np.sum(R); R.mean()
        A.mean(); R.std(); np.dot(R, R); np.median(R); R[I]; R.max(); sum(R); (same(F) * F)
        (pair(F, N)[0] * F); (min(F, uint8[I]) * K)""",
    "B": """self.flag; bool[I]; (N < N); (N <= N); (N == N); (N != N); (W < W < W); (not N); (not B)
        (B and B); (B or B); (B & B); (B ^ B); (self.pick(B) is self.left); (not self.pick(B))
        (self.pick(B) is not self.pick(B)); (K in self.left); (W in (1, 2, 255)); math.isnan(F)
        (U > W); (float32[I] == 0.1); (B is True); (True if N else False)""",
    "N": "W; F",
    "K": "k; k; <k>; (k + 1)",
    "I": "0; 1; -1; 2; k % 4; k % 2; k",
    "S": """int64[0] = W; int64[0] = W; float64[0] = F; float64[0] = F; bool[0] = B; uint64[0] = U
        self.count = W; self.level = F; self.flag = B; self.count += W; self.level *= N
        uint8[I] += W; int32[I] = N; int8[I] -= 1; float32[I] *= F; self.memory[I] = int(W)
        self.grid.flat[I] = W
        for i in range(K): int64[1] += i * W; if B: self.count = W
        self.count = W, int64[0] = self.count * W; self.level = F, float64[0] = self.level * F
        self.flag = B, int64[0] = self.flag + B; int64[:] = A; float64[:] = R[:4]; int32 += A
        int32 *= W; int32 >>= K; int8 += W; float64 *= R; int64 //= W
        for i, v in enumerate(A): int64[1] = v * W + i""",
}
GRAMMAR = {name: re.split(r"\s*[;\n]\s*", forms) for name, forms in GRAMMAR.items()}
SCALARS = {
    name: [form for form in forms if not re.search(r"\b[AR]\b", form)]
    for name, forms in GRAMMAR.items()
}
"""It leaves out whole arrays, which take most of the time to compile."""
LEAVES = {"W": 10, "U": 1, "F": 6, "B": 2, "A": 7, "R": 5}
"""How many of the first forms end an expression."""
CONSTANTS = {"<w>": WHOLE, "<h>": HUGE, "<k>": SMALL, "<f>": FLOATS}


def expand(symbol, rng, depth, grammar):
    forms = grammar[symbol]
    form = rng.choice(forms[: LEAVES.get(symbol)] if depth <= 0 or rng.random() < 0.2 else forms)
    form = re.sub(r"(?<== [WFB]), ", "; ", form)  # Two statements on one line.
    form = re.sub(r"<\w>", lambda found: f"({rng.choice(CONSTANTS[found[0]])})", form)
    form = re.sub(rf"(?<![.\w])({'|'.join(ARRAYS)})\b", r"self.\1", form)
    deeper = depth - (symbol != "N")
    return re.sub(r"\b[WUFBNKIAR]\b", lambda found: expand(found[0], rng, deeper, grammar), form)


def build(statements):
    cases = (f"        if case == {n}:\n            {s}" for n, s in enumerate(statements))
    source, scope = SOURCE.format(cases="\n".join(cases)), {"__name__": "generated"}
    linecache.cache["generated.py"] = len(source), None, source.splitlines(True), "generated.py"
    with warnings.catch_warnings(action="ignore"):
        exec(compile(source, "generated.py", "exec"), scope)
    return scope


def awkward_values(rng):
    whole = WHOLE + HUGE * (rng.random() < 0.4)
    floats = FLOATS + STRANGE * (rng.random() < 0.4)
    arrays = {}
    for name in ARRAYS:
        pool = floats if name.startswith("float") else whole
        with np.errstate(all="ignore"):
            arrays[name] = np.array(rng.choices(pool, k=4)).astype(name)
    small = rng.choice(SMALL[: rng.choice([5, None])])
    return arrays, (*rng.choices(whole, k=2), small, *rng.choices(floats, k=2))


def outcome(scope, case, arrays, numbers, compile):
    """Return the state that a statement leaves, or the exception that it raises."""
    made = scope["Made"]({name: array.copy() for name, array in arrays.items()})
    try:
        with (
            compiling(compile),
            using_engine("compiled"),
            strictly(),
            warnings.catch_warnings(action="ignore"),
        ):
            scope["act"](made, case, *numbers)
    except Exception as error:
        return error
    state = {name: getattr(made, name) for name in (*ARRAYS, "memory", "grid")}
    state |= {"count": made.count, "level": made.level, "flag": made.flag}
    values = {name: np.array(value).ravel().tolist() for name, value in state.items()}
    return {name: [v if v == v else "nan" for v in each] for name, each in values.items()}


def generate(seed, statements=8, grammar=GRAMMAR):
    rng = random.Random(seed)
    return [expand("S", rng, rng.choice([2, 3]), grammar) for _ in range(statements)]


def compare(statements, seed=0, trials=16):
    """Return a count of each kind of outcome, and a description of each disagreement."""
    rng, counts, faults, lines = random.Random(seed), Counter(), [], list(statements)
    while True:
        scope = build(lines)
        refusal = outcome(scope, -1, *awkward_values(rng), compile=True)
        if not isinstance(refusal, Exception):
            break
        named = [n for n, line in enumerate(lines) if f"    {line}\n" in str(refusal)]
        if not named:
            return counts, [f"seed {seed}: no line is named in {refusal}"]
        counts["refused"] += 1
        if "-v" in sys.argv:
            print(lines[named[0]], "\n   ", str(refusal).splitlines()[2])
        lines[named[0]] = "pass"
    counts["compiled"] = len(lines) - counts["refused"]
    for case, line in enumerate(lines):
        for _ in range(trials * (line != "pass")):
            values = awkward_values(rng)
            plain, native = (outcome(scope, case, *values, compile) for compile in (False, True))
            if isinstance(plain, Exception) and isinstance(native, Exception):
                counts["both raise"] += 1
            elif isinstance(native, Exception) and "generated.py, line" in str(native):
                counts["stopped"] += 1
            elif plain == native:
                counts["equal"] += 1
            else:
                faults.append(
                    f"seed {seed}: {line}\n  {_shown(*values)}\n  {_parting(plain, native)}"
                )
                break
    return counts, faults


def _shown(arrays, numbers):
    return {name: array.tolist() for name, array in arrays.items()}, numbers


def _parting(plain, native):
    if isinstance(plain, dict) and isinstance(native, dict):
        return {name: (plain[name], native[name]) for name in plain if plain[name] != native[name]}
    return [repr(each) if isinstance(each, Exception) else "no error" for each in (plain, native)]


if __name__ == "__main__":
    seed, totals = int(sys.argv[1]), Counter()
    while time.process_time() < float(sys.argv[2]):
        counts, faults = compare(generate(seed, grammar=SCALARS if seed % 2 else GRAMMAR), seed)
        seed, totals = seed + 1, totals + counts + Counter(differ=len(faults))
        print(*faults, sep="\n", end="\n" * bool(faults), flush=True)
    print(f"Up to seed {seed}: {dict(totals)}")
