"""What a script may and may not do. Each circuit and marker file is the test's own, in a temporary folder."""

import os
import struct
import sys

import pytest
from support.circuits import engine, village, written

from nightplan import power_flow
from nightplan.readers.networks.opendss import running, vocabulary
from nightplan.readers.networks.opendss.files import CircuitFiles
from nightplan.readers.networks.opendss.script import read_script
from nightplan.readers.networks.opendss.tokens import parameters
from nightplan.schemas.errors import InputError

START = "New Circuit.c\nNew Load.a bus1=sourcebus kw=1\n"


def guarded(folder, text, allowed=()):
    return read_script(CircuitFiles(written(folder / "circuit", START + text), allowed))


def commands(folder, text, allowed=()):
    return [command for _, command in guarded(folder, text, allowed).commands][2:]


def refusal(folder, text):
    with pytest.raises(InputError) as error:
        guarded(folder, text)
    return str(error.value)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("DOScmd touch marker", "DOScmd"),
        ("dos touch marker", "DOScmd"),
        ('"DOSCMD" touch marker', "DOScmd"),
        ("Save circuit dir=out", "Save"),
        ("sa circuit", "Save"),
        ("Dump", "Dump"),
        ("FileEdit marker", "Fileedit"),
        ("cd ..", "CD"),
        ("AlignFile marker", "AlignFile"),
        ("Distribute file=marker", "Distribute"),
        ("Rephase StartLine=a ScriptFileName=marker", "Rephase"),
        ("Reconductor a b c d (usermodel)", "EditString"),
        ("Set editor=touch", "editor"),
        ("set ed=touch", "editor"),
        ("Set circuit=c touch", "editor"),
        ("Set loadmult=1 datapath=..", "Datapath"),
        ("Solve tracecontrol=yes", "Tracecontrol"),
        ("Set DemandInterval=true", "DemandInterval"),
        ("Set recorder=y", "Recorder"),
        ("Set log=yes", "Log"),
        ("New Generator.g UserModel=library", "UserModel"),
        ("New Generator.g userm=library", "UserModel"),
        ("New Generator.g D=1 library", "UserModel"),
        ("New Generator.g\n~ShaftModel=library", "ShaftModel"),
        ("New Storage.s\nmore DynaDLL=library", "DynaDLL"),
        ("New PVSystem.p\nusermodel=library", "UserModel"),
        ("PVSystem.p.usermodel=library", "UserModel"),
        ("Edit CapControl.c usermodel=library", "UserModel"),
        ("BatchEdit Generator..* usermodel=library", "UserModel"),
        ("Select Generator.g\nm usermodel=library", "UserModel"),
        ("Set object=Generator.g\n~ usermodel=library", "UserModel"),
        ("New RegControl.r debugtrace=yes", "DebugTrace"),
        ("var @on=true\nNew RegControl.r debug=@on", "DebugTrace"),
        ("New EnergyMeter.m action=zonedump", "Action"),
        ("New LoadShape.s npts=1 mult=[1] action=dblsave", "Action=dblsave"),
        ("New LoadShape.s npts=1 mult=[1] act=s", "Action=s"),
        ("New Load.b yearly=@lastfile", "unknown variable"),
        ("New Load.b kw=[1 usermodel=library]", "holds '='"),
        ("New IndMach012.m", "IndMach012.m"),
        ("Set cktmodel=positive", "Cktmodel=positive"),
        ("Frobnicate", "no command"),
        ("New Load.b colour=red", "no property for 'colour'"),
    ],
)
def test_what_describes_no_circuit_is_refused_by_name_and_line(tmp_path, line, name):
    message = refusal(tmp_path, line)
    assert name in message
    assert f"master.dss, line {3 + line.count(chr(10))}:" in message


def test_all_refused_lines_are_listed_at_once(tmp_path):
    assert len(refusal(tmp_path, "Save circuit\nNew Load.b kw=1\nDump").splitlines()) == 2


def test_reports_are_passed_over_with_a_note(tmp_path):
    script = guarded(
        tmp_path, "Show voltages\nexp currents marker\nPlot profile\nNew Monitor.m\n~ action=save"
    )
    assert len(script.commands) == 2
    assert {subject for subject, _ in script.notes} == {"Show", "Export", "Plot", "Monitor"}


def test_only_a_snapshot_is_solved(tmp_path):
    assert commands(tmp_path, "Solve mode=faultstudy\nSet mode=yearly\nSolve\nSolve mode=snap") == ["Solve"]


