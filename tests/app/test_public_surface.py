"""Names, commands, variables, presets and study-file keys stay as `public_surface.txt` has them."""

import pytest

from support import surface


@pytest.fixture(scope="module")
def current():
    return surface.current()


def test_nothing_pinned_is_gone_or_changed(current):
    broken = [
        f"{name}\n    pinned: {form}\n    now:    {current.get(name, 'gone')}"
        for name, form in surface.pinned().items()
        if current.get(name) != form
    ]
    if broken:
        advice = (
            "Users rely on these, and run ids on the defaults, so restore them. If a change only "
            f"allows more, such as a further value or keyword, edit its line in {surface.PINNED}."
        )
        pytest.fail("\n".join([*broken, advice]), pytrace=False)


def test_everything_public_is_pinned(current):
    if new := sorted(current.keys() - surface.pinned().keys()):
        advice = "These are new. To keep them for good, run: python tests/support/surface.py"
        pytest.fail("\n".join([*new, advice]), pytrace=False)


def test_the_file_is_sorted_and_names_nothing_twice():
    assert surface.PINNED.read_text("utf-8") == surface.as_text(surface.pinned())
