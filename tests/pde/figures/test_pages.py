"""The explorer and the stand-alone page, in a real browser, against `ecopde.run`."""

import http.client
import json
import re
import signal
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

import ecopde
from ecopde.equations.latex import latex
from support import COMMAND, close, command, identical, line, posix_only, refusal, ring, saved, wait_until

HOSTILE = "<img src=x onerror=alert(1)></script> $$x^2$$"


def shows(page, result, frame=-1):
    """Waits until the page's numbers are those of this frame."""
    pattern = ";.*".join(
        [re.escape(f"t = {result.t[frame]:g}"), *(f"mean {m:.6g}," for m in result.diagnostics["mean"][frame])]
    )
    page.locator(".numbers").filter(has_text=re.compile(pattern.replace(",;", ","))).wait_for()


def type_into(page, key, value):
    box = page.locator(f".box-{key} input")
    box.fill(str(value))
    box.press("Enter")


def press(page, slider, key):
    page.locator(f".{slider} .noUi-handle").press(key)


def downloaded(page):
    with page.expect_download() as download:
        page.locator(".download button").click()
    download.value.save_as("explored.toml")
    return ecopde.load("explored.toml")


def picture(page):
    return page.evaluate("""() => {
        const source = [...Bokeh.documents[0].all_models].find((m) => m.type == "Image").id
        const renderer = [...Bokeh.documents[0].all_models].find((m) => m.glyph?.id == source)
        return Array.from(renderer.data_source.data.image[0])
    }""")


def test_the_solver_follows_the_sliders_and_the_download_repeats_the_run(page):
    problem = ring(title=HOSTILE, save_every=1)
    with ecopde.explore(problem, browser=False) as explorer:
        page.goto(explorer.url)
        shows(page, ecopde.run(problem))
        assert page.get_by_text(HOSTILE).is_visible() and page.locator(".equation svg").count() == 2
        press(page, "slider-domain-L", "ArrowRight")
        type_into(page, "parameters-H", 0.25)
        page.locator(".ends select").select_option("neumann")
        moved = problem.replace(L=41, H=0.25, boundary="neumann")
        shows(page, result := ecopde.run(moved))
        assert picture(page) == close(result["u"].ravel().tolist(), 1e-6)
        page.locator(".summary", has_text=result.outcome).wait_for()
        page.locator(".stability", has_text=f"period {ecopde.cycle(moved).period:.6g}").wait_for()
        assert identical(ecopde.run(downloaded(page)), result)
        page.locator(".bk-Figure").first.click(position={"x": 200, "y": 100})
        page.locator(".numbers").filter(has_not_text=f"mean {result.diagnostics['mean'][-1, 0]:.6g},").wait_for()
        shows(page, clicked := ecopde.run(downloaded(page)))
        assert clicked.diagnostics["mean"][0, 0] > result.diagnostics["mean"][0, 0] + 0.01


def test_a_long_run_streams_and_is_dropped_and_a_blow_up_is_a_message(page):
    problem = line("laplace(u) + 2 + sin(9*t) + a*u^2", 1, "neumann", 9, 4e6, parameters={"a": -1}, save_every=50)
    with ecopde.explore(problem, browser=False) as explorer:
        page.goto(explorer.url)
        page.locator(".status", has_text="Running: t =").wait_for()
        type_into(page, "parameters-a", 1)
        page.locator(".status", has_text=re.compile("[Bb]low")).wait_for()
        type_into(page, "time-end", -1)
        page.locator(".status", has_text="Give a positive number").wait_for()
        type_into(page, "time-end", 100)
        type_into(page, "parameters-a", -2)
        shows(page, ecopde.run(problem.replace(end=100, a=-2)))


def test_a_catalogue_model_is_given_space_and_can_lose_it(page):
    with ecopde.explore("predator-prey", browser=False) as explorer:
        page.goto(explorer.url)
        shows(page, ecopde.run(ecopde.load("predator-prey", L=100, boundary="neumann")))
        page.locator(".ends select").select_option("none: the ODE limit")
        page.locator(".numbers", has_text=f"u = {ecopde.run('predator-prey')['u'][-1]:.6g}").wait_for()


@pytest.mark.parametrize("served", [False, True], ids=["file", "server"])
@pytest.mark.parametrize("lengths", [20, pytest.param([20, 10], marks=pytest.mark.thorough)], ids=["line", "rectangle"])
def test_a_sweep_is_scrubbed_through_time_and_length(page, served, lengths):
    problem = ring({"initial.u": "0.3 + 0.1*cos(2*pi*x/Lx)", "initial.v": 0.3}, L=lengths, title=HOSTILE, save_every=2)
    first, second = (
        ecopde.open_result(run.file) for run in ecopde.sweep(problem, {"L": [20, 30]}, "study", jobs=1).runs
    )
    if not served:
        command("plot", "study", "-o", "study.html")
    with ecopde.explore("study", browser=False) as explorer:
        page.goto(explorer.url if served else Path("study.html").absolute().as_uri())
        shows(page, first)
        press(page, "time", "ArrowLeft")
        shows(page, first, -2)
        press(page, "run", "ArrowRight")
        shows(page, second, -2)
        assert page.get_by_text("L = 30").is_visible() and page.get_by_text(HOSTILE).is_visible()
        expected = second["u"] if lengths == 20 else second["u"][-2].T
        assert expected.ravel().tolist() == close(picture(page), 1e-6)


def status_of(url, path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def test_it_listens_on_loopback_and_refuses_other_origins():
    with ecopde.explore("predator-prey", browser=False) as explorer:
        port = urlsplit(explorer.url).port
        listening = [
            c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN" and c.laddr.port == port
        ]
        assert listening == ["127.0.0.1"] and status_of(explorer.url) == 200
        assert status_of(explorer.url, Host=f"other.test:{port}") == 403
        assert status_of(explorer.url, "/ws", Origin="http://other.test", Upgrade="websocket") == 403
        assert "cannot be used" in refusal(ecopde.explore, "predator-prey", port=port, browser=False)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


@posix_only
def test_the_command_prints_one_document_and_serves_until_interrupted():
    process = subprocess.Popen([*COMMAND, "explore", saved(ring()), "--json", "--no-browser"], stdout=subprocess.PIPE)
    try:
        assert wait_until(lambda: status_of(json.loads(process.stdout.readline())["url"])) == 200
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[0], process.returncode) == (b"", 130)
    finally:
        process.kill()
    assert "no file" in command("explore", "missing.toml", "--no-browser", status=2).stderr


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("u*(1 - u/K)", r"u\,\left(1 - \frac{u}{K}\right)"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("-(u^2)^alpha", r" - {\left({u}^{2}\right)}^{\alpha }"),
        ("dx(u)*v + 2*3", r"\partial_x u \cdot v + 2 \cdot 3"),
        ("D_prey*(x < 1e-7)", r"{D}_{\mathrm{prey}}\,\left(x \lt 1\times 10^{-7}\right)"),
    ],
)
def test_typeset_equations_keep_their_meaning(text, printed):
    assert latex(text) == printed
