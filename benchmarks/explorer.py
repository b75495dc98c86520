"""From a slider's move to the new picture, in a real browser."""

import shutil
import statistics
import time

import ecopde
from timing import best_times, table
from workloads import WORKLOADS

MOVES = 20
# The clock stops once the new numbers are there and the browser has drawn two more frames.
MOVE = """async (length) => {
    const models = [...Bokeh.documents[0].all_models]
    const numbers = models.find((model) => model.css_classes?.includes("numbers"))
    const began = performance.now(), changed = new Promise((done) => numbers.properties.text.change.connect(done))
    Bokeh.documents[0].get_model_by_name("domain.L").value = length
    await changed
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame)
    return performance.now() - began
}"""


def slider_to_picture():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        print("\nThe explorer was not timed, since there is no Chromium.")
        return
    problem, delays = ecopde.load(WORKLOADS["W1"].config()), []
    with sync_playwright() as playwright, ecopde.explore(problem, browser=False) as explorer:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.goto(explorer.url)
        page.locator(".stability", has_text="cycle").wait_for(timeout=120_000)
        for move in range(MOVES):
            time.sleep(1)
            delays.append(page.evaluate(MOVE, 96 + move))
        browser.close()
    alone = 1000 * best_times({"run": lambda: ecopde.run(problem)}, 3)["run"]
    row = [round(statistics.median(delays)), round(max(delays)), alone, statistics.median(delays) / alone]
    table("A move of L to the new picture of W1", ["Median, ms", "Worst, ms", "ecopde.run, ms", "Ratio"], [row])
