import json

import numpy as np
import pytest

import ioc_gym as ioc
from carts import cart, cruising, driven, learner_of
from ioc_gym.cli.main import main
from ioc_gym.control.sampling.practice import unless_relapsed
from ioc_gym.estimators.exam.examiner import Examiner
from ioc_gym.estimators.exam.result import Exam, Sitting
from ioc_gym.estimators.game import trainer
from ioc_gym.estimators.game.contest import Contest
from ioc_gym.models.registry import make
from robots import balancing_episodes, play, run
from systems import box, episodes_of, learn, lqr_episodes, worst_error
from systems import make as make_ours

PENDULUM = "InvertedPendulum-v5"


@pytest.fixture(scope="module")
def balancer():
    shown = balancing_episodes(PENDULUM, steps=150)
    learner = ioc.CostLearner(demonstrations=shown, venv=PENDULUM, budget=0.3, rng=0)
    return learner, learner.train()


def with_little_practice(demonstrations, **options):
    """For tests of the cost, which do not need a skilled controller or a hint at a horizon."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trainer, "PRACTICE_BUDGET", trainer.PRACTICE_BUDGET / 20)
        return learner_of(demonstrations, refine=False, **options)


@pytest.fixture(scope="module")
def cruiser():
    return with_little_practice(driven(cruising), budget=0.25)


def steps_upright(policy, build=lambda: make(PENDULUM)):
    return run(build, lambda observations: policy.predict(observations)[0], 3, steps=150)[1].min()


def test_a_robot_needs_nothing_but_its_demonstrations(balancer, tmp_path):
    learner, fit = balancer
    assert (fit.method, fit.verdict) == ("rollouts", "approximate")
    assert "hinge^2" in fit.weights
    assert np.isfinite(list(fit.standard_errors.values())).all()
    assert steps_upright(learner.policy) == 150
    assert any(axes.get_title() == "Replay: hinge" for axes in fit.plot(tmp_path / "a.png").axes)


def test_no_step_is_worse_than_a_fall(balancer):
    learner, fit = balancer
    rng = np.random.default_rng(0)
    states, actions = 10 * rng.normal(size=(500, 4)), rng.uniform(-3, 3, (500, 1))
    assert learner.reward_net.predict(states, actions, states, np.zeros(500)).min() == 0
    env = ioc.LearnedReward(make(PENDULUM), fit.cost)
    env.reset(seed=0)
    assert env.step(np.zeros(1))[1] > 0


def weak():
    env = make(PENDULUM)
    env.unwrapped.model.actuator_gear[:] *= 0.08
    return env


def test_practice_carries_the_controller_to_other_physics(balancer):
    learner = balancer[0]
    unwary = balancer[1].control.controller().planner
    assert run(weak, unwary, 3, steps=150)[1].min() < 150
    assert steps_upright(learner.policy_for(weak()), weak) == 150


def test_the_controller_notices_other_physics_and_their_end_but_not_noise(balancer):
    controller, nominal = balancer[1].control.controller(), balancer[1].cost.model
    rng = np.random.default_rng(0)
    assert run(weak, controller, 3, steps=30)[1].min() == 30
    states, actions = 0.05 * rng.normal(size=(20, 4)), rng.normal(size=(20, 1))
    true = ioc.model_of(weak()).step(states, actions)
    misses = [np.abs(m.step(states, actions) - true).max() for m in (controller.model, nominal)]
    assert misses[0] < 0.05 * misses[1]

    run(lambda: make(PENDULUM), controller, 4, steps=12)
    assert controller.model is nominal
    run(lambda: make(PENDULUM), lambda x: controller(x + 0.003 * rng.normal(size=4)), 1, steps=40)
    assert controller.model is nominal


def test_practice_that_ends_in_falls_gives_way_to_an_earlier_actor_critic(balancer):
    task = balancer[1].control.task
    good, idle = task.actor_critic, task.actor_critic.copy()
    idle.actor.parameters[:] = 0
    assert unless_relapsed(idle, [idle.copy(), good], task.cost) is good
    assert unless_relapsed(good, [idle], task.cost) is good
    assert unless_relapsed(idle, [idle.copy()], task.cost) is idle


def test_a_saved_controller_acts_the_same_and_runs_from_the_command_line(
    balancer, tmp_path, capsys
):
    learner, fit = balancer
    learner.policy.save(path := tmp_path / "policy.npz")
    loaded, seen = ioc.load_policy(path), np.full((2, 4), 0.01)
    assert loaded.task.cost.alive_bonus == fit.cost.alive_bonus
    np.testing.assert_array_equal(loaded.controller(seen), fit.control.controller()(seen))
    assert main(f"run {path} --env {PENDULUM} --episodes 1 --steps 30".split()) == 0
    assert "Mean return: 30" in capsys.readouterr().out


def best_steady_speed(cost):
    """By search over the cart's steady states, which needs no optimiser of ours."""
    speeds = np.linspace(-3, 3, 601)
    return speeds[cost(np.c_[0 * speeds, speeds], speeds[:, None] / 3).argmin()]


