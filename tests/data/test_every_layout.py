"""One set of episodes, written in every layout and format, reads back the same."""

import numpy as np
import pytest
from layouts import IN_FILES, IN_MEMORY, OF_ONE_LENGTH, flat

import ioc_gym as ioc
from systems import box, episodes_of

# States, actions and episodes. The sizes are small, so that they often coincide.
SIZES = [
    (1, 1, 2), (3, 2, 3), (5, 3, 11), (2, 1, 2), (2, 2, 2), (1, 1, 5), (1, 3, 3), (3, 3, 3),
    (4, 1, 4), (2, 3, 8), (5, 2, 5), (4, 2, 7),
]  # fmt: skip


def system(n, m, count, one_length):
    """A random stable model, and its episodes."""
    rng = np.random.default_rng([n, m, count])
    a, b = 0.9 * np.eye(n) + 0.03 * rng.normal(size=(n, n)), 0.1 * rng.normal(size=(m, n))
    model = ioc.Model(lambda x, u: x @ a + u @ b, box(n), box(m))
    lengths = np.full(count, rng.integers(3, 9)) if one_length else rng.integers(3, 9, count)
    x, u = episodes_of(
        lambda x: rng.normal(size=(count, m)), model.step, rng.normal(size=(count, n)), 9
    )
    return model, [(x[i, : steps + 1], u[i, :steps]) for i, steps in enumerate(lengths)]


RAGGED, EVEN = ([system(*each, one_length) for each in SIZES] for one_length in (False, True))


def assert_same(demos, episodes):
    observations, actions, *_ = flat(episodes)
    assert demos.episode_lengths.tolist() == [len(u) for _, u in episodes]
    for read, written in (demos.observations, observations), (demos.actions, actions):
        assert read.shape == written.shape
        assert np.allclose(read, written, rtol=1e-12, atol=0)


@pytest.mark.parametrize("layout", IN_MEMORY)
def test_in_memory(layout):
    for model, episodes in RAGGED:
        assert_same(ioc.Demonstrations.of(IN_MEMORY[layout](episodes), model), episodes)


@pytest.mark.parametrize("layout", IN_MEMORY | OF_ONE_LENGTH)
def test_episodes_of_one_length(layout):
    for model, episodes in EVEN:
        data = (IN_MEMORY | OF_ONE_LENGTH)[layout](episodes)
        assert_same(ioc.Demonstrations.of(data, model), episodes)


@pytest.mark.parametrize("layout", IN_FILES)
def test_in_files(tmp_path_factory, layout):
    for model, episodes in RAGGED[:3] + EVEN[:3]:
        path = IN_FILES[layout](episodes, tmp_path_factory.mktemp(layout))
        assert_same(ioc.load_demonstrations(path, model), episodes)
