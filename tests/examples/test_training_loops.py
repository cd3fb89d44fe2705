"""The outcomes of the examples that step a requirement. `make bench` runs each on ten seeds."""

import gymnasium as gym
import numpy as np
import pytest

from tests import reference
from tests.recurrent.streams import episodes


@pytest.mark.sweep
def test_the_policy_by_default(example, default_run, seeds, tmp_path):
    study = example("train_policy_jax")
    ([(_, judged)],) = default_run(study, "judge")
    assert seeds.is_parked(*judged)
    assert (tmp_path / "out" / "train_policy_jax.png").exists()


@pytest.mark.sweep
def test_training_on_cvar_makes_the_policy_fail_far_less(example, default_run, tmp_path):
    ([(_, calm), (_, again)],) = default_run(example("verify_policy_jax"), "verify")
    assert 1 - again.low < (1 - calm.high) / 10
    assert again.margin(0.99) > 0 > calm.margin(0.99)
    assert (tmp_path / "out" / "verify_policy_jax.png").exists()


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_each_reward_is_from_its_own_episode_alone(example, mode):
    study, rng = example("reward_gymnasium"), np.random.default_rng(0)
    envs = study.Rewarded(gym.make_vec("CartPole-v1", 4, mode, max_episode_steps=20))
    steps = [(envs.reset(seed=0)[0], np.zeros(4), np.zeros(4, bool), np.zeros(4, bool))]
    steps += [envs.step(rng.integers(2, size=4))[:4] for _ in range(120)]
    seen, rewards, terminated, truncated = [np.stack(x, axis=1) for x in zip(*steps, strict=True)]
    assert terminated.any()
    assert truncated.any()
    ended = terminated | truncated
    ended[:, -1] = False
    for row, start, stop in episodes(np.roll(ended, 1, axis=1)):
        assert np.abs(seen[row, start]).max() <= 0.05  # That is where CartPole starts.
        trace = reference.trace(study.PHI, study.signals(seen[row, start:stop]), dt=study.DT)
        expected = [0, *np.exp(2 * np.array(trace[1:]))]
        np.testing.assert_allclose(rewards[row, start:stop], expected, 1e-5)


@pytest.mark.sweep
def test_only_the_requirement_teaches_the_cart_where_to_stand(example, default_run, tmp_path):
    ([(_, own), (_, required)],) = default_run(example("reward_gymnasium"), "judge")
    assert own[0].mean() < 0.2
    assert required[0].all()
    assert (tmp_path / "out" / "reward_gymnasium.png").exists()
