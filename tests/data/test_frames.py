import pytest

import bayesmort as bm
from bayesmort.data.frames import held_warnings, sort_labels, warn_of


def test_a_merged_group_sorts_among_the_numbers():
    assert sort_labels(["10", "other", "3", "1+2"]) == ["1+2", "3", "10", "other"]


@pytest.mark.filterwarnings("error")
def test_warnings_are_held_only_inside_the_block():
    with held_warnings() as held:
        warn_of(["One.", "Two."])
    assert held == ["One. Two."]
    with pytest.warns(bm.DataWarning):
        warn_of(["Three."])
