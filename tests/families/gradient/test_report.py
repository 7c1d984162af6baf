def test_the_report_has_every_section_and_keeps_labels_as_text(fit, tmp_path):
    page = fit.report(tmp_path / "report.html", title="<b>Bold</b>").read_text("utf-8")
    for heading in ("Rates against rank", "Concentration", "by age", "Causes of death", "Trend"):
        assert heading in page
    assert "simulated" in page
    assert "<b>Bold" not in page
