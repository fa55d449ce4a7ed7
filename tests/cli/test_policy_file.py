import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from protocols import Polling

from aoii_sparse import FormatError, Pull, Push
from aoii_sparse.formats.policy_file import load_policy
from aoii_sparse.model.policy import save_policy


def per_state(value):
    return value | st.lists(value, min_size=1, max_size=5) | st.dictionaries(st.text(), value, min_size=1, max_size=5)


@given(
    st.builds(Push, per_state(st.floats(min_value=0)), st.integers(1, 10**20) | st.just(math.inf))
    | st.builds(Pull, per_state(st.floats(min_value=0, allow_infinity=False)))
)
def test_round_trip_is_exact_and_strict(tmp_path, policy):
    save_policy(policy, path := tmp_path / "policy.json")
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format_version"] == 1
    assert load_policy(path) == policy


@pytest.mark.parametrize(("rates", "k"), [(1 / 3, math.inf), ([0, 0.1], 2), ({"up": 2, "*": 0.5}, 10**20)])
def test_the_k_of_pull_takes_version_3(tmp_path, rates, k):
    Pull(rates, k).save(path := tmp_path / "policy.json")
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format_version"] == 3
    assert load_policy(path) == Pull(rates, k) != Pull(rates)


def test_names_label_the_values(tmp_path):
    save_policy(Pull([1, 2]), path := tmp_path / "policy.json", names=["up", "down"])
    assert load_policy(path) == Pull({"down": 2, "up": 1})
    with pytest.raises(ValueError, match="2 values for 1 names"):
        save_policy(Pull([1, 2]), path, names=["up"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 6, "kind": "new"}, "version is 6.*upgrade"),
        ({"format_version": "1"}, "remove the quotes"),
        ({"kind": "poll"}, '"push" or "pull"'),
        ({"kind": "push"}, '"k" is missing'),
        ({"k": 3}, 'set "format_version" to 3'),
        ({"format_version": 3, "k": 0.5}, "k is 0.5"),
        ({"format_version": 3, "link": {}}, "no meaning"),
        ({"format_version": 4, "link": {"mu": 1}}, "not as optimize saves it"),
        ({"loss": 0.1}, "no meaning"),
        ({"values": [1, None]}, "not a number"),
        ({"values": [1, -2]}, r"rate\[1\] is -2"),
        ({"names": ["a", "a"]}, "different name"),
        ("[1, 2]", "not a policy file"),
        ('{"format_version": 1,\n"kind"', "line 2"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, change, message):
    good = {"format_version": 1, "kind": "pull", "values": [1, 2]}
    (path := tmp_path / "policy.json").write_text(change if isinstance(change, str) else json.dumps(good | change))
    with pytest.raises(FormatError, match=f"policy.json.*{message}"):
        load_policy(path)


def test_a_policy_with_other_stages_is_not_saved_as_push_or_pull(tmp_path):
    class Regular(Pull):
        def stages(self, values, link):
            return Polling(1).stages(values, link)

    for policy in (Polling(1), Regular(1)):
        with pytest.raises(ValueError, match=r"push and pull alone.*pickle it instead"):
            policy.save(tmp_path / "policy.json")
    assert not any(tmp_path.iterdir())
