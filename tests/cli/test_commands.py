"""Each command from a file to its report. The chains are short, to keep the tests quick."""

import re
import subprocess
import sys
from dataclasses import replace
from html import unescape
from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm

QUICK = "--draws 100 --chains 2 --seed 1 --quiet"
ADULTS = "danes.csv --law gompertz --where age=60..89"


def test_help_does_not_import_the_numerical_stack():
    code = (
        "import sys; from bayesmort.cli import main; main(['--help']); main(['gradient', '-h']);"
        "assert not {'pymc', 'pytensor', 'pandas', 'numba'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "life-expectancy" in done.stdout


def test_laws_lists_every_law(cli):
    listed = re.findall(r"^(\w+) ", cli("laws").out, re.MULTILINE)
    assert listed == bm.list_laws()["law"].tolist()


@pytest.mark.slow
def test_demo(cli):
    done = cli("demo --strict --require-check")
    assert done.status == 0
    assert "Sampling" in done.err
    assert "warning" not in done.err
    assert re.search(r"Excess fraction .*\n.*\n +posterior +0\.3\d* .* passed", done.out)
    assert re.search(r"geometric posterior +0\.22\d* .* failed", done.out)
    assert re.search(r"Monte Carlo +0\.2(5[5-9]|6[0-4])", done.out)
    assert done.out.count("observed life table") == 4
    assert len(re.findall(r"at birth is (81|82|77|78)\.\d+ years \(95% interval", done.out)) == 2
    page = Path("output/report.html").read_text("utf-8")
    links = re.findall(r'href="([^"#]+\.html)"', page)
    assert len(links) == 3
    assert all(Path("output", link).exists() for link in links)


def test_excess_fraction_keeps_names_as_text_and_its_fit_reports_again(cli):
    names = ["=1+1", "../up", "[bold]<b>$x$"]
    cases = pd.DataFrame({"trade": names, "cases": [50, 100, 150], "Norm": 100.0})
    cases.to_csv("cases.csv", index=False, sep=";")
    done = cli(f"excess-fraction cases.csv -c expected=Norm -o out {QUICK} --reference", names[2])
    assert names[2] in done.out
    assert "'=1+1" in Path("out/excess-fraction.relative_risks.csv").read_text()
    page = Path("out/report.html").read_text("utf-8")
    assert "<b>$x$" not in page
    assert "separator: semicolon" in page
    assert cli("report out/excess-fraction.nc -o again.html --title Again").status == 0
    assert "Again" in Path("again.html").read_text("utf-8")


def test_life_expectancy_gives_the_librarys_draws(cli, danes):
    done = cli(f"life-expectancy {ADULTS} -w year=2012 --sum-over sex --age 70 --strict {QUICK}")
    assert done.status == 1  # 200 draws are too few to be trusted.
    rows = danes.query("year == 2012").groupby("age")[["deaths", "exposure"]].sum()
    rows = rows.loc[list(map(str, range(60, 90)))]
    with pytest.warns(bm.ConvergenceWarning):
        fit = bm.MortalityLaw("gompertz").fit(rows, draws=100, chains=2, random_seed=1)
    written = pd.read_csv("output/life-expectancy/life-expectancy.life_expectancy.csv")
    assert written["median"].item() == pytest.approx(float(fit.life_expectancy(70).median()))


def test_a_named_law_is_that_law_and_a_flag_makes_its_failed_check_an_exit_status(cli, danes):
    command = f"life-expectancy danes.csv --law gompertz -w sex=male -w year=2012 {QUICK}"
    done = cli(command)
    assert done.status == 0
    assert re.search(r"model check failed.*biased.*--departure smooth", done.err)
    assert bm.load("output/life-expectancy/male.nc").model.departure is None
    assert cli(command, "--require-check").status == 3
    cli(command, "--departure", "smooth", "-w", "age=50..89")
    assert bm.load("output/life-expectancy/male.nc").model.departure == "smooth"


def test_a_batch_counts_its_failed_checks_and_shows_the_classical_estimates(cli, danes):
    rows = danes.query("sex == 'male' and year > 2010")
    command = "life-expectancy danes.csv --law gompertz -w sex=male -w year=2011,2012 --by year"
    done = cli(f"{command} {QUICK} --require-check")
    assert done.status == 3
    assert "2 failed the model check" in done.out
    assert "Failed model checks" in Path("output/life-expectancy/report.html").read_text("utf-8")
    assert pd.read_csv("output/life-expectancy/male.failed_checks.csv")["year"].tolist() == [
        2011,
        2012,
    ]
    summary = pd.read_csv("output/life-expectancy/summary.csv").query("age == 65")
    assert not summary["passed_check"].any()
    chiang = bm.life_expectancy(rows, 65, by="year")
    assert summary["classical"].tolist() == pytest.approx(chiang["estimate"].tolist())


@pytest.fixture
def swedes():
    men = bm.datasets.load("sweden_subgroups")
    return men[men["group"].isin(["all men", "divorced", "drug abuse"])]


def test_relational_leads_with_a_departure_beside_the_paper_and_the_raw_rates(cli, swedes):
    rows = swedes.query("group != 'all men'").rename(columns={"group": "marital"})
    rows.to_csv("men.csv", index=False)
    done = cli(f"relational men.csv --age 50 {QUICK} --reference", "drug abuse")
    assert done.status == 0
    assert "With reference drug abuse." in done.out
    model = bm.load("output/relational/relational.nc").model
    assert (model.group, model.departure, model.start_age) == ("marital", "smooth", 35)
    methods = pd.read_csv("output/relational/relational.methods.csv").query("age == 35")
    years = methods.pivot(index="group", columns="method", values="estimate")
    assert set(years) == {"posterior", "maximum likelihood", "observed life table"}
    chiang = bm.life_expectancy(rows, by="marital").set_index("marital")
    assert years["observed life table"].tolist() == pytest.approx(chiang["estimate"].tolist())
    assert (abs(years["posterior"] - chiang["estimate"]) < 2 * chiang["se"]).all()
    gaps = pd.read_csv("output/relational/relational.life_expectancy_gap.csv", index_col="group")
    assert set(gaps["age"]) == {35, 50}
    gaps = gaps.query("age == 50")
    assert gaps.loc["divorced", "lower"] > gaps.loc["drug abuse", "median"] == 0
    page = unescape(Path("output/relational/report.html").read_text("utf-8"))
    assert "minus that of the group 'drug abuse'" in page
    assert "The relation alone does not fit" in page


def test_a_named_relation_takes_its_own_sexs_standard_from_a_file(cli, danes):
    old = danes[danes["age"].isin([*map(str, range(80, 99)), "99+"])]
    old.query("year == 2001").to_csv("then.csv", index=False)
    then, now = (old.query(f"sex == 'male' and year == {y}").set_index("age") for y in (2001, 2012))
    now.to_csv("now.csv")
    done = cli(f"relational now.csv --standard then.csv --relation proportional-hazards {QUICK}")
    assert done.status == 0
    summary = pd.read_csv("output/relational/summary.csv", index_col="quantity")
    ratio = now["deaths"].sum() / (then["deaths"] / then["exposure"] * now["exposure"]).sum()
    assert summary.loc["hazard_ratio", "median"] == pytest.approx(ratio, abs=0.005)
    assert bm.load("output/relational/male.nc").model.departure is None


@pytest.fixture
def cohort(cli):
    people = bm.datasets.simulate_cohort(size=3000, random_seed=1)
    people.to_csv("women.csv", index=False)
    return people


def test_competing_risks_gives_the_librarys_draws_and_can_withhold_the_records(cli, cohort):
    options = "--censored alive --person married=0 --change married=1 --until 70 --no-records"
    done = cli(f"competing-risks women.csv --formula married {options} {QUICK}")
    assert done.status == 0
    assert "Years left at age 50. The first row has married = 0." in done.out
    assert "Nobody was at risk" not in done.err
    with pytest.warns(bm.ConvergenceWarning):
        model = bm.CompetingRisks("married", [55, 60, 65, 70], "alive")
        fit = model.fit(cohort, draws=100, chains=2, random_seed=1, progressbar=False)
    folder = Path("output/competing-risks")
    for name, expected in {
        "compare_causes": fit.compare_causes()["difference"],
        "life_expectancy": bm.summarize(fit.life_expectancy(until=70))["median"],
        "years_lost": bm.summarize(fit.years_lost(until=70))["median"],
    }.items():
        written = pd.read_csv(folder / f"competing-risks.{name}.csv")[expected.name]
        assert written.tolist() == pytest.approx(expected.tolist(), abs=1e-4)
    assert "record" not in bm.load(folder / "competing-risks.nc").data.dims


def test_one_cause_in_a_batch_that_asks_for_another_sampler(cli, cohort, monkeypatch):
    asked, sample = [], bm.CompetingRisks.sample_posterior

    def quickly(model, cells, settings):
        asked.append(settings.sampler)
        return sample(model, cells, replace(settings, sampler="bayesmort"))

    monkeypatch.setattr(bm.CompetingRisks, "sample_posterior", quickly)
    options = "--censored alive,other,circulatory --breaks 60 --by married --sampler nutpie"
    assert cli(f"competing-risks women.csv {options} {QUICK} --formula", "cancer ~ 1").status == 0
    folder = Path("output/competing-risks")
    assert not list(folder.glob("*compare_causes*"))
    table = pd.read_csv(folder / "competing-risks.life_expectancy_table.csv")
    assert table["married"].tolist() == [0, 1]
    assert asked == ["nutpie"] * 2


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("relational men.csv --reference divorsed", "Did you mean 'divorced'"),
        ("relational men.csv --standard sweden", "Unknown standard 'sweden'"),
        ("relational men.csv --standard absent.csv", "absent.csv"),
        ("relational danes.csv", "If one of 'year' holds the groups, set the option --group"),
        ("relational men.csv --theta2 each", "'each'"),
        ("relational men.csv --sampler stan", "Unknown sampler 'stan'"),
        ("competing-risks gap.csv --formula 1", "is missing in line 3"),
        ("competing-risks men.csv --formula 1", "entry"),
        ("competing-risks women.csv --formula 1 --formula a~b", "once for all causes"),
        ("competing-risks women.csv --formula married --person married", "NAME=VALUE"),
        ("competing-risks women.csv --formula 1 --by married --no-records", "without --by"),
    ],
)
def test_bad_options_are_refused_before_anything_is_sampled(
    cli, danes, swedes, cohort, command, message
):
    swedes.to_csv("men.csv", index=False)
    Path("gap.csv").write_text("entry,exit,event\n50,60,1\n,61,0\n")
    done = cli(command)
    assert done.status == 2
    assert message in done.err
    assert len(done.err.splitlines()) == 1


