"""Finding, reading and writing scenarios."""

import codecs

import pytest
import tomli_w
from pydantic import ValidationError

from rrm_env import SCENARIOS, load_scenario
from rrm_env.scenario.loader import describe

TEXT = 'base = "Bursty"\ndescription = "Zürich, café"\nusers = 3\n\n[cell]\npower_w = 2.5\n'


def written(folder, text):
    path = folder / "mine.toml"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_described_scenario_loads_back_the_same(name, tmp_path):
    scenario = load_scenario(name)
    again = load_scenario(written(tmp_path, tomli_w.dumps(describe(scenario))))
    assert again.model_dump() == scenario.model_dump()


@pytest.mark.parametrize("spelling", ["Elastic", "elastic", "Elastic-v0", "rrm_env/Elastic-v0"])
def test_a_built_in_is_found_by_name_or_id(spelling):
    assert load_scenario(spelling).name == "Elastic"


def test_a_scenario_is_frozen():
    with pytest.raises(ValidationError, match="frozen"):
        load_scenario("Elastic").cell.power_w = 2


def test_a_file_builds_on_its_base_and_keywords_on_the_file(tmp_path):
    scenario = load_scenario(written(tmp_path, TEXT), cell={"slots": 5})
    assert (scenario.name, scenario.users) == ("mine", 3)
    assert (scenario.cell.power_w, scenario.cell.slots, scenario.cell.subchannels) == (2.5, 5, 30)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf-16", "cp1252", "crlf", "cr"],
)
def test_a_file_is_read_however_it_was_saved(content, tmp_path):
    scenario = load_scenario(written(tmp_path, content))
    assert (scenario.description, scenario.users, scenario.cell.power_w) == ("Zürich, café", 3, 2.5)


def test_trace_paths_start_from_the_files_own_folder(tmp_path):
    scenario = load_scenario(written(tmp_path, 'trace = "logs/a.csv"'))
    assert scenario.trace.files == (str(tmp_path / "logs" / "a.csv"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frames = ", "not valid TOML"),
        ("frames = 1\n[cell]\npower_w = 2,5", "line 3"),
        ("frames = " + "[" * 5000, "not valid TOML"),
        ("frames = " + "9" * 5000, "not valid TOML"),
        ("format = 3", "has format 3"),
        ('base = "Bursti"', "did you mean 'Bursty'"),
        ("[cel]\nslots = 2", "did you mean 'cell'"),
        ("groups = 3", "one table for each group"),
        ('reward = "os.system"', "unknown value 'os.system'"),
        ('[channel]\nmodel = "os.system"', "channel.model: must be a Python function"),
        ('[utility]\nfunction = "math.sqrt"', "must be a Python function"),
        ("#" * 1_000_001, "larger than the limit"),
        ("", "empty"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(text, message, tmp_path):
    with pytest.raises(ValueError, match=rf"mine\.toml.*{message}"):
        load_scenario(written(tmp_path, text))


def test_what_is_not_there_is_named(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'Deadline'"):
        load_scenario("Dedline")
    with pytest.raises(FileNotFoundError, match=r"absent\.toml"):
        load_scenario(tmp_path / "absent.toml")
    with pytest.raises(ValueError, match="a name, a path or a Scenario"):
        load_scenario({"users": 3})