def test_commands_are_written_anew_with_full_names(tmp_path):
    text = """/* Save circuit
    Dump */
    var @size=(2 3 *) @bus=x
    new object="line.L1" a.1, b.1 len = 2 // Save
    ~units=km ! Dump
    load.a.kw=@size bus=@bus.2
    edit a debug=no yearly="" kvar=4"""
    assert commands(tmp_path, text.replace("debug=no ", "")) == [
        "New Line.L1 Bus1=a.1 Bus2=b.1 Length=2",
        "Edit Line.L1 Units=km",
        "Edit Load.a kW=(2 3 *) Bus1=x.2",
        "Edit Load.a",
    ]


@pytest.mark.parametrize(
    "line",
    [
        "a=1 b = 2,c=3 , d",
        "x=[1 2 | 3] y=(4 5 +) z='p q' w={r} v=\"s\"",
        "l(r:a-b) bus=a/b.1 ! c=1",
        "a=1// b=2",
        "a=[1 2",
    ],
)
def test_a_line_is_split_as_the_engine_splits_it(line):
    parser, expected = engine().Parser, []
    parser.CmdString = line
    while (name := parser.NextParam, value := parser.StrValue)[1]:
        expected.append((name, value))
    assert list(parameters(line)) == expected


def test_the_vocabulary_is_the_engines_own_in_its_order():
    dss = engine()
    dss.Text.Command = "Clear"
    dss.Text.Command = "New Circuit.c"
    executive = dss.Executive
    names = [executive.Command(each + 1) for each in range(executive.NumCommands)]
    assert [each.name for each in vocabulary.COMMANDS] == names
    names = [executive.Option(each + 1) for each in range(executive.NumOptions)]
    assert [each.name for each in vocabulary.OPTIONS] == names
    for class_name in vocabulary.CLASSES.values():
        try:
            dss.Text.Command = f"New {class_name}.x"
        except Exception as error:  # A control complains that it has nothing to control.
            assert "#" in str(error)
        dss.SetActiveClass(class_name)
        dss.ActiveClass.Name = "x"
        names = dss.ActiveCircuit.ActiveDSSElement.AllPropertyNames
        assert [each.name for each in vocabulary.properties(class_name)] == names, class_name


@pytest.mark.parametrize(
    "line",
    [
        "Redirect ../secret.dss",
        "Compile {outside}/secret.dss",
        "Redirect ..\\SECRET.DSS",
        "Redirect link.dss",
        "Redirect door/secret.dss",
        "Buscoords ../secret.dss",
        "New LoadShape.s mult=(file=../secret.dss)",
        "New LoadShape.s mult=[sng=../secret.dss]",
        "New LoadShape.s csvfile=link.dss",
        "New LoadShape.s 1 1 [1] [1] 1 1 ../secret.dss",
        "New XYcurve.s dblfile=../secret.dss",
        "New Transformer.t kvs=(file=../secret.dss)",
        "Set voltagebases=(file=../secret.dss)",
        "var @f=../secret.dss\nRedirect @f",
        "Redirect ../missing.dss",
    ],
)
def test_nothing_outside_the_allowed_folders_is_opened(tmp_path, line):
    secret, opened = written(tmp_path, "4711\n", "secret.dss"), []
    (tmp_path / "circuit").mkdir()
    (tmp_path / "circuit/link.dss").symlink_to(secret)
    (tmp_path / "circuit/door").symlink_to(tmp_path)
    _LISTENERS.append(opened)
    try:
        message = refusal(tmp_path, line.format(outside=tmp_path))
    finally:
        _LISTENERS.clear()
    assert "lies outside" in message
    assert "--allow-folder" in message
    assert str(tmp_path / "circuit/master.dss") in opened
    assert all(
        each.startswith(str(tmp_path / "circuit")) for each in opened if each.startswith(str(tmp_path))
    )


_LISTENERS = []


def _audit(event, arguments):
    if _LISTENERS and event in ("open", "os.listdir", "os.scandir") and not isinstance(arguments[0], int):
        _LISTENERS[0].append(os.path.realpath(arguments[0]))


sys.addaudithook(_audit)


def test_a_further_folder_can_be_allowed(tmp_path):
    written(tmp_path, "New Load.b kw=2", "common/loads.dss")
    assert commands(tmp_path, "Redirect ../Common/loads.dss", [tmp_path / "common"]) == ["New Load.b kW=2"]


