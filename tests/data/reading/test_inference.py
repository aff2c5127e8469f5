import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.data.in_model.inference import with_inferred_actions
from systems import SQUARES, box, episodes_of, learn, linear_model, lqr_episodes, make, worst_error

STATES, ACTIONS = lqr_episodes(5, 0, steps=12)
FLAT, LABELS = STATES.reshape(-1, 2), np.arange(5).repeat(13)


@pytest.mark.parametrize(
    "name", ["Pendulum-v1", "ioc_gym/PlanarQuadrotor-v0", "ioc_gym/CartPole-v0"]
)
def test_actions_are_inferred_through_nonlinear_models_up_to_their_bounds(name):
    model, rng = ioc.model_of(name), np.random.default_rng(0)

    def policy(x):
        return np.clip(
            1.5 * rng.normal(size=(len(x), model.n_actions)), model.action_low, model.action_high
        )

    states, actions = episodes_of(policy, model.step, 0.3 * rng.normal(size=(4, model.n_states)), 8)
    demos = ioc.Demonstrations.of([(model.to_observation(x), None) for x in states])
    np.testing.assert_allclose(
        with_inferred_actions(demos, model).actions, np.vstack(actions), atol=1e-7
    )


def write(kind, path):
    if kind == "block":
        np.savez(path, states=STATES)
    elif kind == "marked":
        np.savez(path, obs=FLAT, episode=LABELS)
    elif kind == "ours":
        ioc.Demonstrations.of((STATES, None)).save(path)
    else:
        np.savetxt(path, np.c_[LABELS, FLAT], delimiter=",", header="episode,p,v", comments="")


@pytest.mark.parametrize("kind", ["block", "marked", "ours", "table"])
def test_files_of_states_alone_give_the_weights(kind, tmp_path):
    write(kind, tmp_path / "log.npz")
    demos = ioc.load_demonstrations(tmp_path / "log.npz", linear_model())
    fit = learn(demos, model=linear_model(), features=SQUARES, discount=0.99)
    assert demos.episode_lengths.tolist() == [12] * 5
    assert worst_error(fit, [1, 0.5, 0.25]) < 1e-6
    assert "inferred from the states" in " ".join(fit.warnings)


def test_a_column_of_unknown_role_is_not_passed_over(tmp_path):
    np.savetxt(
        path := tmp_path / "log.csv",
        np.c_[FLAT, LABELS],
        delimiter=",",
        header="p,v,valve",
        comments="",
    )
    with pytest.raises(ioc.InputError, match=r"actions=\[\]"):
        ioc.load_demonstrations(path, make("LQR"))
    demos = ioc.load_demonstrations(path, make("LQR"), actions=[])
    assert (demos.actions.shape, demos.origin.markers) == ((60, 0), ("valve",))


def test_actions_that_the_states_do_not_determine_are_refused():
    model = ioc.Model.from_linear((np.eye(2), [[1, 2, 0], [0, 0, 1]]), action_space=box(3))
    with pytest.raises(ioc.InputError, match="do not determine them: some change of 'a0', 'a1' "):
        learn((STATES, None), model=model, features="auto", discount=1)
