"""The manual's links, and that its runner fails a page which is wrong. CI runs the pages apart."""

import re

import pytest
from pages import PAGES, PageError, compare_output
from run_pages import run_page
from stand_in_command import added_flags


def test_the_manuals_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', page.read_text()
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings
                ], (page.name, target, anchor)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("```sh\ncat site.toml\necho done\n```", "exit status 1"),
        ("```sh\npip --version\n```", "must be marked"),
        ("<!-- not run: long -->\n```sh\notfs-isac bench --fast\n```", "bad flags"),
        ("<!-- not run: long -->\n\n```sh\nscripts/nothing\n```", "no scripts/nothing"),
        ("<!-- skip -->\n```sh\ntrue\n```", "is none of"),
        ("Run `otfs-isac plan --fast`.", "has no --fast"),
        ("```toml\n[tracker]\nfiltre = 'none'\n```", "did you mean filter"),
        ("```python\nx = 1\n```\n```python\nx / 0\n```", "ZeroDivisionError"),
        ("```python\nprint(0.5, 'm')\n```\n<!-- output -->\n```text\n0.2 m\n```", "page shows"),
        ('<!-- picture: out/a.png -->\n<img src="a.png">', "did not make out/a.png"),
    ],
)
def test_a_wrong_page_fails(tmp_path, monkeypatch, text, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MANUAL_SHORT", "")
    (tmp_path / "page.md").write_text(text + "\n")
    with pytest.raises(PageError, match=said):
        run_page(tmp_path / "page.md")


def test_output_may_differ_a_little_and_in_its_time():
    compare_output(
        "9 bursts, in 0.3 s\n  Position 0.07\n", "9 bursts, in 8.0 s\nnew\nPosition 0.08"
    )
    with pytest.raises(PageError):
        compare_output("Missed 0 of 58", "Missed 9 of 58")


def test_a_page_reaches_no_radio_and_no_other_computer():
    words = ["node", "site.toml", "rx1", "--fusion", "tcp://HOST:5590"]
    flags = set(added_flags(words, False, "tcp://127.0.0.1:1"))
    assert {"--emulate", "--fusion=tcp://127.0.0.1:1"} <= flags
