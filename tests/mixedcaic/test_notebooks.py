"""What results show in a notebook."""

import html
import re

import mixedcaic as mc


def test_html_has_all_that_is_printed_and_keeps_names_as_text():
    data = mc.load_dataset("sleepstudy").rename(columns={"Days": "<b>$x$"})
    model = mc.fit_lmer("Reaction ~ `<b>$x$` + (1|Subject)", data)
    search = mc.step_caic(model, direction="forward", slope_candidates=["<b>$x$"])
    for result in model, model.caic(), search, mc.model_average([model, search.model]):
        page = result._repr_html_()
        assert "<b>" not in page
        assert html.unescape(re.sub(r"<[^>]+>", " ", page)).split() == str(result).split()


def test_a_search_prints_its_path():
    model = mc.fit_lmer("Reaction ~ Days + (1|Subject)", mc.load_dataset("sleepstudy"))
    *_, start, step = str(
        mc.step_caic(model, direction="forward", slope_candidates=["Days"])
    ).splitlines()
    assert start.endswith("19.03 1767.12")
    assert re.fullmatch(r" +1 .*Days.* 31.06 1710.43", step)
