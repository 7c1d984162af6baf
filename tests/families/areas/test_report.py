import json
import shutil

import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.cli.areas import hint

MARKUP = "</script><b id=x>Å & $_$"


@pytest.fixture(scope="module")
def output(deaths, boundaries, tmp_path_factory):
    """The folder of the command's results."""
    folder = tmp_path_factory.mktemp("areas")
    rows = deaths.query("year == 2020").replace({"name": {"Heathwick": MARKUP}})
    rows[["area", "sex", "age", "deaths", "exposure"]].to_csv(folder / "deaths.csv", index=False)
    rows[["area", "name", "deprivation"]].drop_duplicates().to_csv(
        folder / "facts.csv", index=False
    )
    (folder / "map.geojson").write_text(json.dumps(boundaries))
    files = [
        folder / "deaths.csv",
        "--boundaries",
        folder / "map.geojson",
        "--covariates",
        folder / "facts.csv",
    ]
    options = "--group area --score deprivation --reference A01 --draws 50 --seed 1 -q --strict"
    assert main(["areas", *map(str, files), *options.split(), "-o", str(folder / "out")]) == 0
    return folder / "out"


def test_the_command_writes_tables_and_a_map_for_a_gis(output):
    results = pd.read_csv(output / "areas.results.csv")
    features = json.loads((output / "areas.results.geojson").read_text())["features"]
    mapped = [each["properties"]["life_expectancy_male"] for each in features]
    assert mapped == pytest.approx(results.query("sex == 'male'")["life_expectancy"].tolist())
    assert (pd.read_csv(output / "areas.life_expectancy_sii.csv")["lower"] > 0).all()
    assert len(pd.read_csv(output / "areas.excess_deaths.csv")) == 3 * 2
    page = (output / "report.html").read_text("utf-8")
    assert (
        "(male) runs from" in page
        and "nested Laplace" in page
        and 'role="alert"' not in page
        and "<b id" not in page
    )


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_report_can_be_pointed_at_searched_and_sorted(output):
    api = pytest.importorskip("playwright.sync_api")
    row = (
        pd.read_csv(output / "areas.results.csv").query("group == 'A28' and sex == 'male'").iloc[0]
    )
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        faults, requests = [], []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((output / "report.html").as_uri())
        page.get_by_label("Sex", exact=True).select_option("male")
        area = page.locator('.atlas path[data-area="27"]')
        assert [each.get_attribute("fill") for each in area.all()] == ["#440154", "#5e3c99"]
        area.first.scroll_into_view_if_needed()
        area.first.hover()
        tip = page.get_by_role("tooltip").inner_text()
        assert MARKUP in tip and f"{row['life_expectancy_lower']:.1f} to" in tip
        rows = page.locator(".atlas tbody tr")
        page.get_by_role("button", name="Estimate").click()
        assert rows.count() == 25 and MARKUP in rows.first.inner_text()
        page.get_by_label("Find an area").fill("a & $")
        assert rows.count() == 1
        assert (
            not faults and [url for url in requests if not url.startswith(("data:", "file:"))] == []
        )


def test_fitting_many_areas_one_by_one_mentions_the_command(deaths):
    assert "bayesmort areas FILE --group area" in hint(deaths, ["sex", "area"])
    assert not hint(deaths, ["region", "age"])


def test_every_plot_draws_and_the_single_ones_take_a_panel(area_fit):
    assert [len(area_fit.plot(kind).axes) for kind in ("map", "certainty")] == [2, 2]
    figure = Figure()
    left, middle, right = figure.subplots(1, 3)
    assert area_fit.plot("areas", ax=left) is area_fit.plot("rates", ax=middle) is figure
    area_fit.plot_map(area_fit.change().sel(sex="male"), ax=right)
    assert len(right.collections[0].get_paths()) == 60
    with pytest.raises(bm.SpecificationError, match=r"\.sel\(year="):
        area_fit.plot_map(area_fit.life_expectancy())
