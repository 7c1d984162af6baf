from bayesmort.data.frames import sort_labels


def test_a_merged_group_sorts_among_the_numbers():
    assert sort_labels(["10", "other", "3", "1+2"]) == ["1+2", "3", "10", "other"]
