import contextlib
import json

import pytest

from netsim.errors import InputError
from tests.report.support import HOSTILE, chromium, cli, logged, saved, table
from tests.support import command, scenario

OVERFLOWING = """[...document.querySelectorAll("html, .wide, #scroller")]
    .filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.outerHTML.slice(0, 40))"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@contextlib.contextmanager
def opened(browser, folder, **device):
    """The folder's page. It must ask for no other file, and raise no error or dialog."""
    path, page, troubles = folder / "report.html", browser.new_page(**device), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, troubles.append)
    page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or troubles.append(r))
    page.goto(path.as_uri())
    yield page
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    page.close()
    assert troubles == []
    assert path.stat().st_size < 5e6


def labels(page):
    return page.locator("#sequence .row > text:last-child").all_text_contents()


def test_picking_a_round_and_a_device(browser, tmp_path):
    cli("report", saved(tmp_path, rounds=3, devices=4, select=2, name=HOSTILE[0]))
    lines = [line for line in logged(tmp_path) if line["round"] == 2]
    gains = [f"feedback gain={line['gain']:.6g}" for line in lines[1:5]]
    with opened(browser, tmp_path) as page:
        assert page.text_content("h1") == HOSTILE[0]
        page.select_option("#round", "2")
        assert labels(page)[:5] == ["beam 0", *gains]
        page.fill("#device", "1")
        assert labels(page)[:3] == ["beam 0", "feedback ×4", gains[1]]
        assert len(labels(page)) == 5
        verdict = "was selected" if 1 in lines[-1]["selected_devices"] else "was not selected"
        assert f"{verdict}, because" in page.text_content("#verdict")
        told = cli("log", tmp_path, "--round", 2, "--device", 1, "--explain")[0]
        assert page.text_content("#verdict") == told.strip()
        assert page.text_content("#sequence .faint") == f"{lines[0]['t_ns'] / 1e6:.3f} ms"
        page.set_viewport_size({"width": 390, "height": 800})
        page.wait_for_function("() => document.getElementById('sequence').clientWidth < 390")
        assert page.evaluate(OVERFLOWING) == []
        page.set_viewport_size({"width": 1280, "height": 720})
        page.wait_for_function("() => document.getElementById('sequence').clientWidth > 390")
        page.locator("#sequence .row").nth(2).hover()
        assert "from device 1: delivered" in page.text_content("#tip")
        assert "48 bits, 48 channel uses" in page.text_content("#tip")
        assert page.locator("#gains .dot.chosen").count() == 2
        page.fill("#device", "9")
        assert "from 0 to 3" in page.text_content("#verdict")
        page.click("#previous")
        assert page.input_value("#round") == "1"
    for form, mark in (("pdf", b"%PDF"), ("png", b"\x89PNG")):
        assert (tmp_path / "figures" / f"gains.{form}").read_bytes().startswith(mark)


def test_the_eight_headlines_of_a_first_run_share_a_row_on_a_laptop(browser, tmp_path):
    cli("run", "min-mse", "--set", "log.level=rounds", "--quiet", "--out", tmp_path)
    cli("report", tmp_path, "--round", 0)
    with opened(browser, tmp_path, viewport={"width": 1200, "height": 800}) as page:
        values = page.locator("#headlines dd:not(.quiet)").all()
        assert len(values) == 8
        assert len({value.bounding_box()["y"] for value in values}) == 1


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """A page on which a deadline leaves most of 40 devices too late, and many are offline."""
    folder = tmp_path_factory.mktemp("crowd")
    saved(folder, rounds=3, devices=40, select=2, offline=0.5, deadline="0.3 ms")
    cli("report", folder)
    return folder


def test_after_back_the_chart_follows_the_controls(browser, crowd):
    with opened(browser, crowd) as page:
        page.select_option("#round", "2")
        page.fill("#device", "1")
        chart = labels(page)
        page.goto("about:blank")
        page.go_back()
        page.wait_for_function("() => document.getElementById('verdict').textContent", timeout=3000)
        assert page.input_value("#round") == "2"
        assert labels(page) == chart