def test_gradient_follows_the_order_and_states_its_direction(cli):
    ladder = {"fifth": range(1, 6), "deaths": range(5000, 0, -1000), "population": 1_000_000}
    pd.DataFrame(ladder).to_csv("ladder.csv", index=False)
    done = cli(f"gradient ladder.csv --group fifth --order 5..1 --standard none {QUICK}")
    summary = pd.read_excel("output/gradient/summary.xlsx", engine="calamine").set_index("quantity")
    assert summary.loc["sii", "median"] == pytest.approx(500, abs=15)
    assert re.search(r"(?s)SII \(per 100,000 person-years.*among the disadvantaged", done.out)


def test_forecast_with_a_backtest(cli, danes):
    done = cli(f"forecast danes.csv -w sex=male -w age=70..79 --years 5 --backtest 2009 {QUICK}")
    assert done.status == 0
    assert pd.read_csv("output/forecast/forecast.forecast.csv")["year"].max() == 2017
    assert (pd.read_csv("output/forecast/forecast.backtest.csv")["mse"] > 0).all()
    assert bm.load("output/forecast/forecast.nc").model.departure == "smooth"
    methods = pd.read_csv("output/forecast/forecast.methods.csv")
    assert methods["method"].tolist() == ["posterior", "classical"]
    assert set(methods["year"]) == {2017}
    assert "Backtest" in Path("output/forecast/report.html").read_text("utf-8")


def test_a_batch_lists_its_failure_and_is_the_same_on_a_cluster(cli, danes):
    distributed = pytest.importorskip("distributed")
    danes.loc[danes.eval("year == 2010 and age == '70'"), "exposure"] = 0
    danes.to_csv("danes.csv", index=False)
    command = f"life-expectancy {ADULTS} -w sex=male -w year=2010..2012 --by year {QUICK}"
    assert cli(command, "-o", "here").status == 0
    assert "is 0" in pd.read_csv("here/male.failures.csv", index_col=0).reason[2010]
    assert [page.name for page in Path("here").rglob("*.html")] == ["report.html"]
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert cli(command, "-o", "there", "--scheduler", cluster.scheduler_address).status == 0
    assert set(pd.read_csv("here/summary.csv")["year"]) == {2011, 2012}
    assert Path("there/summary.csv").read_text() == Path("here/summary.csv").read_text()


def test_only_brass_takes_a_slope(cli, danes):
    assert "Only brass" in cli("forecast danes.csv --slope stationary").err
    assert "Unknown slope" in cli("forecast danes.csv --model brass --slope ar1").err
