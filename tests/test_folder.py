import re

from hypothesis import given
from hypothesis import strategies as st

from seropool.common.folder import natural_key, round_slug

ALIKE = ["a", "A", "a b", "a/b", "../a", "index", "2024-W05", "2024-w05", "é", "e", "", "一"]


@given(st.sets(st.one_of(st.sampled_from(ALIKE), st.text(max_size=80)), min_size=2))
def test_slugs_are_safe_and_distinct_even_where_case_is_ignored(labels):
    slugs = [round_slug(label) for label in labels]
    assert len({slug.lower() for slug in slugs}) == len(labels)
    assert all(re.fullmatch(r"[a-z0-9][\w-]{0,59}", slug, re.ASCII) for slug in slugs)
    assert "index" not in slugs


def test_rounds_sort_naturally():
    labels = ["1", "2", "10", "round 2", "Round 10"]
    assert sorted(set(labels), key=natural_key) == labels
