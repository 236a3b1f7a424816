"""Plays the whole reference cases on each engine, and compares them request by request.

It takes about 12 CPU minutes, and exits with 1 if two engines differ. Words on the command line
pick the cases whose names have them.
"""

import csv
import itertools
import logging
import sys

from cdnlab.jit.engine import ENGINES, failure_of, using_engine
from tests.support import CASES, deploy, play

TIMINGS = ("ideal", "loaded", "flow")
DUMBBELL = "zipf,objects=20,requests=1000,rate=50,sizes=equal,size=100kB"


def rows(folder):
    with (CASES / folder / "expected.csv").open() as file:
        return list(csv.DictReader(file))


def cases():
    """Yield the name, the timing and the other keys of each run."""
    for timing in TIMINGS:
        for row in rows("network"):
            keys = {key: row[key] for key in ("redirection", "admission")}
            keys["topology"] = CASES / "network" / f"{row['topology']}.json"
            keys |= {"workload": CASES / "network" / "requests.csv.gz", "warmup": 5000}
            yield f"{row['topology']} {row['redirection']} {row['admission']}", timing, keys
        keys = {"topology": CASES / "links" / "dumbbell.json", "workload": DUMBBELL}
        yield "dumbbell", timing, keys | {"capacity": "100%"}
        keys = {"topology": "single", "workload": CASES / "http" / "video.csv.gz", "warmup": 0}
        yield "video", timing, keys | {"capacity": "60MB"}
    # Each of these is long, so the policies take the timings in turn.
    policies = {(row["eviction"], row["admission"]): row for row in rows("eviction")}
    for (eviction, admission), timing in zip(policies, itertools.cycle(TIMINGS)):
        keys = {"topology": "single", "workload": CASES / "eviction" / "zipf.csv.gz", "warmup": 0}
        keys |= {"eviction": eviction, "admission": admission, "capacity": "1000 objects"}
        yield f"{eviction} {admission}", timing, keys


def main():
    logging.disable()
    agreed = True
    for name, timing, keys in cases():
        if not any(word in name for word in sys.argv[1:] or [""]):
            continue
        deployment, outcomes = deploy(**keys, timing=timing), []
        for engine in ENGINES:
            with using_engine(engine):
                outcomes.append(play(deployment))
        equal = all(each == outcomes[0] for each in outcomes) and not failure_of("fused")
        agreed &= equal
        verdict = "equal" if equal else failure_of("fused") or "DIFFERENT"
        print(f"{name:34}{timing:8}{len(outcomes[0]):8,} requests  {verdict}", flush=True)
    sys.exit(not agreed)


if __name__ == "__main__":
    main()
