"""No first packet is lost at a site of Open Overlay Routers, whatever its shape.

site_story.py draws each site from its seed. `make sites SEED=N` plays one alone.
"""

import pytest

from site_story import draw, tell
from test_tap_queue import queues  # noqa: F401

SEEDS = [9, 59, 126, 159, 176, 186, 194]


def test_the_seeds_make_every_choice():
    def choices(seeds):
        return set().union(*(draw(seed).choices() for seed in seeds))

    assert choices(SEEDS) == choices(range(1000))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_first_packet_is_lost(lab, request, seed):
    story = draw(seed)
    print(story)
    if story.layout.sender == "tap":
        request.getfixturevalue("queues")
    outcome = tell(lab, story)
    assert not outcome.lost(), str(outcome)
