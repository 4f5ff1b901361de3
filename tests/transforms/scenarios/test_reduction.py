"""Scenario reduction and scenario trees."""

import numpy as np

from tailrace.transforms.scenarios.reduction import build_tree, node_numbers, representatives


def test_reduction_keeps_one_of_each_cluster_and_repeats_with_its_seed():
    points = np.array([[0.0], [1], [2], [50], [51], [52], [53], [54]])
    nearest = representatives(points, np.full(8, 1 / 8), 2, seed=0)
    assert nearest[:3].tolist() == [1] * 3
    assert len(set(nearest[3:])) == 1
    assert nearest[3] >= 3
    many = np.random.default_rng(0).normal(size=(2100, 2))
    once, again = (representatives(many, np.full(2100, 1 / 2100), 3, seed=4) for _ in "ab")
    assert (once == again).all()
    assert len(set(once)) == 3


def test_a_tree_branches_only_within_each_node():
    first = np.array([[0.0], [0], [0], [9], [9], [9]])
    second = np.array([[1.0], [1], [7], [1], [7], [7]])
    source = build_tree([first, second], np.full(6, 1 / 6), [2, 2], seed=0)
    assert node_numbers(source.T).tolist() == [0, 0, 1, 2, 3, 3]
    assert (first[source[1]] == first).all()
