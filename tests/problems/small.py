"""Small problems that come by the thousand: a place from its ranges, and the joints of an arm."""

import numpy as np

BEACONS = np.array(
    [[0, 0, 1], [30, 0, 8], [30, 20, 0], [0, 20, 9], [15, 0, 0], [12, 20, 4], [15, 9, 12.0]]
)


def range_errors(place, ranges):
    return np.linalg.norm(BEACONS - place, axis=1) - ranges


def ranges_of(rng, count):
    places = rng.uniform([2, 2, 1], [28, 18, 6], (count, 1, 3))
    return rng.normal(np.linalg.norm(BEACONS - places, axis=2), 0.05)


# Seven joints that turn about the z and the y axis by turns, each followed by a link along z.
ARM_LINKS, ARM_LIMIT = (0.2, 0.15, 0.25, 0.2, 0.2, 0.05, 0.1), 2.6


def hand_errors(joints, pose):
    """In the hand's place, and in two of its axes."""
    attitude, place = np.eye(3), np.zeros(3)
    for k, (angle, length) in enumerate(zip(joints, ARM_LINKS, strict=True)):
        c, s = np.cos(angle), np.sin(angle)
        turn = [[c, 0, s], [0, 1, 0], [-s, 0, c]] if k % 2 else [[c, -s, 0], [s, c, 0], [0, 0, 1]]
        attitude = attitude @ np.array(turn)
        place = place + length * attitude[:, 2]
    return np.concatenate([place, attitude[:, 0], attitude[:, 2]]) - pose


def arm_poses(rng, count):
    """(starts, poses that the hand can reach)"""
    joints = rng.uniform(-1.9, 1.9, (count, 7))
    starts = np.clip(rng.normal(joints, 0.25), -2.5, 2.5)
    return starts, np.array([hand_errors(own, 0) for own in joints])
