"""A real scheduler and real workers, started here on loopback, each in a folder of its own."""

import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import ecopde
from ecopde.studies.cluster import _explained
from support import identical, refusal, ring, wait_until


@pytest.fixture
def cluster():
    processes = []

    def start(folder, *arguments):
        Path(folder).mkdir()
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "info.json")
        info = Path("scheduler/info.json")
        wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
        address = json.loads(info.read_text())["address"]
        yield address, processes, lambda name: start(name, "worker", address, "--nthreads", "1", "--no-nanny")
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.thorough
def test_a_sweep_survives_the_loss_of_a_worker(cluster):
    from distributed import Client

    address, processes, start_worker = cluster
    start_worker("first")
    start_worker("second")
    problem = ring(L=300, spacing=0.5, end=3000, save_every=100)
    with Client(address, set_as_default=False) as client, ThreadPoolExecutor() as pool:
        client.wait_for_workers(2, timeout=120)
        pending = pool.submit(ecopde.sweep, problem, {"H": "0.1:0.17:0.01"}, "study", scheduler=address)
        wait_until(lambda: list(Path("study").glob("H=*.h5")) and all(client.processing().values()))
        processes[1].kill()
        sweep = pending.result()
        assert len(client.nthreads()) == 1
    assert [run.status for run in sweep.runs] == ["complete"] * 8
    assert not [*Path("first").rglob("*.h5"), *Path("second").rglob("*.h5")]
    assert identical(ecopde.open_result("study/H=0.1.h5"), ecopde.run(problem.replace(H=0.1)))


def test_a_sweep_says_when_it_has_no_workers_and_goes_on_when_one_comes(cluster, caplog):
    address, _, start_worker = cluster
    with ThreadPoolExecutor() as pool:
        pending = pool.submit(ecopde.sweep, ring(), {"L": [20, 30]}, scheduler=address)
        try:
            wait_until(lambda: "has no workers" in caplog.text, 60)
        finally:
            start_worker("late")
        assert [run.status for run in pending.result().runs] == ["complete"] * 2
    assert caplog.text.count("has no workers") == 1


def test_only_a_failure_to_import_is_blamed_on_the_installation():
    from distributed import KilledWorker

    for error in (KilledWorker("run", None, 3), MemoryError()):
        assert "memory" in _explained(error) and "this ecopde" not in _explained(error)
    assert "this ecopde" in _explained(ModuleNotFoundError("ecopde"))


def test_a_bad_address_is_refused():
    assert "Give the address" in refusal(ecopde.sweep, ring(), {"L": [20]}, "study", scheduler="nonsense://")
    assert not Path("study").exists()


def test_an_address_with_no_scheduler_behind_it_gets_advice(monkeypatch):
    monkeypatch.setattr("ecopde.studies.cluster.CONNECT_WITHIN", 1)
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as dashboard:
        threading.Thread(target=dashboard.serve_forever, daemon=True).start()
        for scheme, advice in (("http", "dashboard"), ("tcp", "dashboard"), ("tls", "certificates")):
            address = f"{scheme}://127.0.0.1:{dashboard.server_port}"
            assert advice in refusal(ecopde.sweep, ring(), {"L": [10, 20]}, scheduler=address)
        dashboard.shutdown()
