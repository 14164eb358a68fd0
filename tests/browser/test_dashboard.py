import re
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect

from tests import screens
from tests.serving import ADMIN_TOKEN, PASSWORD
from tests.system import THETATUNE, require

SCRIPT = "<script>"
MARKUP = "<img src=x onerror=alert(1)>"
MANY = [{"name": f"p{index}", "start": 100, "min": 0, "max": 400} for index in range(59)]
MANY.append({"name": MARKUP, "start": 100, "min": 0, "max": 400})

_COLOURED_PIXELS = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((alpha, at) => at % 4 === 3 && alpha > 200 && Math.abs(data[at - 1] - data[at - 3]) > 80).length;
}"""


def favouring_the_last(pair):
    return [1, 1] if pair["plus"][-1] > pair["minus"][-1] else [0, 0]


def play(api, pairs, worker="box"):
    for first in range(0, pairs, 50):
        api.report(api.lease(min(50, pairs - first), worker), favouring_the_last)


def coloured_pixels(chart):
    """Axes and labels are grey, so these are lines."""
    return chart.locator("canvas").evaluate(_COLOURED_PIXELS)


def clipboard(page):
    expect(page.locator("#toast")).to_have_text("Copied")
    return page.evaluate("navigator.clipboard.readText()")


@contextmanager
def toga_worker(api, folder):
    """A real worker. Its Toga has "Material" renamed."""
    engine, toga = folder / "toga", shlex.quote(require("toga2"))
    engine.write_text(
        f"#!/bin/sh\nsed -u 's/{SCRIPT}/Material/' | {toga} | sed -u 's/name Material /name {SCRIPT} /'\n"
    )
    engine.chmod(0o755)
    flags = ["--server", api.url, "--token", ADMIN_TOKEN, "--engine", f"toga={engine}", "--concurrency", "1"]
    with subprocess.Popen([*THETATUNE, "worker", *flags]) as worker:
        try:
            yield
        finally:
            worker.terminate()


def test_a_tuner_logs_in_launches_watches_a_real_worker_and_exports(page, api, tmp_path):
    api.account("ann", "tuner")
    page.goto("/")
    page.get_by_role("link", name="Launch the first run").click()
    page.get_by_label("Name").fill("ann")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")

    page.get_by_label("Parameters", exact=True).fill(
        "King Safety, int, 250, 0, 400, 20, 0.002\nBad, int, 9, 0, 5, 1, 1"
    )
    page.get_by_role("link", name="Line 2").click()
    assert page.locator("#params").evaluate("(t) => t.value.slice(t.selectionStart, t.selectionEnd)").startswith("Bad")
    lines = f'"{SCRIPT}", int, 50, 0, 400, 20, 0.02\nKing Safety, int, 250, 0, 400, 20, 0.002\n'
    upload = {"name": "params.txt", "mimeType": "text/plain", "buffer": lines.encode("utf-16")}
    page.get_by_label("Upload a parameter file").set_input_files(upload)
    expect(page.locator("#checked tbody th")).to_have_text([SCRIPT, "King Safety"])
    book = b"rnbqkbnr/pppp1ppp/8/4p3/4P3/8/PPPP1PPP/RNBQKBNR w KQkq -\n"
    page.get_by_label("Upload a book").set_input_files(upload | {"name": f"{MARKUP}.epd", "buffer": book})
    expect(page.locator("#book :checked")).to_have_text(f"{MARKUP}.epd · 1 position")
    page.get_by_label("Name", exact=True).fill(SCRIPT)
    page.get_by_label("Engine's name").fill("toga")
    page.get_by_label("Fixed options").fill("Hash=4")
    page.get_by_role("radio", name="Depth").check()
    page.get_by_role("textbox", name="Depth").fill("1")
    page.get_by_label("Pairs", exact=True).fill("6")
    page.get_by_role("radio", name="None").check()
    expect(page.locator("#curl")).to_contain_text('"pairs": 6')
    page.get_by_role("button", name="Forecast").click()
    expect(page.locator("#plan")).to_contain_text("adaptive")
    page.get_by_role("button", name="Launch").click()

    chart = page.locator("#trajectory-chart")
    expect(page.get_by_role("heading", level=1)).to_have_text(SCRIPT)
    expect(chart).to_contain_text("appear with the first result")
    page.evaluate("window.neverReloaded = true")
    with toga_worker(api, tmp_path):
        expect(chart).to_have_attribute("data-pairs", "6")
        api.act({"id": 1}, "extend", {"pairs": 6})
        expect(chart).to_have_attribute("data-pairs", "12")
    expect(chart).to_have_attribute("data-points", "13")
    expect(page.locator("#run-header .status")).to_have_text("Finished")
    assert page.evaluate("window.neverReloaded") and coloured_pixels(chart) > 200
    expect(page.locator("#legend")).to_contain_text(SCRIPT)
    run = api.run({"id": 1})
    assert run["faults"] == 0 and run["results"]["wins"] + run["results"]["losses"] > 0

    page.get_by_role("button", name="Copy setoption").click()
    assert clipboard(page).startswith(f"setoption name {SCRIPT} value {int(run['params'][0]['value'] + 0.5)}\n")
    expect(page.locator("#exported pre")).to_contain_text(SCRIPT)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download OpenBench").click()
    assert Path(download.value.path()).read_text() == api.get("/runs/1/export").text
    expect(page.locator("#exported .notice")).to_contain_text(f'misread "{SCRIPT}"')
    assert page.evaluate("document.cookie") == ""


def test_live_updates_keep_zoom_selection_focus_and_scroll(page, api):
    run = api.launch(params=MANY, pairs=2000)
    play(api, 300)
    page.goto("/runs/1")
    chart, rows = page.locator("#trajectory-chart"), page.locator(".parameters tbody th")
    expect(chart).to_have_attribute("data-lines", "60")
    expect(rows.first).to_have_text(MARKUP)

    chart.focus()
    for key in ("ArrowDown", "Enter"):  # the highest line
        page.keyboard.press(key)
    expect(chart.locator(".tooltip strong")).to_have_text(MARKUP)
    expect(page.locator("#row-59 input")).to_be_checked()
    box = chart.locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 3, box["y"] + box["height"] * 0.7)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 2 / 3, box["y"] + box["height"] * 0.7, steps=3)
    page.mouse.up()
    expect(chart).to_have_attribute("data-range", re.compile(r"^(99|10[01])-(199|20[01])$"))
    expect(chart.locator(".tooltip")).to_contain_text("pairs")
    zoom = chart.get_attribute("data-range")

    page.get_by_label("Search parameters").fill("p1")
    expect(rows).to_have_count(11)
    page.get_by_role("link", name="Parameter", exact=True).click()
    expect(rows.first).to_have_text("p1")
    page.locator("#row-12 input").check()
    small = page.locator("#figure-12")
    small.scroll_into_view_if_needed()
    expect(small.locator("canvas")).to_be_visible()
    scroll, value = page.evaluate("scrollY"), small.locator("figcaption strong").text_content()

    play(api, 100, "bad")
    expect(chart).to_have_attribute("data-pairs", "400")
    expect(small.locator("figcaption strong")).not_to_have_text(value)
    assert (chart.get_attribute("data-range"), page.evaluate("scrollY")) == (zoom, scroll)
    assert chart.get_attribute("data-points") == "401" and coloured_pixels(small) > 50
    expect(page.locator("#row-12 input")).to_be_checked()
    expect(page.locator("#row-12 input")).to_be_focused()
    expect(page.locator("#legend [aria-pressed=true]")).to_have_text([MARKUP, "p12"])

    page.get_by_role("button", name="Whole run").click()
    api.act(run, "purges", {"worker": "bad"})
    expect(chart).to_have_attribute("data-range", "0-300")


def test_an_sprt_is_drawn_as_it_is_played(page, api):
    run = api.launch(pairs=4)
    api.play_out()
    page.goto("/login?next=/runs/1")
    page.get_by_label("admin token").fill(ADMIN_TOKEN)
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Verify now").click()
    page.get_by_role("radio", name="SPRT").check()
    page.get_by_role("button", name="Start the verification").click()
    chart = page.locator("#verification .chart")
    expect(chart).to_contain_text("Too few results")

    api.report(api.lease(30), lambda pair: [1, pair["k"] % 3 / 2])
    expect(chart).to_have_attribute("data-pairs", "30")
    box = chart.locator(".u-over").bounding_box()
    chart.locator(".u-over").hover(position={"x": box["width"] - 2, "y": 50})
    expect(chart.locator(".tooltip")).to_contain_text(f"LLR +{api.run(run)['verification']['sprt']['llr']:.2f}")
    api.play_out(lambda pair: [1, pair["k"] % 3 / 2])
    expect(page.locator("#answers")).to_contain_text("The SPRT passed")


def test_pages_fit_a_phone_follow_the_theme_and_show_the_api(page, api):
    long_name = "Unbroken" * 25
    api.launch(name=long_name, params=[*MANY[:3], MANY[3] | {"name": long_name}], pairs=60, verify=20)
    api.play_out(favouring_the_last, worker=long_name)
    api.launch(engine={"name": long_name})
    git = {"url": f"https://github.com/team/{long_name}", "commit": "a" * 40, "ref": long_name, "subject": long_name}
    api.launch_test(engine={"name": long_name, "git": git}, sprt={"elo0": 0, "elo1": 5})
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto("/login")
    page.get_by_label("admin token").fill(ADMIN_TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator("#run-1")).to_be_visible()
    runs = ("/runs/1", "/runs/2", "/runs/3", "/runs/1/fork", "/runs/1/verify", "/launch?again=3")
    for path in ("/", *runs, "/workers", "/account", "/accounts"):
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path

    def is_dark():
        return int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0]) < 50

    assert not is_dark()
    page.emulate_media(color_scheme="dark")
    assert is_dark()
    page.get_by_role("button", name="light and dark").click()
    page.goto("/docs")
    assert not is_dark()
    page.get_by_text("/healthz").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')


def test_a_test_is_launched_watched_to_its_end_and_followed_by_a_longer_one(page, api):
    page.goto("/login?next=/launch")
    page.get_by_label("admin token").fill(ADMIN_TOKEN)
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Test", exact=True).click()
    expect(page.get_by_label("Base's commit")).to_be_visible()
    page.locator("#engine").get_by_role("radio", name="On the workers").check()
    expect(page.get_by_label("Base's commit")).to_be_hidden()
    page.get_by_label("Engine's name").fill("engine")
    page.get_by_label("Base's options").fill("Hash=1")
    page.get_by_label("elo1").fill("50")
    expect(page.locator("#curl")).to_contain_text('"elo1": 50')
    page.get_by_role("button", name="Launch").click()

    chart = page.locator("#verification .chart")
    expect(chart).to_contain_text("Too few results")
    api.report(api.lease(10, "bad"), (0, 0.5))
    expect(chart).to_have_attribute("data-pairs", "10")
    api.act({"id": 1}, "purges", {"worker": "bad"})
    expect(chart).to_have_attribute("data-pairs", "0")
    api.play_out(lambda pair: [1, pair["k"] % 3 / 2], pairs=10)
    expect(page).to_have_title(re.compile("^Passed"))
    page.locator("#result").get_by_role("button", name="Copy").click()
    assert "passed\nGames | N: " in clipboard(page)
    page.get_by_role("button", name="Test at 60+0.6").click()
    expect(page.locator("#run-header")).to_contain_text("Test 2 · engine against its base at 60+0.6")


def test_the_gain_is_drawn_with_its_checks_and_the_lean_values_are_exported(page, api):
    api.launch(params=MANY[-6:], pairs=600, check_share=0.1)
    api.play_out(lambda pair: [favouring_the_last(pair)[0], pair["k"] % 3 / 2])
    page.goto("/runs/1")
    chart = page.locator("#gain-chart")
    expect(page.locator("#key-checks")).to_be_visible()
    box = chart.locator(".u-over").bounding_box()
    for across, said in ((0.9, "estimated"), (0.66, "check games")):
        chart.locator(".u-over").hover(position={"x": across * box["width"], "y": 50})
        expect(chart.locator(".tooltip")).to_contain_text(said)
    assert coloured_pixels(chart) > 200

    for control, shown in (("Gains and bounds", "#row-5 .gains"), ("Landscape", "#figure-5 .landscape")):
        expect(page.locator(shown).first).to_be_hidden()
        page.locator("#parameters").get_by_label(control, exact=True).check()
        expect(page.locator(shown).first).to_be_visible()

    page.get_by_role("radio", name="Lean").check()
    page.get_by_role("button", name="Copy OpenBench").click()
    assert clipboard(page) == api.get("/runs/1/export?lean=true").text != api.get("/runs/1/export").text


def test_a_screen_shows_its_outcomes_on_a_phone_and_copies_its_winners(page, api):
    screens.launch_screen(api)
    screens.play(api)
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto("/runs/1")
    outcome = page.locator("#change-0 .tag:visible")
    expect(outcome).to_have_text("Passed")
    box = outcome.bounding_box()
    assert box["x"] + box["width"] < 390
    page.get_by_role("button", name="Copy setoption").click()
    assert "setoption name Razor value 300" in clipboard(page)
