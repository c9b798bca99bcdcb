"""Keyword and `key=value` overrides."""

import math
import warnings

import numpy as np
import pytest
from toys import assert_same, expert, make, play

from rrm_env import Utility, load_scenario
from rrm_env.scenario.overrides import parse


def sizes(scenario):
    return [group.users for group in scenario.groups]


@pytest.mark.parametrize(
    ("users", "expected"),
    [(32, [8, 10, 8, 6]), (5, [1, 2, 1, 1]), (1, [0, 1, 0, 0]), (np.int64(16), [4, 5, 4, 3])],
)
def test_users_scale_the_groups_by_largest_remainder(users, expected):
    groups = {name: {"users": size} for name, size in zip("abcd", [4, 5, 4, 3], strict=True)}
    listed = [{"name": name, **group} for name, group in groups.items()]
    assert sizes(load_scenario("Elastic", groups=listed, users=users)) == expected


def test_tables_merge_key_by_key_and_leave_the_original_alone():
    first = load_scenario("Elastic")
    second = load_scenario(first, cell={"power_w": 5})
    assert (second.cell.power_w, second.cell.subchannels, first.cell.power_w) == (5, 30, 1)
    assert second.groups == first.groups
    assert load_scenario("Elastic") == first


def test_a_setting_for_every_group_gives_way_to_one_for_a_named_group():
    scenario = load_scenario("Mixed", utility={"weight": 2}, groups={"hard": {"utility": {"weight": 3}}})
    assert [(g.utility.kind, g.utility.weight) for g in scenario.groups] == [("step", 3), ("exponential", 2)]


def test_a_group_can_be_added_or_emptied():
    scenario = load_scenario("Mixed", groups={"hard": {"users": 0}, "new": {"users": 2}})
    assert sizes(scenario) == [0, 10, 2]
    assert [(g.name, s) for g, s in scenario.spans] == [("elastic", slice(0, 10)), ("new", slice(10, 12))]


def test_short_forms_of_traffic_and_utility():
    scenario = load_scenario("Elastic", traffic="poisson", utility=math.sqrt)
    group = scenario.groups[0]
    assert (group.traffic.kind, group.utility.kind, group.utility.function) == (
        "poisson",
        "function",
        math.sqrt,
    )
    for named in ("log", {"kind": "log"}, Utility(kind="log")):
        utility = load_scenario(scenario, utility=named).groups[0].utility
        assert (utility.kind, utility.function) == ("log", None)


def test_text_settings_become_nested_typed_values():
    settings = ["cell.power_w=5", "cell.grain = slot", "channel.distance_m=[1, 2.5]", "stay=null", "a.b=true"]
    assert parse(settings) == {
        "cell": {"power_w": 5, "grain": "slot"},
        "channel": {"distance_m": [1, 2.5]},
        "stay": None,
        "a": {"b": True},
    }


@pytest.mark.parametrize("setting", ["users", "=3", "users="])
def test_a_setting_without_key_or_value_is_refused(setting):
    with pytest.raises(ValueError, match="key=value"):
        parse([setting])


def test_a_group_that_differs_only_in_its_case_is_a_mistake():
    with pytest.raises(ValueError, match="unknown group 'URLLC'; did you mean 'urllc'"):
        load_scenario("Slicing", **parse(["groups.URLLC.users=2"]))


def test_a_group_that_an_override_adds_is_announced():
    with pytest.warns(
        UserWarning, match="add the group 'urlc', with 'full' traffic, beside embb, urllc, mmtc"
    ):
        added = load_scenario("Slicing", groups={"urlc": {"users": 2}})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sizes(load_scenario(added, groups={"urlc": {"users": 3}})) == [8, 4, 20, 3]


def test_a_file_with_such_a_group_still_opens_with_a_warning(tmp_path):
    (path := tmp_path / "mine.toml").write_text('base = "Slicing"\ngroups.URLLC.users = 2\n')
    with pytest.warns(UserWarning, match="adds the group 'URLLC' beside 'urllc'"):
        assert sizes(load_scenario(path)) == [8, 4, 20, 2]


def test_load_multiplies_the_arrival_rates():
    traffic = {"kind": "poisson", "rate_bps": 1e6}
    scaled, faster = (
        make("Deadline", frames=100, **keys)
        for keys in ({"traffic": traffic, "load": 1.5}, {"traffic": traffic | {"rate_bps": 1.5e6}})
    )
    assert_same(*(play(env, expert("pf", env))["arrived_bits"] for env in (scaled, faster)))


def test_load_is_short_for_the_load_of_randomize(tmp_path):
    (path := tmp_path / "mine.toml").write_text('base = "Deadline"\nload = 1.2\nrandomize.snr_db = 3\n')
    assert dict(load_scenario(path).randomize) == {"users": None, "load": (1.2, 1.2), "snr_db": (3, 3)}
    assert load_scenario(path, load=[0.5, 2]).randomize.load == (0.5, 2)
    with pytest.raises(ValueError, match="give only one"):
        load_scenario("Deadline", load=1.2, randomize={"load": 2})
    with pytest.raises(ValueError, match="every user has a full buffer"):
        load_scenario("TimeSharing", load=1.2)
