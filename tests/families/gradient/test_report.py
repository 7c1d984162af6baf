def test_the_report_has_every_section_and_keeps_labels_as_text(fit, tmp_path):
    page = fit.report(tmp_path / "report.html", title="<b>Bold</b>").read_text("utf-8")
    for heading in ("Rates against rank", "Concentration", "by age", "Causes of death", "Trend"):
        assert heading in page
    assert "simulated" in page
    assert "<b>Bold" not in page


def test_the_answer_gives_the_change_of_the_gap_in_years(fit):
    gap = fit.life_expectancy_sii()
    change = float((gap.sel(year=2020) - gap.sel(year=2000)).median())
    assert f"years, a change of {change:.2f} (" in fit.answer()
