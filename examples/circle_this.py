"""From a wish to a trained and plotted rule: circle this point, and keep clear of that one."""

from pathlib import Path

import torchflock

run = torchflock.train(Path(__file__).with_name("circle_this.yaml"), out=False)
print(run.evaluation.to_frame()[["at_goal", "rotation", "touched"]].median())
torchflock.plot(run.model, out="circle_this.png")
torchflock.render(run.model, "circle_this.html")
