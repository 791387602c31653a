from html.parser import HTMLParser
from xml.etree import ElementTree

import nbformat
from nbclient import NotebookClient
from support import PATIENCE, ROOT

HOSTILE = '<script>alert(1)</script><img src=x onerror="alert(1)">$x$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text(db):
    db.register("t", {HOSTILE: [HOSTILE], "y": [1]})
    table = Page(db.sql("FROM t")._repr_html_())
    assert "table" in table.tags and table.text.count(HOSTILE) == 2
    chart = db.sql("SELECT x, plot(x, y, {title: $x}) FROM t AS t(x, y) GROUP BY x", {"x": HOSTILE})
    picture = Page(chart._repr_html_())
    assert "svg" in picture.tags and HOSTILE in picture.text
    assert not {"script", "img"} & (table.tags | picture.tags)
    assert ElementTree.fromstring(chart._repr_svg_()).tag.endswith("svg")
    assert chart.fetchone()[1].svg == chart._repr_svg_()
    assert "\x1b" not in repr(db.sql("SELECT $x AS x", {"x": "\x1b[2J"}))


def test_the_example_notebook_and_the_cell_magic(tmp_path):
    notebook = nbformat.read(ROOT / "examples/clicks.ipynb", 4)
    count = len(notebook.cells)
    more = [
        "import os; mine, values, x = ctrsql.connect(), {'x': 2}, 'pasted'; mine.register('t', {'n': [3]});",
        "%%ctrsql --db mine --params values --out answer\nSELECT n * $x AS n FROM t",
        "%ctrsql SELECT '$x {x}' AS text, n FROM answer",
        "%%ctrsql\nSELECT 1 % value FROM range(1)",
        # It trains until its progress shows an iteration.
        """
from IPython.display import DisplayHandle
update = DisplayHandle.update
def update_and_stop(self, data, **options):
    update(self, data, **options)
    if "iteration" in data["text/plain"]:
        mine.interrupt()
DisplayHandle.update = update_and_stop
options = {"solver": "gd", "max_iter": 1000000, "tol": 0, "learning_rate": 1e-9}
mine.execute("SELECT logreg_train(vector(value), value % 2, ?) FROM range(50000)", [options])""",
    ]
    notebook.cells += [nbformat.v4.new_code_cell(cell) for cell in more]
    NotebookClient(notebook, timeout=PATIENCE, allow_errors=True, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells[:count] for output in cell.get("outputs", ())]
    assert [output for output in outputs if output.output_type in ("error", "stream")] == []
    assert any("<table" in output.data.get("text/html", "") for output in outputs)
    assert any("image/svg+xml" in output.data for output in outputs)
    _, _, line, failure, training = (cell.outputs for cell in notebook.cells[count:])
    assert "| $x {x} | 6 |" in line[-1].data["text/plain"]
    assert [output.ename for output in failure if output.output_type == "error"] == ["QueryError"]
    assert "iteration" in training[0].data["text/plain"] and training[-1].ename == "CancelledError"
