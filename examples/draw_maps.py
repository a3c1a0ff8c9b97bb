"""Load a trained policy, measure it with twice the fish, and draw its maps."""

import torchflock

model = torchflock.load("tornado")
print(f"{model.name} has {sum(each.numel() for each in model.policy.parameters())} parameters")

larger = torchflock.load("tornado", {"env.agents": 70, "eval.episodes": 4})
print("rotation with 70 fish:", torchflock.evaluate(larger).metrics["rotation"]["median"])

figure = torchflock.plot(model)  # a matplotlib Figure, free to restyle
figure.savefig("tornado_maps.pdf")
