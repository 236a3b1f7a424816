"""CPU time of the relaying placements, at 6310 sites and 3,000 objects. Run it as a script."""

import time

import numpy as np

import cdnlab
from cdnlab.interfaces.plugin import Configured
from cdnlab.runner.placing import place
from cdnlab_plugins.placement.optimal import Optimal, program_size
from cdnlab_plugins.placement.relaying import GreedyRelaying, LocalRelaying


def zipf_problem(sites, objects, degree=10.8, capacity=20, unequal=False):
    rng = np.random.default_rng(1)
    linked = np.triu(rng.random((sites, sites)) < degree / (sites - 1), 1)
    demand = np.tile(np.arange(1, objects + 1) ** -0.7, (sites, 1))
    return cdnlab.Problem.of(
        demand * rng.lognormal(0, 0.5, demand.shape) if unequal else demand,
        size=rng.integers(1, 20, objects) if unequal else 1,
        capacity=capacity * 10 if unequal else capacity,
        local_cost=0,
        origin_cost=1,
        peer_cost=np.where(linked | linked.T, 0, np.inf),
    )


def measure(policy, problem):
    start = time.process_time()
    try:
        placed = place(Configured(policy), problem, np.random.default_rng(1))
        outcome = f"{placed.steps:,} steps, converged: {placed.converged}"
    except cdnlab.InputError:
        outcome = "refused"
    return f"{time.process_time() - start:8.2f}  {outcome}"


def main():
    for policy in (GreedyRelaying, LocalRelaying, Optimal):
        measure(policy, zipf_problem(3, 5))  # Compiles it.
    problems = {
        "degree 10.8": zipf_problem(638, 3000),
        "unequal sizes and ranks": zipf_problem(638, 3000, unequal=True),
        "all-to-all": zipf_problem(638, 3000, degree=638),
        "all-to-all, unequal, 2 each": zipf_problem(638, 3000, 638, capacity=2, unequal=True),
    }
    print(f"{'placement':18}{'problem':34}{'CPU s':>8}")
    for name, problem in problems.items():
        for policy in (GreedyRelaying, LocalRelaying, Optimal):
            print(f"{policy.name:18}{name:34}{measure(policy, problem)}")
    small = zipf_problem(10, 50, degree=3, capacity=2)
    name = f"10 sites, {program_size(small):,} variables"
    print(f"{'optimal':18}{name:34}{measure(Optimal, small)}")
    print("The goal for greedy-relaying is 1 CPU second at 638 sites.")


if __name__ == "__main__":
    main()
