"""Tasks whose goal moves, each with a scripted expert and a test of success."""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from pucks import GoalPuck

UP = np.array([0, 0, 1])


class Task(NamedTuple):
    make: Callable
    expert: Callable  # from the environment, a function from an observation to an action
    episodes: int
    succeeded: Callable  # from the last observation


def robotics(name):
    def make():
        import gymnasium_robotics

        gym.register_envs(gymnasium_robotics)
        return gym.make(name)

    return make


def within(distance):
    return lambda seen: np.linalg.norm(seen["achieved_goal"] - seen["desired_goal"]) < distance


def puck_expert(env):
    return lambda seen: np.clip(4 * (seen[4:] - seen[:2]) - 1.5 * seen[2:4], -1, 1)


def maze_expert(env):
    """It steers for the next cell on a shortest path, and in the last for the goal."""
    maze = env.unwrapped.maze
    free = {
        cell for cell in np.ndindex(np.shape(maze.maze_map)) if maze.maze_map[cell[0]][cell[1]] != 1
    }

    def act(seen):
        place, speed, goal = seen["observation"][:2], seen["observation"][2:], seen["desired_goal"]
        here, there = (tuple(maze.cell_xy_to_rowcol(each)) for each in (place, goal))
        towards, queue = {there: None}, [there]
        for row, column in queue:
            for cell in (
                (row + 1, column),
                (row - 1, column),
                (row, column + 1),
                (row, column - 1),
            ):
                if cell in free and cell not in towards:
                    towards[cell] = row, column
                    queue.append(cell)
        last = towards.get(here) in (None, there)
        target = goal if last else maze.cell_rowcol_to_xy(np.array(towards[here]))
        return np.clip(10 * (target - place) - 1.5 * speed, -1, 1)

    return act


def reach_expert(env):
    return lambda seen: np.r_[
        np.clip(10 * (seen["desired_goal"] - seen["achieved_goal"]), -1, 1), 0
    ]


def pick_expert(env):
    """It goes above the block, down, closes its fingers, and carries the block to the goal."""

    def act(seen):
        hand, block, fingers = (
            seen["observation"][:3],
            seen["achieved_goal"],
            seen["observation"][9],
        )
        offset, grip = block - hand, 1.0
        if np.linalg.norm(offset) < 0.015:
            offset, grip = (seen["desired_goal"] - block if fingers < 0.027 else offset), -1.0
        elif np.linalg.norm(offset[:2]) > 0.015:
            offset[2] += 0.06
        return np.r_[np.clip(12 * offset, -1, 1), grip]

    return act


def push_expert(env):
    """It goes over the block to its far side, down, and pushes along the line to the goal."""

    def act(seen):
        hand, block = seen["observation"][:3], seen["achieved_goal"]
        way = (seen["desired_goal"] - block) * [1, 1, 0]
        if (far := np.linalg.norm(way)) < 0.02:
            return np.zeros(4)
        way, offset = way / far, hand - block
        along = offset @ way
        aside = np.linalg.norm((offset - along * way)[:2])
        if along < -0.02 and aside < 0.022:
            target = (
                block - 0.06 * way if offset[2] > 0.02 else block + (min(far, 0.07) - 0.04) * way
            )
        elif offset[2] < 0.045 and along > -0.04:
            target = hand + 0.1 * UP
        else:
            target = block - 0.065 * way + 0.06 * (along > -0.04) * UP
        return np.r_[np.clip(14 * (target - hand), -1, 1), 0]

    return act


TASKS = {
    "puck": Task(
        lambda: gym.wrappers.TimeLimit(GoalPuck(), 60),
        puck_expert,
        10,
        lambda seen: np.linalg.norm(seen[:2] - seen[4:]) < 0.05,
    ),
    "open_maze": Task(robotics("PointMaze_Open-v3"), maze_expert, 20, within(0.45)),
    "u_maze": Task(robotics("PointMaze_UMaze-v3"), maze_expert, 20, within(0.45)),
    "fetch_reach": Task(robotics("FetchReach-v4"), reach_expert, 10, within(0.05)),
    "fetch_push": Task(robotics("FetchPush-v4"), push_expert, 25, within(0.05)),
    "fetch_pick": Task(robotics("FetchPickAndPlace-v4"), pick_expert, 25, within(0.05)),
}
