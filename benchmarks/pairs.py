"""From a networkx graph to a frame of pairs, beside the logit with node effects that follows.

Usage: python benchmarks/pairs.py [nodes] [warm calls]
"""

import os
import platform
import sys

import networkx as nx
import numpy as np

import dyadic_econ as de

from harness import answers, timed

EFFECTS = {False: "node(source, target)", True: "sender(source) + receiver(target)"}
INTERCEPTS = [-4.5, -1.0]  # a sparse graph and a dense one


def homophilous(nodes, directed, intercept, seed=0):
    """A graph with text labels and weights, whose nodes link more if they are alike."""
    rng = np.random.default_rng(seed)
    office, age = rng.integers(5, size=nodes), rng.integers(25, 65, nodes)
    effect = rng.normal(0, 0.5, nodes)
    index = intercept + effect[:, None] + effect
    index += (office[:, None] == office) - 0.03 * abs(age[:, None] - age)
    linked = (index + rng.logistic(size=index.shape) > 0) & ~np.eye(nodes, dtype=bool)
    names = np.array([f"node {number}" for number in range(nodes)], dtype=object)
    graph = nx.DiGraph() if directed else nx.Graph()
    for name, its_office, its_age in zip(names, office.tolist(), age.tolist(), strict=True):
        graph.add_node(name, office=its_office, age=its_age)
    i, j = np.nonzero(linked if directed else np.triu(linked))
    graph.add_weighted_edges_from(zip(names[i], names[j], rng.random(len(i)).tolist(), strict=True))
    return graph


def seconds(graph):
    """The time of each of the three steps."""
    listing, pairs = timed(lambda: de.to_pairs(graph))
    joining, pairs = timed(lambda: de.add_nodes(pairs, graph, same="office", absdiff="age"))
    assert pairs["link"].sum() == graph.number_of_edges()
    formula = f"link ~ same_office + absdiff_age + {EFFECTS[graph.is_directed()]}"
    return listing, joining, timed(lambda: answers(de.logit(formula, pairs).fit()))[0]


if __name__ == "__main__":
    nodes = int(sys.argv[1]) if sys.argv[1:] else 2000
    rounds = int(sys.argv[2]) if sys.argv[2:] else 3
    print(f"{platform.machine()}, {os.cpu_count()} cores; {nodes:,} nodes; median seconds")
    print("\n| Graph | Edges | `to_pairs` | `add_nodes` | Logit | Both, as a share of the logit |")
    print("|---|---|---|---|---|---|")
    for directed in EFFECTS:
        for intercept in INTERCEPTS:
            graph = homophilous(nodes, directed, intercept)
            first, *warm = [seconds(graph) for _ in range(rounds + 1)]
            listing, joining, fit = np.median(warm or [first], axis=0)
            print(
                f"| {'Directed' if directed else 'Undirected'} | {graph.number_of_edges():,} | "
                f"{listing:.2f} | {joining:.2f} | {fit:.2f} | {(listing + joining) / fit:.0%} |",
                flush=True,
            )