def test_a_cart_that_cruises_gets_a_band_and_not_a_slope(cruiser):
    fit = cruiser[1]
    assert best_steady_speed(fit.cost) == pytest.approx(1.2, abs=0.06)
    assert fit.verdict == "approximate"
    assert fit.exam.passed
    assert fit.warnings[0].startswith(str(fit.exam))


def test_a_cart_at_full_throttle_wants_speed():
    fit = with_little_practice(driven(lambda x: -1.0), budget=0.03)[1]
    assert "p^2" not in fit.weights
    assert best_steady_speed(fit.cost) < -2.8


def test_the_result_opens_in_words_and_hides_the_zeros(cruiser):
    lines = str(fit := cruiser[1]).splitlines()
    assert lines[0].startswith("cost = ")
    assert "keep v " in lines[3]
    assert fit.to_dict()["aims"][0] in lines[3]
    listed = {line.split()[0] for line in lines if line} & fit.weights.keys()
    assert listed == {name for name, weight in fit.weights.items() if weight}


def test_the_plot_draws_the_curve_over_the_values(cruiser, tmp_path):
    fit = cruiser[1]
    axes = fit.plot(tmp_path / "fit.png").axes[0]
    speeds, costs = axes.lines[0].get_data()
    assert axes.get_xlabel() == "v"
    assert speeds[costs.argmin()] == pytest.approx(1.2, abs=0.06)
    assert {text.get_text() for text in axes.get_legend().texts} == {"cost", "expert", "rivals"}


def test_the_curves_are_saved_as_expressions(cruiser, tmp_path):
    cost, rng = cruiser[1].cost, np.random.default_rng(0)
    cost.save(path := tmp_path / "cost.json")
    assert all(isinstance(each, str) for each in json.loads(path.read_text())["features"].values())
    x, a = rng.normal(size=(50, 2)), rng.normal(size=(50, 1))
    np.testing.assert_array_equal(ioc.load_cost(path, cart())(x, a), cost(x, a))


def test_the_cost_carries_the_aim_to_a_stronger_motor(cruiser):
    strong = cart(gear=2.5)
    policy = cruiser[0].policy_for(strong)
    states = driven(lambda x: policy.predict(x)[0], strong, steps=60, shake=0)[0]
    assert states[0, 30:, 1].mean() == pytest.approx(1.2, abs=0.08)


def test_a_users_features_play_the_same_game():
    own = {"gain": "v", "drag": lambda x, a: x[..., 1] ** 2, "rest": "p * 0"}
    fit = with_little_practice(driven(cruising), features=own)[1]
    assert (list(fit.weights), fit.verdict) == (list(own), "approximate")
    assert best_steady_speed(fit.cost) == pytest.approx(1.2, abs=0.3)


def test_a_cost_that_cannot_stand_alone_is_poor_though_its_controller_works():
    fit = learner_of(driven(cruising), features={"effort": "u**2"}, budget=0.02, refine=False)[1]
    assert fit.verdict == "poor"
    assert fit.exam.loophole
    assert fit.warnings[0].startswith(str(fit.exam))
    assert fit.warnings[1].startswith("The controller is still usable")


