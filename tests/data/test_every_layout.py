"""One set of episodes, written in every layout and format, reads back the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import IN_FILES, IN_MEMORY, OF_ONE_LENGTH, flat

import ioc_gym as ioc
from systems import box, episodes_of


@st.composite
def systems(draw, one_length=False):
    """A random stable model, and its episodes. The sizes are small, so that they often coincide."""
    n, m, count = draw(st.integers(1, 5)), draw(st.integers(1, 3)), draw(st.integers(2, 11))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    a, b = 0.9 * np.eye(n) + 0.03 * rng.normal(size=(n, n)), 0.1 * rng.normal(size=(m, n))
    model = ioc.Model(lambda x, u: x @ a + u @ b, box(n), box(m))
    lengths = np.full(count, rng.integers(3, 9)) if one_length else rng.integers(3, 9, count)
    x, u = episodes_of(
        lambda x: rng.normal(size=(count, m)), model.step, rng.normal(size=(count, n)), 9
    )
    return model, [(x[i, : steps + 1], u[i, :steps]) for i, steps in enumerate(lengths)]


def assert_same(demos, episodes):
    assert demos.episode_lengths.tolist() == [len(u) for _, u in episodes]
    np.testing.assert_allclose(demos.observations, flat(episodes)[0], rtol=1e-12)
    np.testing.assert_allclose(demos.actions, flat(episodes)[1], rtol=1e-12)


@pytest.mark.parametrize("layout", IN_MEMORY)
@settings(max_examples=15)
@given(systems())
def test_in_memory(layout, system):
    model, episodes = system
    assert_same(ioc.Demonstrations.of(IN_MEMORY[layout](episodes), model), episodes)


@pytest.mark.parametrize("layout", IN_MEMORY | OF_ONE_LENGTH)
@settings(max_examples=15)
@given(systems(one_length=True))
def test_episodes_of_one_length(layout, system):
    model, episodes = system
    data = (IN_MEMORY | OF_ONE_LENGTH)[layout](episodes)
    assert_same(ioc.Demonstrations.of(data, model), episodes)


@pytest.mark.parametrize("layout", IN_FILES)
@settings(max_examples=6)
@given(systems() | systems(one_length=True))
def test_in_files(tmp_path_factory, layout, system):
    model, episodes = system
    path = IN_FILES[layout](episodes, tmp_path_factory.mktemp(layout))
    assert_same(ioc.load_demonstrations(path, model), episodes)
