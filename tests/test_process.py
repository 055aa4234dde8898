"""Forks, upgrades, full disks and missing devices: none may hang, crash or give another version's numbers."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxwf
from jaxwf.runtime import checkpoint

JAX_AT_WORK = "import jax; jax.jit(lambda x: x @ x)(jax.numpy.ones((300, 300))).block_until_ready()"


def python(code, folder=None, **environment):
    run = [sys.executable, "-c", code]
    return subprocess.run(
        run, env=os.environ | environment, cwd=folder, capture_output=True, text=True, timeout=120, check=False
    )


@pytest.mark.parametrize("before", ["import jaxwf", ""], ids=["imported first", "imported in the child"])
def test_a_forked_child_sweeps_and_fits(before):
    if not before and sys.platform != "linux":
        pytest.skip("only Linux tells a process that it was forked")
    code = f"""
import os
{before}
{JAX_AT_WORK}
if not os.fork():
    import jaxwf
    from jaxwf.runtime import worth
    worth.WORTH_COMPILING = worth.FEWEST_SCENARIOS = worth.FEWEST_NUMBERS = 0
    grid = jaxwf.sweep(jaxwf.example("newsvendor"), {{"costs.backorder": range(5, 12)}}, progress=False)
    print(bool(grid["proved"].all()), jaxwf.example("planner").periods, flush=True)
    os._exit(0)
os.wait()
"""
    assert python(code).stdout.split() == ["True", "12"]


def test_no_program_is_kept_once_the_code_on_disk_has_changed(tmp_path):
    shutil.copytree(Path(jaxwf.__file__).parent, tmp_path / "jaxwf")
    code = """
import jaxwf
def has_a_place():
    import jax
    from jaxwf.runtime.program_cache import Entry
    return Entry("any", tuple(jax.devices())).path is not None
with open("jaxwf/engine/curve.py", "a") as source:
    source.write(EDIT)
print(has_a_place())
"""
    for edit, kept in ("", "True"), ("# upgraded", "False"):
        done = python(code.replace("EDIT", repr(edit)), tmp_path, JAXWF_CACHE=str(tmp_path / "cache"))
        assert done.stdout.split() == [kept], done.stderr


@pytest.mark.parametrize("arguments", [["solve", "--save"], ["sweep", "--out"]])
def test_a_full_disk_is_an_error_and_the_old_file_stays(arguments, tmp_path):
    pytest.importorskip("resource")
    tree = jaxwf.example("newsvendor").to_dict() | {"sweep": {"costs.holding": [1, 2]}}
    (tmp_path / "plant.json").write_text(json.dumps(tree))
    (tmp_path / "old.nc").write_text("old")
    code = f"""
import resource, signal
import sys
from jaxwf.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
sys.argv[1:] = [{arguments[0]!r}, "plant.json", {arguments[1]!r}, "old.nc"]
main()
"""
    done = python(code, tmp_path, PYTHONDONTWRITEBYTECODE="1")
    assert done.returncode > 0
    assert "could not be written" in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "old.nc").read_text() == "old"


def test_a_read_only_checkpoint_is_refused_before_any_work(staffed, tmp_path, monkeypatch):
    def refuse(**_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(checkpoint, "TemporaryFile", refuse)
    monkeypatch.delattr("jaxwf.analysis.job.Job.run")
    with pytest.raises(jaxwf.ScenarioError, match=r"checkpoint: .* cannot be written \(Read-only"):
        jaxwf.sweep(staffed, {"costs.holding": [1, 2]}, checkpoint=tmp_path)


def test_the_doctor_names_a_platform_that_is_missing():
    done = python("import sys; from jaxwf.cli import main; sys.argv[1:] = ['doctor']; main()", JAX_PLATFORMS="cuda")
    if not done.returncode:
        pytest.skip("this machine has a GPU")
    assert "JAX cannot start its devices" in done.stderr
    assert "Traceback" not in done.stderr
