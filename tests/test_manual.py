"""The manual's commands run as written, and its links and tables match the product."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from ruamel.yaml import YAML

import netsim
from netsim.records.table import COLUMNS
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def typed(script, tmp_path):
    path = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    for name, text in re.findall(r"Save this as `(.*?)`:\n\n```yaml\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text, encoding="utf-8")
    done = typed("".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)), tmp_path)
    for quoted in ("0.2158", "48,000", "device 1 was not selected"):
        assert quoted in done.stdout
    for name in re.findall(r"`(logs/growth/\S+)`", page):
        assert (tmp_path / name).stat().st_size > 0


@pytest.mark.slow
def test_a_plugin_is_compared_with_a_built_in_protocol(tmp_path):
    page = (ROOT / "docs/plugins.md").read_text("utf-8")
    source = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    (tmp_path / "paper.py").write_text(source, encoding="utf-8")
    script = re.search(r"## Comparing it.*?```sh\n(.*?)```", page, re.DOTALL)[1]
    done = typed(script.replace("--quiet", "--quiet --set rounds=20"), tmp_path)
    assert "paper" in done.stdout and "Δ" in done.stdout
    assert (tmp_path / "logs/both/report.html").exists()


def test_the_table_of_studies_names_real_scenarios_and_keys():
    page = (ROOT / "docs/studies.md").read_text("utf-8")
    table = page[page.index("| To study") : page.index("## Four studies")]
    scenarios = re.findall(r"`([a-z-]+)`", "".join(re.findall(r"(?m)^\|.*?\|(.*?)\|", table)))
    assert len(scenarios) > 10
    assert [name for name in scenarios if not (ROOT / f"scenarios/{name}.yaml").exists()] == []

    reference = (ROOT / "docs/scenarios.md").read_text("utf-8")
    sections = dict(re.findall(r"### `(.*?)`\n([^#]*)", reference))
    keys = re.findall(r"`([a-z.]+)\.(\w+)", table)
    assert len(keys) > 20
    assert [key for section, key in keys if f"\n| `{key}` |" not in sections[section]] == []


@pytest.mark.slow
def test_the_four_studies(tmp_path):
    page = (ROOT / "docs/studies.md").read_text("utf-8")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    shown = typed(script.replace(" --out", " --quiet --set rounds=2 --out"), tmp_path).stdout

    def first_figure(*point):
        return float(re.search(rf"(?m)^{' +'.join(point)} +\d +(\S+)", shown)[1])

    assert first_figure("100", "best") > first_figure("100", "untuned")
    assert first_figure("ladder", "1") < first_figure("ladder", "0")
    assert (tmp_path / "logs/privacy/privacy.png").stat().st_size > 0


def test_links_from_the_readme_reach_every_page():
    reached, waiting = set(), [PAGES[0]]
    while waiting:
        page = waiting.pop()
        if page not in reached:
            reached.add(page)
            names = re.findall(r"\]\((?!https:)([^)#]+\.md)", page.read_text("utf-8"))
            waiting += [(page.parent / name).resolve() for name in names]
    assert [page for page in PAGES if page not in reached] == []


def test_the_navigation_lists_every_page_once():
    def listed(entry):
        if isinstance(entry, str):
            return [entry]
        parts = entry.values() if isinstance(entry, dict) else entry
        return [name for part in parts for name in listed(part)]

    site = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))
    pages = [page.relative_to(ROOT).as_posix() for page in PAGES]
    assert sorted(listed(site["project"]["nav"])) == sorted(pages)


def test_the_citation_is_of_this_version():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    assert citation["version"] == netsim.__version__


def test_the_readme_shows_what_the_first_run_prints(tmp_path):
    shown = re.search(r"```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1]
    assert command("run", "min-mse", cwd=tmp_path).stdout.startswith(shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_every_column_is_described():
    page = (ROOT / "docs/run-folder.md").read_text("utf-8")
    assert [name for name in COLUMNS if f"`{name}`" not in page] == []