def test_a_row_opens_by_keyboard_and_by_touch_with_all_its_devices(browser, crowd):
    lines = [line for line in logged(crowd) if line["round"] == 0]
    (offline,) = (line["devices"] for line in lines if line["event"] == "offline")
    late = [line["device"] for line in lines if line.get("status") == "late"]
    assert min(len(offline), len(late)) > 10
    with opened(browser, crowd, has_touch=True) as page:
        page.focus("#device")
        for _ in range(2):  # The box that scrolls may be a stop of its own.
            if page.is_hidden("#details"):
                page.keyboard.press("Tab")
        assert ", ".join(map(str, offline)) in page.text_content("#details")
        page.keyboard.press("ArrowDown")
        assert page.text_content("#details").startswith("beam 0")
        page.locator("#sequence .row.up").first.tap()
        assert ", ".join(map(str, late)) in page.text_content("#details")
        assert page.is_visible("#details")


@pytest.mark.slow
def test_a_million_devices(browser, tmp_path):
    cli("report", saved(tmp_path, devices=10**6, antennas=1, feedback="tally", level="rounds"))
    chosen = logged(tmp_path)[-1]["selected_devices"][0]
    with opened(browser, tmp_path) as page:
        page.fill("#device", str(chosen))
        assert f"device {chosen} was selected" in page.text_content("#verdict")
        assert "tally" in labels(page)
        page.fill("#device", "500000")
        assert "--round 0 --device 500000" in page.text_content("#verdict")


def test_names_stay_text_in_the_page_the_table_and_the_terminal(browser, tmp_path):
    variants = {name: {"protocol.beams": index} for index, name in enumerate(HOSTILE, 1)}
    variants["_a $\\frac$"] = {"protocol.beams": 4}
    tree = scenario(name=HOSTILE[2], rounds=2, devices=10, sweep={"variants": variants})
    (tmp_path / "s.json").write_text(json.dumps(tree))
    done = command("run", tmp_path / "s.json", "--out", tmp_path / "run")
    assert all(name in done.stdout for name in variants)
    assert [row["variant"] for row in table(tmp_path / "run", "sweep.csv")][1] == "'=1+1"
    cli("report", tmp_path / "run")
    with opened(browser, tmp_path / "run") as page:
        assert page.text_content("h1") == "[red]"
        assert page.locator("td:first-child").all_text_contents()[:4] == list(variants)
        assert page.locator("script").count() == 0
        links = [each.get_attribute("href") for each in page.locator("a").all()]
        assert {"sweep.csv", "point-0003/rounds.csv"} <= set(links)
        assert all((tmp_path / "run" / link).exists() for link in links)
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate(OVERFLOWING) == []


def test_force_removes_the_reports_files_and_no_others(tmp_path):
    saved(tmp_path, mse_limit=1e-3, level="off")
    cli("report", tmp_path)
    (tmp_path / "figures" / "mine.pdf").write_text("mine")
    assert len(list((tmp_path / "figures").iterdir())) > 1
    cli("run", "tiny", "--out", tmp_path, "--force", "--quiet")
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.pdf"]
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize("name", ["report.html", "figures/map.png", "figures"])
def test_a_strangers_file_is_not_overwritten(tmp_path, name):
    path = tmp_path / "out" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(InputError, match="another `out`"):
        cli("report", saved(tmp_path / "run"), "--out", tmp_path / "out")
    assert path.read_text() == "mine"


def test_the_waterfall_follows_the_picked_round(browser, tmp_path, page_alone):
    cli("report", saved(tmp_path, rounds=2, devices=4, select=2, phase_error_deg=20))
    with opened(browser, tmp_path) as page:
        for row in table(tmp_path):
            page.select_option("#round", row["round"])
            texts = page.locator("#round-losses text").all_text_contents()
            assert texts[::2] == ["ideal", "phase", "delivered"]
            assert texts[-1] == f"{float(row['sum_snr_db']):.1f} dB"
            ideal, phase, delivered = (
                float(bar.get_attribute("width"))
                for bar in page.locator("#round-losses rect").all()
            )
            assert ideal == pytest.approx(phase + delivered)
