import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from kyfan._numerics.process import deferred_signals, is_alive
from kyfan.cli import main
from kyfan.errors import InputError
from kyfan.replication.folders import CODE, SETTINGS, locked, replicate, workflow_folder

OPTIONS = ["--cores", "1", "--config", "papers=toys"]
SCRIPT = (
    "import pathlib, sys; from kyfan.replication.folders import replicate; "
    "replicate(*map(pathlib.Path, sys.argv[1:3]), sys.argv[3:])"
)


def test_the_workflow_is_found_from_this_installation():
    assert (workflow_folder() / "Snakefile").is_file()
    assert list((workflow_folder() / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("target", [".", "thesis.tex"])
def test_a_users_files_are_never_overwritten(tmp_path, capsys, target):
    (tmp_path / "thesis.tex").write_text("mine")
    assert main(["replicate", str(tmp_path / target)]) == 2
    assert str(tmp_path) in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_wheel_holds_every_part_of_the_workflow():
    settings = tomllib.loads((workflow_folder() / "pyproject.toml").read_text(encoding="utf-8"))
    included = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    assert all(included.get(part) == f"kyfan/workflow/{part}" for part in CODE + SETTINGS)


def unpack(release, folder):
    """What a release's `kyfan replicate` copied. Of the second's notebooks, two are kept."""
    shutil.unpack_archive(Path(__file__).with_name(f"{release}_release_folder.zip"), folder)


@pytest.mark.parametrize("release", ["first", "second"])
def test_a_released_folder_runs_with_a_read_only_home_and_loses_nothing(
    tmp_path, monkeypatch, capfd, release
):
    folder, home = tmp_path / "old", tmp_path / "home"
    unpack(release, folder)
    for name in ("Snakefile", "study.yaml", "notebooks/muu_quy_ball.ipynb", "notebooks/notes.md"):
        with (folder / name).open("a") as file:
            file.write("# Mine.\n")
    files = [path for path in folder.rglob("[!.]*") if path.is_file()]
    before = {path.relative_to(folder): path.read_bytes() for path in files}
    home.touch()  # Not even root can make a folder in a file.
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)

    assert replicate(folder, workflow_folder(), ["all", "study", "--cores", "1", "--dry-run"])
    said, aside = capfd.readouterr().out, folder / "earlier-release-1"
    assert f"moved to {aside}," in said and "Your own study.yaml is used" in said
    assert "Running muu_quy_ball.ipynb" in said
    for name, content in before.items():
        assert ((aside if name.parts[0] in CODE else folder) / name).read_bytes() == content


@pytest.fixture
def stalled(tmp_path):
    """Start replicating a workflow whose one job, like a kernel, sleeps in a session of its own."""
    workflow, folder, started = tmp_path / "workflow", tmp_path / "out", tmp_path / "started"
    workflow.mkdir()
    (tmp_path / "job.py").write_text(
        "import os, sys, tempfile, time\n"
        "if os.fork():\n    os.wait()\n"
        "os.setsid()\nos.symlink(tempfile.mkdtemp(), sys.argv[1])\ntime.sleep(300)\n"
    )
    job = shlex.join([sys.executable, str(tmp_path / "job.py"), str(started)])
    (workflow / "Snakefile").write_text(f"rule all:\n    shell: {job!r}\n")
    first = psutil.Popen([sys.executable, "-c", SCRIPT, folder, workflow, "--cores", "1"])
    while not started.is_symlink():
        assert first.poll() is None
        time.sleep(0.05)
    family = [first, *first.children(recursive=True)]
    yield family, folder / ".kyfan-replicate", started.readlink()
    end(family)
    first.wait()


def take_lock(marker):
    with locked(marker):
        pass


def alive(family):
    return list(filter(is_alive, family))


def end(family):
    for process in alive(family):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    while alive(family):
        time.sleep(0.05)


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_ends_everything_that_the_run_started(stalled, name):
    family, marker, scratch = stalled
    number = getattr(signal, name)
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip(f"{name} is ignored here, as under nohup")
    family[0].send_signal(number)
    assert family[0].wait() == -number
    assert len(family) >= 4 and not alive(family)
    assert not scratch.exists()
    take_lock(marker)


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
def test_the_lock_is_held_until_the_last_job_has_ended(stalled):
    family, marker, scratch = stalled
    end(family[:2])  # kyfan and Snakemake, with no chance to clean up.
    with pytest.raises(InputError, match="Another replication"):
        take_lock(marker)
    end(family)
    take_lock(marker)
    shutil.rmtree(scratch.parent)


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
def test_a_signal_that_the_user_ignores_stops_nothing():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with deferred_signals() as received:
        signal.raise_signal(signal.SIGHUP)
    signal.signal(signal.SIGHUP, before)
    assert received == []


@pytest.mark.skipif(os.name != "posix", reason="it kills a process group")
def test_a_killed_run_in_an_old_folder_resumes_with_edits(project, tmp_path, monkeypatch, capfd):
    folder, started = tmp_path / "out", tmp_path / "started"
    unpack("second", folder)
    monkeypatch.setenv("STARTED", str(started))
    monkeypatch.setenv("MPL_IGNORE_SYSTEM_FONTS", "1")
    stall = "import os, time; os.symlink(str(os.getpid()), os.environ['STARTED']); time.sleep(300)"
    project.edit("notebooks/aside.ipynb", "print(n)", stall)
    command = [sys.executable, "-c", SCRIPT, folder, project.root, *OPTIONS]
    with subprocess.Popen(command, start_new_session=True) as first:
        # On one core, roots.ipynb has ended when aside.ipynb starts.
        while first.poll() is None and not started.is_symlink():
            time.sleep(0.1)
        with pytest.raises(InputError, match="Another replication"):
            replicate(folder, project.root, OPTIONS)
        family = psutil.Process(first.pid).children(recursive=True)
        os.killpg(first.pid, signal.SIGKILL)
        end(family)

    copy = folder / "notebooks/aside.ipynb"
    copy.write_text(copy.read_text().replace(stall, "print('my edit')"))
    capfd.readouterr()
    assert replicate(folder, project.root, OPTIONS)
    log = capfd.readouterr().err
    assert "Running aside.ipynb" in log
    assert "Running roots.ipynb" not in log
    assert "my edit" in (folder / "build/report/sources/aside.html").read_text("utf-8")
