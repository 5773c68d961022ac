"""Standard output as other systems have it."""

import io

import mixedcaic as mc


def test_a_trace_survives_the_code_page_of_redirected_output_on_windows(monkeypatch):
    data = mc.load_dataset("sleepstudy").rename(columns={"Days": "Δ"})
    output = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sys.stdout", output)
    mc.step_caic(mc.fit_lmer("Reaction ~ Δ + (1|Subject)", data), trace=True)
    assert rb"\u0394" in output.buffer.getvalue()
