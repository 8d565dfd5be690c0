"""Make a run stop at a chosen moment, in whichever process reaches it."""

from tests.system.machine import wait_for

_HOLD = """
import importlib.machinery, os, sys, time

def holding(compute):
    def held(job, seen):
        if "m1" in seen.markers and os.path.exists({gate!r}):
            open(os.path.join({gate!r}, str(os.getpid())), "w").close()
            while os.path.exists({gate!r}):
                time.sleep(0.05)
        return compute(job, seen)
    return held

load = importlib.machinery.SourceFileLoader.exec_module

def load_and_patch(loader, module):
    load(loader, module)
    if module.__name__ == "youden_tasks.analysis.jobs":
        module.MethodJob.compute = holding(module.MethodJob.compute)

importlib.machinery.SourceFileLoader.exec_module = load_and_patch
"""

_KILL = """
import os, re, signal, sys

def kill_at(event, arguments):
    if event in ("open", "os.rename") and re.search({moment!r}, f"{{event}} {{arguments[:2]}}"):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_at)
"""


class Hold:
    """Until it is released, the task of the marker m1 waits. That of m0 comes first."""

    def __init__(self, machine):
        self._gate = machine.folder / "gate"
        self._gate.mkdir()
        machine.inject(_HOLD.format(gate=str(self._gate)))

    def wait(self, *running):
        """The id of a process that has such a job."""
        return int(wait_for(lambda: list(self._gate.iterdir()), *running)[0].name)

    def release(self):
        self._gate.rename(self._gate.with_name("released"))


def kill_at(machine, moment):
    """Kill the process just before it opens or renames a file, as the pattern describes."""
    machine.inject(_KILL.format(moment=moment))
