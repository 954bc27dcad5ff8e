import io
import subprocess
import sys

import pandas as pd
import pytest

from sleeplake.cli import main
from tests.examples import small_lake, write_night


@pytest.fixture
def command(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_real_night_from_edf_to_sql(data, tmp_path, command):
    edf, lake = data / "sleep/ucddb/ucddb018.edf", tmp_path / "lake"
    status, _, warnings = command("ingest", lake, edf, "--hypnogram", edf.with_suffix(".txt"))
    assert status == 0
    assert "YASA's codes" in warnings
    stored = sum(path.stat().st_size for path in lake.rglob("*") if path.is_file())
    assert stored <= 0.7 * edf.stat().st_size
    assert command("run", lake)[0] == 0
    status, out, _ = command("sql", lake, "select stage, count(*) as n from spindles group by 1")
    counts = pd.read_csv(io.StringIO(out)).set_index("stage").n
    assert status == 0
    assert counts.idxmax() == "N2"
    listing = pd.read_csv(io.StringIO(command("ls", lake)[1]))
    assert listing[["recording", "duration_s", "analyses"]].to_numpy().tolist() == [
        ["ucddb018", 24660, "default"]
    ]


def test_help_loads_no_library():
    script = (
        "import sys; from sleeplake.cli import main\n"
        "try: main(['--help'])\n"
        "except SystemExit: print({'numpy', 'pandas', 'dask', 'fsspec'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "ingest" in printed
    assert printed.endswith("set()\n")


def test_a_folder_with_a_bad_file(tmp_path, command):
    write_night(tmp_path / "raw", "good")
    (tmp_path / "raw/bad.edf").write_bytes(b"0       " + b"x" * 500)
    status, out, errors = command("ingest", tmp_path / "lake", tmp_path / "raw")
    assert status == 1
    assert out.splitlines()[1:] == ["bad,failed", "good,ingested"]
    assert "bad.edf" in errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ls", "nowhere"], "There is no lake at"),
        (["ingest", "s01.edf", "lake"], "is a file, and a lake is a folder"),
        (["ingest", "lake", "nowhere.edf"], "nowhere.edf"),
        (["run", "lake", "--recording", "s9"], "Unknown recording 's9'"),
        (["run", "lake", "--recipe", "s01.txt"], "not valid TOML"),
        (["run", "lake", "--memory", "lots"], "such as '2GB'"),
        (["sql", "lake", "from spindles"], "no results yet"),
        (["sql", "lake", "from recording"], "Did you mean 'recordings'"),
        (["sql", "lake", "selec 1"], "syntax error"),
        (["sql", "lake", "select group from recordings"], 'double quotes, as "group"'),
        (["remove", "lake", "s9"], "Unknown recording"),
        (["export", "lake", "--recording", "s01", "--output", "s01.edf"], "already exists"),
    ],
)
def test_a_mistake_is_one_message_and_status_1(tmp_path, monkeypatch, command, arguments, message):
    small_lake(tmp_path, ["s01"])
    monkeypatch.chdir(tmp_path)
    status, out, errors = command(*arguments)
    assert (status, out) == (1, "")
    assert errors.startswith("error: ")
    assert message in errors


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["fly"],
        ["run"],
        ["run", "lake", "--workers", "0"],
        ["ingest", "lake", "a.edf", "b.edf", "--id", "x"],
        ["export", "lake", "--output", "x.csv"],
    ],
)
def test_a_wrong_call_is_status_2(arguments):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    assert stopped.value.code == 2


def test_no_command_lists_the_commands(capsys):
    with pytest.raises(SystemExit):
        main([])
    assert "Start with `sleeplake demo`" in capsys.readouterr().err


def test_group_by_gets_no_advice_on_quotes(tmp_path, command):
    small_lake(tmp_path, ["s01"])
    errors = command("sql", tmp_path / "lake", 'selec "group" from recordings group by 1')[2]
    assert "syntax error" in errors
    assert "double quotes" not in errors


@pytest.mark.parametrize("call", [["sql", "lake", "from recordings"], ["hypnogram", "s01.txt"]])
def test_output_overwrites_a_file_only_with_replace(tmp_path, monkeypatch, command, call):
    small_lake(tmp_path, ["s01"])
    monkeypatch.chdir(tmp_path)
    sheet = tmp_path / "cohort.csv"
    sheet.write_text("mine")
    status, _, errors = command(*call, "--output", sheet)
    assert (status, sheet.read_text()) == (1, "mine")
    assert "--replace" in errors
    assert command(*call, "--output", sheet, "--replace")[:2] == (0, f"Wrote {sheet}\n")
    assert len(pd.read_csv(sheet)) == 1


def test_one_recording_is_counted_in_the_singular(tmp_path, command):
    lake = small_lake(tmp_path, ["s01"])
    (tmp_path / "recipe.toml").write_text("[sleep_stats]")
    assert "for 1 recording: " in command("run", lake.path, "--recipe", tmp_path / "recipe.toml")[1]


def test_export_and_remove(tmp_path, command):
    lake = small_lake(tmp_path)
    sheet = tmp_path / "recordings.xlsx"
    assert command("export", lake.path, "--table", "recordings", "--output", sheet)[0] == 0
    assert pd.read_excel(sheet).age.tolist() == [30, 31]
    assert command("remove", lake.path, "s01")[0] == 0
    assert lake.recordings() == ["s02"]
