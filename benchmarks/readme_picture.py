"""Draw the README's picture: `python -m benchmarks.readme_picture`."""

from __future__ import annotations

from pathlib import Path

import pandapower_flexagg as fa

if __name__ == "__main__":
    net, profiles = fa.examples.feeder33()
    flex = fa.aggregate(net, profiles, objective="volume", baseline="schedule")
    flex.plot().figure.savefig(Path(__file__).parents[1] / "docs" / "band.png", dpi=110)
