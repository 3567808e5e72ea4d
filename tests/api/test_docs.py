"""The guide and the notebook run. `python -m tests.api.test_docs` rewrites docs/api.md."""

import ast
import inspect
import re

import pytest

import netsim
import netsim.loop
import netsim.plugins
from tests.support import ROOT

OPENING = """# API reference

Generated from the docstrings by `python -m tests.api.test_docs`. [The guide](python.md) has
examples, and [the plugin page](plugins.md) describes `netsim.protocols`.
"""


def entries(name, thing, level):
    yield f"{'#' * level} {name}\n"
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        given = (p for p in signature.parameters.values() if p.name != "self")
        bare = inspect.Signature([p.replace(annotation=p.empty) for p in given])
        yield f"`{name}{bare}`\n"
    assert thing.__doc__, f"{name} has no docstring"
    yield described_by(inspect.cleandoc(thing.__doc__))
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
            yield from entries(f"{thing.__name__}.{key}", member, level + 1)


def flower():
    """Read from the source, as Flower is not among the tests' dependencies."""
    tree = ast.parse((ROOT / "netsim/flower.py").read_text("utf-8"))
    strategy = next(node for node in tree.body if getattr(node, "name", "") == "OverTheAir")
    methods = {node.name: node for node in strategy.body if isinstance(node, ast.FunctionDef)}
    for heading, name, method, described in (
        ("##", "netsim.flower.OverTheAir", methods["__init__"], strategy),
        ("###", "OverTheAir.start", methods["start"], methods["start"]),
    ):
        for node in ast.walk(method.args):
            node.annotation = None
        given = ast.unparse(method.args).removeprefix("self, ")
        yield f"{heading} {name}\n\n`{name}({given})`\n"
        yield described_by(ast.get_docstring(described))


def described_by(docstring):
    """Its sections, such as Args, become lists."""
    text = re.sub(r"^(Args|Attributes|Returns|Raises):$", r"\1:\n", docstring, flags=re.MULTILINE)
    text = re.sub(r"^    ([\w*]+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^    (?:  (?= ))?", "", text, flags=re.MULTILINE) + "\n"


def reference():
    parts = [OPENING]
    for module, names in (
        (netsim, {*netsim.__all__, "open"}),
        (netsim.plugins, netsim.plugins.__all__),
    ):
        for name in sorted(names, key=lambda name: (name[0].isupper(), "Error" in name, name)):
            parts += entries(f"{module.__name__}.{name}", getattr(module, name), 2)
            if name == "rounds":
                parts += entries("Round", netsim.loop.Round, 3)
    return "\n".join([*parts, *flower()])


def test_the_reference_is_current():
    assert (ROOT / "docs/api.md").read_text("utf-8") == reference()


@pytest.mark.slow
def test_the_guide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/python.md").read_text("utf-8"), {"__name__": "__main__"}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["rounds"]["mse"].mean() == pytest.approx(names["exact"], rel=0.15)
    assert names["means"][1000] < names["means"][100]
    assert names["solved"].rounds["mse"].mean() < names["exact"]
    assert len(names["lost"]) == names["lossy"].rounds["lost"].sum() > 0
    assert names["page"].exists() and (tmp_path / "overhead.pdf").exists()


@pytest.mark.slow
def test_the_notebook_in_a_kernel(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(ROOT / "examples/quickstart.ipynb", as_version=4)
    impatient = "import netsim.progress; netsim.progress._PATIENCE_S = 0"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(impatient))
    bars = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            bars.extend(re.findall("<progress", str(message["content"].get("data"))))
            return super().process_message(message, *rest)

    Client(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 3
    pages = "".join(data.get("text/html", "") for data in shown)
    assert "Signaling in a round" in pages
    assert bars and "<progress" not in pages


if __name__ == "__main__":
    (ROOT / "docs/api.md").write_text(reference(), encoding="utf-8")