def test_windows_paths_and_letter_case(tmp_path):
    written(tmp_path, "New Load.b kw=2\r\nRedirect MORE\r\n", "circuit/Parts/Loads.DSS")
    written(tmp_path, "New Load.c kw=3", "circuit/Parts/more.dss")
    for path in ("parts\\loads.dss", '"C:\\Users\\A B\\Feeder\\PARTS\\loads.dss"', ".\\Parts/Loads.DSS"):
        assert commands(tmp_path, f"Redirect {path}") == ["New Load.b kW=2", "New Load.c kW=3"]


def test_a_loop_of_files_and_a_missing_file_are_faults(tmp_path):
    written(tmp_path, "Redirect master.dss", "circuit/other.dss")
    assert "other.dss, line 1: master.dss is read again" in refusal(tmp_path, "Redirect other.dss")
    assert "there is no file 'gone.dss'" in refusal(tmp_path, "Redirect gone.dss")


def test_the_engine_gets_a_files_numbers_and_never_its_name(tmp_path):
    written(tmp_path, "hour,kw\n1,0.5\n2,0.25\n", "circuit/a.csv")
    written(tmp_path, "1, 0.5\n3, 0.25\n", "circuit/b.csv")
    (tmp_path / "circuit/c.sng").write_bytes(struct.pack("<2f", 0.5, 2))
    text = """New LoadShape.a npts=2 mult=(file=a.csv, col=2, header=yes)
    New LoadShape.b npts=2 interval=0 csvfile=b.csv
    New LoadShape.c npts=5 sngfile=c.sng
    New LoadShape.d npts=2 pqcsvfile=b.csv"""
    assert commands(tmp_path, text) == [
        "New LoadShape.a NPts=2 Mult=[0.5 0.25]",
        "New LoadShape.b NPts=2 Interval=0 Hour=[1.0 3.0] Mult=[0.5 0.25]",
        "New LoadShape.c NPts=5 NPts=2 Mult=[0.5 2.0]",
        "New LoadShape.d NPts=2 Mult=[1.0 3.0] QMult=[0.5 0.25]",
    ]
    assert "line 1 of a.csv lacks a number" in refusal(tmp_path, "New LoadShape.a csvfile=a.csv")


def test_reading_writes_no_file_and_starts_no_program(tmp_path, monkeypatch):
    """OpenDSS itself writes its reports for this script, and would open them in the editor."""
    dss, marker = engine(), tmp_path / "started"
    editor = written(tmp_path, f"#!/bin/sh\ntouch {marker}\n", "editor.sh")
    editor.chmod(0o755)
    reports = f"Solve\nShow voltages\nExport voltages {tmp_path / 'report.csv'}\n"
    reports += "Solve mode=faultstudy\nPlot profile\n"
    master = written(tmp_path / "circuit", village() + reports)
    for name in ("EDITOR", "DSS_CAPI_ALLOW_DOSCMD", "HOME"):
        monkeypatch.setenv(name, str(editor if name == "EDITOR" else tmp_path))
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    assert any(note.startswith("Show, Export, Plot:") for note in power_flow(master).notes)
    for line in (f"DOScmd {editor}", f"Set editor={editor}\nShow voltages", "Save circuit dir=saved"):
        with pytest.raises(InputError, match="is refused"):
            power_flow(written(tmp_path / "circuit", village() + line))
    written(tmp_path / "circuit", village() + reports)
    assert contents(tmp_path) == before
    dss.AllowEditor = dss.AllowChangeDir = False
    for line in [*filter(None, village().splitlines()), "Solve", reports.splitlines()[2]]:
        dss.Text.Command = line
    assert (tmp_path / "report.csv").exists()


def test_the_child_process_could_not_write_even_if_the_guard_let_a_command_pass(tmp_path):
    engine()
    script = guarded(tmp_path, "Solve")
    script.commands.append(("here", f"Export voltages {tmp_path / 'report.csv'}"))
    try:
        running.built_circuit("master.dss", script, 60)
    except InputError as error:
        assert "OpenDSS" in str(error)
    assert not any(contents(tmp_path).get(path) for path in tmp_path.glob("*.csv"))


def test_the_engine_has_a_time_limit(tmp_path):
    engine()
    with pytest.raises(InputError, match=r"within 0.01 s.*network.time_limit_s"):
        power_flow(written(tmp_path, village()), time_limit_s=0.01)


def test_an_error_of_the_engine_names_the_users_line(tmp_path):
    engine()
    with pytest.raises(InputError, match=r"master.dss, line 3: OpenDSS says: .*nowhere"):
        power_flow(written(tmp_path, START + "New Line.l bus1=a bus2=b linecode=nowhere"))


def test_without_the_extra_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(InputError, match=r"nightplan\[opendss\]"):
        power_flow(written(tmp_path, village()))