@pytest.mark.parametrize(("second", "kept"), [(0.3, 0), (0.72, 1)])
def test_a_narrow_pass_stands_unless_the_retake_passes_too(monkeypatch, second, kept):
    costs, scores = [], (0.75, second)

    def scripted(_, cost, given):
        next(given)
        costs.append(cost)
        return Exam((Sitting(scores[len(costs) - 1], "", True),))

    monkeypatch.setattr(Examiner, "examine", scripted)
    fit = with_little_practice(driven(cruising), budget=0.02)[1]
    assert (fit.exam.score, fit.control.task.cost) == (scores[kept], costs[kept])


@pytest.mark.parametrize(("budget", "verdict"), [(0.01, "poor"), (0.04, "approximate")])
def test_stuck_agents_are_excused_only_by_a_warm_start_that_had_time_to_train(
    monkeypatch, budget, verdict
):
    stuck = Exam((Sitting(0.2, "it stands"),))
    monkeypatch.setattr(Examiner, "examine", lambda *_, given: stuck)
    monkeypatch.setattr(Examiner, "sit", lambda *_: Sitting(0.9, "it hurries"))
    assert with_little_practice(driven(cruising), budget=budget)[1].verdict == verdict


def test_the_budget_scales_the_work(monkeypatch):
    firsts = []

    def interrupted(_, player, rounds, label):
        firsts.append(rounds)
        raise KeyboardInterrupt

    monkeypatch.setattr(Contest, "play", interrupted)
    for budget in (0.005, 0.04):
        with pytest.raises(KeyboardInterrupt):
            learner_of(driven(cruising), budget=budget)
    assert 4 * firsts[0] <= firsts[1] <= 8 * firsts[0]


@pytest.mark.parametrize("budget", [0, -1, np.nan, "2", True])
def test_a_budget_is_a_positive_number(budget):
    with pytest.raises(ioc.InputError, match="budget="):
        ioc.CostLearner(venv="ioc_gym/LQR-v0", budget=budget)


def test_generic_features_hold_a_regulators_cost():
    fit = learn(lqr_episodes(10, 0), make_ours("LQR", noise=0), features="auto")
    assert list(fit.weights) == ["p^2", "v^2", "u^2"]
    assert worst_error(fit, [1, 0.5, 0.25]) < 1e-4


def test_independent_samples_are_refused():
    observations, actions = balancing_episodes(PENDULUM, count=30, steps=1)
    with pytest.raises(ioc.InputError, match="episodes"):
        learn((observations[:, 0], actions[:, 0]), PENDULUM)


def test_a_goal_in_more_states_than_a_table_holds():
    def step(x, a):
        return np.concatenate([x[..., :3] + 0.1 * x[..., 3:], x[..., 3:] + 0.1 * a], axis=-1)

    model = ioc.Model(
        step, box(6), box(3, 2), terminal=lambda x: np.linalg.norm(x[..., :3], axis=-1) < 0.4
    )
    starts = np.c_[np.random.default_rng(0).uniform(1, 3, (12, 3)), np.zeros((12, 3))]
    states, actions = episodes_of(
        lambda x: np.clip(-x[:, :3] - 1.6 * x[:, 3:], -2, 2), step, starts, 60
    )
    ends = model.is_terminal(states).argmax(axis=1)
    demos = [(x[: end + 1], a[:end]) for x, a, end in zip(states, actions, ends, strict=True)]
    fit = learner_of(demos, model, budget=0.1)[1]
    assert fit.cost.alive_bonus is None
    assert {"x0^2", "time"} <= fit.weights.keys()
    assert fit.replay.own.arrivals.all()


def test_an_expert_that_hardly_moves_teaches_recovery_from_further_off(balancer):
    policy, env = balancer[0].policy, make(PENDULUM)
    env.reset(seed=0)
    start = np.array([0.1, 0.05, 0, 0])  # Five times and more what the expert ever showed.
    env.unwrapped.set_state(start[:2], start[2:])
    assert play([env], lambda seen: policy.predict(seen)[0], [start], 150)[1] == 150
