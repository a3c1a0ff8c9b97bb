"""The box flock through PettingZoo's parallel API, with a fixed rule in place of a learner."""

import torchflock

env = torchflock.parallel_env("box_flock", {"env.agents": 50, "eval.steps": 300})
observations, infos = env.reset(seed=0)
while env.agents:
    # An observation is the angle to the neighbours' mean heading. Action 3 goes straight, and each
    # one above or below turns by a further 2π/32.
    actions = {
        agent: min(max(round(3 + angle / 0.196), 0), 6) for agent, (angle,) in observations.items()
    }
    observations, rewards, terminations, truncations, infos = env.step(actions)

print("polarization:", infos["agent_0"]["metrics"]["polarization"])
