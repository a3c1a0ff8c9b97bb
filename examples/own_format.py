"""A track format of one's own: JSON with a frame rate and each frame's positions in millimetres.

torchflock analyze examples/own_format.json --plugin examples/own_format.py
"""

import json

import numpy as np

from torchflock.extend import Sightings, TrackFormat, register


@register
class JsonFrames(TrackFormat):
    suffixes = (".json",)

    def read(self, path, hints):
        content = json.loads(path.read_text(encoding="utf-8"))
        positions = np.array(content["frames"], dtype=float)  # [frames, animals, 2]; null is a gap
        return Sightings.of_array(positions, frame_rate=content["fps"], length_unit="mm")
