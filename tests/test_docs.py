"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import qsd

ROOT = Path(__file__).parents[1]
GALLERY = ROOT / "qsd" / "process" / "gallery"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The pages that open with a worked example. The output that they quote must be what is printed,
# but for the estimate of the error, which any change to the solver may move.
WORKED = {"extinction-times.md", "fitting-c.md", "validating.md"}
NOT_QUOTED = ("...", "Relative error")


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in re.findall(
        r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8")
    ):
        assert language in ("python", "sh", "toml", "console", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "text" and page.name in WORKED:
            quoted = {line for line in code.splitlines() if not line.startswith(NOT_QUOTED)}
            assert quoted <= set(printed.splitlines())
        elif page.name == "gallery.md":
            assert code in {path.read_text(encoding="utf-8") for path in GALLERY.glob("*.toml")}
        elif language == "toml":
            Path("model.toml").write_text(code, encoding="utf-8")
            assert qsd.solve(qsd.load_model("model.toml"), rtol=1e-2).tau > 1
        elif language == "sh":
            for program, *words in map(shlex.split, code.splitlines()):
                status, printed, _ = cli("", *words)
                assert (program, status) == ("qsd", 0), words
    pyplot.close("all")
    if page.name == "tutorial.md":  # its text quotes these
        assert names["found"].estimates["K"]["low"] < 25 < names["found"].estimates["K"]["high"]
        assert names["ranking"]._ranked == ["fecundity", "survival", "K"]
        assert round(float(names["fate"].survival(50)), 2) == 0.87
        assert (round(names["room"].value), round(names["care"].value, 2)) == (33, 0.54)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
