import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import hpcepi
from tests.forecasts import support as forecasts
from tests.inference.support import SMALL_FIT, write_small_fit
from tests.methods.calibration import support as calibration
from tests.methods.search import support as search
from tests.support import SMALL, cli, shell, warnings_of, write

pytestmark = pytest.mark.xdist_group("browser")
HOSTILE = "</script><img src=x onerror=alert(1)><!-- {{ 7 * 7 }}"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])


@pytest.fixture
def opened(browser, monkeypatch):
    """Opens a folder's report. Afterwards the page must have logged nothing and asked for nothing but itself."""
    page = browser.new_context(offline=True).new_page()
    trouble = []

    def note_request(request):
        if not request.url.endswith("report.html") and not request.url.startswith(("blob:", "about:")):
            trouble.append(request.url)

    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("request", note_request)

    def open_report(folder, *options, with_images=False):
        with monkeypatch.context() as patch:
            if not with_images:  # they take most of the time
                patch.setattr("hpcepi.report.page.write._choose_endings", lambda: [".csv"])
            cli("report", folder, *options)
        page.goto(Path(folder, "report.html").absolute().as_uri())
        return settled(page)

    yield open_report
    page.close()
    assert trouble == []


def settled(page):
    page.wait_for_selector("body[data-state=ready]")
    return page


def marks(page, figure, kind):
    return page.locator(f"#{figure} .role-mark.mark-{kind} > :not([aria-label$=' point'])")


def centre_of(mark):
    box = mark.bounding_box()
    return pytest.approx((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2), abs=3)


def ring(page, which):
    box = page.locator(f"#overview [aria-label='the {which} point']").last.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def downloaded(page, figure):
    with page.expect_download() as download:
        page.click(f"#{figure} .download")
    return pd.read_csv(download.value.path())


def test_a_click_on_the_heat_map_shows_that_point(opened):
    results = hpcepi.run(write("small.toml", SMALL), "out")
    page = opened("out", with_images=True)
    assert "1,800 runs at 6 points" in page.inner_text("main")
    assert marks(page, "overview", "rect").count() == 6
    marks(page, "overview", "rect").nth(4).click()
    assert settled(page).inner_text("#point-heading") == "At point 4 (quarantine=0.1 vaccination=0.001)"
    assert "from 20 trajectories" in page.text_content("#bands")
    assert marks(page, "survival", "line").count() == 1

    page.check("#major")
    majors = len(results.raw({"point": 4, "major": 1}))
    assert f"{majors} runs of major outbreaks" in settled(page).text_content("#histograms")
    page.select_option("#outcome", "infected")
    assert "infected (people)" in settled(page).text_content("#overview")
    assert Path("out/figures/major.png").read_bytes().startswith(b"\x89PNG")
    assert "vaccination (per day)" in Path("out/figures/infected-major.svg").read_text()


def test_two_points_are_marked_and_laid_over_each_other_and_their_data_can_be_had(opened):
    results = hpcepi.run(write("small.toml", SMALL), "out")
    page = opened("out", "--point", 1)
    assert ring(page, "chosen") == centre_of(marks(page, "overview", "rect").nth(1))
    marks(page, "overview", "rect").nth(5).click(modifiers=["Shift"])
    assert ring(settled(page), "other") == centre_of(marks(page, "overview", "rect").nth(5))
    assert marks(page, "survival", "line").count() == 2

    label, first, _, difference = page.locator("#pair-table tr").first.locator("td").all_inner_texts()
    exact = results.table({"point": 1}).iloc[0]
    mean, error = map(float, first.split(" ± "))
    assert label == "infected (people)"
    assert (mean, error) == pytest.approx((exact["mean"], exact.se), abs=exact.se / 5)
    assert float(difference.split()[0]) == pytest.approx(results.difference(1, 5).difference[0], abs=exact.se / 3)

    overview = downloaded(page, "overview")
    majors = results.table({"outcome": "major"})
    assert overview[["quarantine", "vaccination"]].equals(majors[["quarantine", "vaccination"]])
    assert overview["mean"].to_numpy() == pytest.approx(majors["mean"], rel=1e-5)
    bands = downloaded(page, "bands").query("panel == 'I (people)' and point.str.startswith('point 5')")
    assert bands["mean"].to_numpy() == pytest.approx(
        results.trajectories({"point": 5}).groupby("day").I.mean(), rel=1e-5
    )
    cli("report", "out", "--point", 1, "--against", 5)
    for figure in ("histograms", "bands", "survival"):
        assert downloaded(page, figure).equals(pd.read_csv(f"out/figures/points-1-and-5-{figure}.csv"))


OVERFLOWING = """() => [...document.querySelectorAll("main, main :not(svg *, option)")]
    .filter((one) => one.getBoundingClientRect().right > innerWidth
        || (one.scrollWidth > one.clientWidth + 1 && one.clientWidth && one.tagName != "SELECT"))
    .map((one) => one.tagName + one.id)"""
SCALES = "() => [...document.querySelectorAll('figure svg')].map((one) => one.clientWidth / one.getAttribute('width'))"


@pytest.mark.parametrize("name", ["seiqrd", "regions", "school"])
def test_nothing_overflows_on_a_phone_and_figures_stay_legible(name, opened):
    results = hpcepi.run(name, "out", replicates=20, parameters={"population": 500} if name == "seiqrd" else {})
    page = opened("out", *(["--point", 0, "--against", 1] if len(results.points) > 1 else []))
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_timeout(400)
        assert settled(page).evaluate(OVERFLOWING) == []
        assert min(page.evaluate(SCALES)) > 0.8
    page.select_option("#other", "", force=True)
    assert settled(page).locator("#point-table td").first.bounding_box()["width"] > 70


def test_lines_for_one_parameter_and_names_that_stay_text(opened):
    cases = [{"name": HOSTILE}, {"name": "b", "gamma": 0.2}]
    study = {"model": "suqihr", "replicates": 5, "cases": cases, "sweep": {"theta": [0, 0.5, 0.9]}}
    hpcepi.run(study, "out")
    page = opened("out", "--point", 1)
    assert marks(page, "overview", "line").count() == 2
    marks(page, "overview", "symbol").first.hover(force=True)
    assert HOSTILE in page.inner_text("#point-heading")
    assert page.locator("img").count() == 0
    page.select_option("#other", "4")
    assert HOSTILE in settled(page).text_content("#histograms")
    assert downloaded(page, "overview").group.unique().tolist() == [HOSTILE, "b"]
    before_scripts = Path("out/report.html").read_text().partition("<script>")[0]
    assert "<img" not in before_scripts


def test_three_commands_and_one_edit_give_a_sensitivity_plot(opened):
    cli("new", "sir", "mine.toml")
    before_sweep, _, rest = Path("mine.toml").read_text().partition("[sweep]")
    commented_sample = rest.partition("in place of [sweep]:")[2]
    write("mine.toml", before_sweep + commented_sample.replace("# ", ""))
    assert warnings_of("run", "mine.toml", "--replicates", 20) == []
    page = opened("results/mine")
    assert marks(page, "overview", "symbol").count() == 2 * 64 * 4
    assert "Sobol indices" in page.text_content("#sensitivity")
    assert Path("results/mine/figures/sensitivity-major.csv").exists()


def test_a_deterministic_single_point_with_a_comparison(opened):
    write("r.csv", "outcome,statistic,value,tolerance,note\ndeaths,mean,1,1,<b>wrong</b>")
    hpcepi.run({"model": "seihrd", "reference": "r.csv", "record": {"trajectories": 5}}, "out")
    page = opened("out")
    assert "from 1 trajectory" in page.text_content("#bands")
    assert "differs, explained: <b>wrong</b>" in page.inner_text("#comparison")


def test_warnings_stand_above_the_main_result(opened):
    model = {
        "days": 2,
        "stop_when": "X == 0",
        "compartments": {"X": 50},
        "flows": {"f": {"from": "X", "rate": "X"}},
    }
    study = {"model": model, "replicates": 5, "cases": [{"name": HOSTILE}], "parameters": {"idle": 1}}
    hpcepi.run(study, "out")
    page = opened("out")
    unused, cut_off = page.locator(".caution:has(~ #main-result)").all_inner_texts()
    assert unused.startswith("warning: the parameter idle = 1 is used by nothing")
    assert cut_off.startswith("warning: runs were still going on day 2")
    assert HOSTILE in cut_off


def test_strata_get_one_figure_each_and_say_who_is_hit_and_when(opened):
    cli("new", "ages", "ages.toml")
    results = hpcepi.run("ages.toml", "out", workers=1)
    page = opened("out", "--point", 0)
    attack = results.dataset().attack.sel(coverage=0).squeeze().to_series()
    days = results.trajectories({"point": 0}).set_index("date")
    text = page.inner_text("main")
    assert f"most frequent in {attack.idxmax()}, with {100 * attack.max():.4g} for every 100 people" in text
    assert f"first in 0-19, on {days['infection[0-19]'].idxmax():%Y-%m-%d}" in text
    assert marks(page, "course-0", "symbol").count() == 5
    assert marks(page, "strata", "rect").count() == 5
    assert "2030" in page.text_content("#bands")
    assert page.locator("#outcome option").all_inner_texts() == ["admissions", "peak_beds", "peak_day", "attack"]
    page.select_option("#outcome", "attack")
    assert marks(settled(page), "overview", "rect").count() == 15


TOWNS = """
replicates = 300
sweep = { favoured = [0, 2] }

[model]
method = "binomial"
step = 1
days = 150
strata.town = ["Ash", "Birch", "Cedar"]
compartments = { S = "each(2000)", I = "each(1)", R = 0 }
flows.infection = { from = "S", to = "I", rate = "(0.33 + 0.05 * (index(town) == favoured)) * S * I / 2001" }
flows.recovery = { from = "I", to = "R", rate = "I / 4" }
outcomes.attack = "total(infection) / 2001"
"""


def test_who_is_hit_rests_on_all_runs_and_follows_the_point_and_the_flow(opened):
    attack = hpcepi.run(write("towns.toml", TOWNS), "out", workers=1).dataset().attack.mean("replicate")
    page = opened("out", "--point", 0)
    for point, town in ((0, "Ash"), (1, "Cedar")):
        page.select_option("#point", str(point))
        share = 100 * attack[point].sel(town=town).item()
        sentence = settled(page).inner_text("#course-0-sentence")
        assert sentence.startswith(f"By town, infection is most frequent in {town}, with {share:.2g} for every 100")
    page.select_option("#flow", "recovery")
    assert "recovery by town" in settled(page).text_content("#course-0")


def test_who_is_hit_names_no_peak_before_there_is_one_and_no_leader_among_equals(opened):
    early = TOWNS.replace("[0, 2]", "[9]").replace("days = 150", "days = 25\nstart = 2030-01-01")
    hpcepi.run(write("towns.toml", f'{early}outcomes.noticed = "first(sum(R) > 5)"'), "out", workers=1)
    page = opened("out")
    sentence = page.inner_text("#course-0-sentence")
    assert sentence.startswith("By town, infection shows no clear difference")
    assert sentence.endswith("no clear peak up to their end, on 2030-01-26.")
    rows = downloaded(page, "course-0")
    assert rows.query("kind == 'period'").date.max() == "2030-01-26"
    assert rows.query("kind != 'period'").date.isna().all()
    pd.testing.assert_frame_equal(rows, pd.read_csv("out/figures/point-0-by-town.csv"), check_dtype=False)
    last = downloaded(page, "survival").iloc[-1]
    assert last.date == f"2030-01-{1 + last.time:02.0f}"
    assert pd.read_csv("out/figures/point-0-survival.csv").date.iloc[-1] == last.date


def test_a_few_runs_of_many_name_no_town_that_they_do_not_show(opened, monkeypatch):
    monkeypatch.setattr("hpcepi.results.courses._MOST_RUNS", 8)
    hpcepi.run(write("towns.toml", TOWNS), "out", workers=1)
    assert "The first 8 runs, which are all that this page has time for, do not show" in opened("out").inner_text(
        "main"
    )


def test_after_going_back_the_controls_and_the_numbers_agree(opened):
    hpcepi.run(write("small.toml", SMALL), "out", replicates=20, workers=1)
    page = opened("out", "--point", 0)
    page.select_option("#point", "3")
    settled(page).goto("about:blank")
    page.go_back()
    page.wait_for_timeout(300)
    assert settled(page).inner_text("#point-heading").startswith("At point 3 ")
    assert page.input_value("#point") == "3"


def test_points_with_details_are_marked_and_no_event_gets_a_bound(opened):
    sweep = {"beta": np.linspace(0, 0.5, 14).tolist(), "quarantine": np.linspace(0, 0.3, 12).tolist()}
    hpcepi.run({"model": "seiqrd", "replicates": 100, "parameters": {"population": 300}, "sweep": sweep}, "out")
    page = opened("out", "--point", 0)
    assert (
        page.locator("#overview [aria-label='a detailed point']").count() == page.locator("#point option").count() < 168
    )
    assert "a chance of up to 0.030 (a 95% bound from 100 runs)" in page.inner_text("#point-note")
    page.check("#major")
    assert settled(page).inner_text("#point-note") == "This point has no runs of major outbreaks."


def test_a_forecast_can_be_read_and_scenarios_carry_the_uncertainty_of_their_draws(opened):
    write("seen.csv", "date,seen\n2030-01-08,70\n2030-01-15,80\n")
    write("draws.csv", "k\n" + "".join(f"{k}\n" for k in np.linspace(5, 15, 200)))
    model = {"method": "ode", "start": "2030-01-01", "days": 28, "compartments": {"X": 0}, "outcomes": {"x": "last(X)"}}
    model["flows"] = {"arrive": {"to": "X", "rate": "k * factor"}}
    data = {"file": "seen.csv", "time": "date", "observe": {"seen": "poisson(arrive)"}}
    study = {"model": model, "data": data, "draws": "draws.csv", "parameters": {"factor": 1}, "replicates": 200}
    results = hpcepi.run(study | {"sweep": {"factor": [1, 2]}}, "out", workers=1)
    page = opened("out", "--point", 1, "--against", 0)
    shown = page.inner_text("#pair-table tr:first-child td:last-child")
    assert [float(number) for number in re.findall(r"[\d.]+", shown)] == pytest.approx([140, 73.5, 206.5], abs=6)

    assert page.locator("#coming tbody td:nth-child(3)").all_inner_texts() == 2 * ["2030-01-22", "2030-01-29"]
    median = results.forecast({"point": 1}).q50.iloc[-1]
    assert float(page.inner_text("#coming tbody tr:last-child td:nth-child(4)")) == pytest.approx(median, abs=5)
    page.locator("#inference-fitted .mark-rule.role-mark line").last.scroll_into_view_if_needed()
    page.locator("#inference-fitted .mark-rule.role-mark line").last.dispatch_event("pointermove")
    assert "2030-01-29" in page.inner_text("#vg-tooltip-element")

    rows = downloaded(page, "inference-fitted")
    assert rows.query("kind == 'forecast'").date.tolist() == ["2030-01-22", "2030-01-29"]
    assert rows.equals(pd.read_csv("out/figures/point-1-fitted.csv"))
    assert rows.query("kind == 'data'").observed.tolist() == [70, 80]
    assert set(downloaded(page, "inference-predicted").kind) == {"filtered", "data"}


def test_under_a_limit_on_virtual_memory_the_page_is_still_written():
    hpcepi.run(write("small.toml", SMALL), "out", replicates=20, workers=1)
    said = shell("bash", "-c", "ulimit -v 16000000; hpcepi report out").stderr
    assert Path("out/report.html").stat().st_size > 100_000
    assert bool(list(Path("out/figures").glob("*.png"))) != ("ulimit -v" in said)


def test_an_outcome_with_hundreds_of_cells_is_one_heat_map_whose_labels_stay_text(opened):
    table = {
        "method": "ode",
        "days": 3,
        "strata": {"town": [HOSTILE, *range(69)], "age": list(range(16))},
        "compartments": {"X": "each(1)"},
        "flows": {"arrival": {"to": "X", "rate": "70 - index(town) + index(age)"}},
        "outcomes": {"size": "last(X)"},
    }
    hpcepi.run({"model": table}, "out", workers=1)
    page = opened("out")
    assert marks(page, "strata", "rect").count() == 60 * 16
    assert "the largest 60 of 70" in page.text_content("#strata")
    assert f"in size[{HOSTILE},15]" in page.inner_text("#main-result")
    assert len(list(Path("out/figures").glob("*.csv"))) == 4


@pytest.mark.parametrize(
    ("method", "figures"), [("posterior", ["posterior", "pairs", "temperatures"]), ("maximum", ["starts"])]
)
def test_a_fit_shows_its_data_its_estimates_and_how_it_went(method, figures, opened):
    text = SMALL_FIT.replace("effort = 0.3", f'effort = 0.2\nmethod = "{method}"').replace("cases =", f"'{HOSTILE}' =")
    write_small_fit(text=text)
    write("cases.csv", Path("cases.csv").read_text().replace("cases", HOSTILE))
    hpcepi.run("fit.toml", "out")
    page = opened("out")
    assert page.locator("#estimates tbody td:first-child").all_inner_texts()[:2] == ["beta", "seeds"]
    for name in ("fitted", "predicted"):
        assert marks(page, f"inference-{name}", "symbol").count() == 4
        assert HOSTILE in page.locator(f"#inference-{name}").text_content()
    for name in figures:
        assert page.locator(f"#inference-{name} svg").count() == 1
        assert Path(f"out/figures/point-0-{name}.csv").exists()
    assert ("too narrow" in page.inner_text("main")) == (method == "maximum")


def test_a_sweep_with_strata_and_data_shows_each_label_although_some_filters_die(opened):
    write("seen.csv", "day,place,seen\n2,a,1\n2,b,4\n4,a,0\n4,b,2\n")
    model = {
        "days": 6,
        "strata": {"place": ["a", "b"]},
        "compartments": {"I": "each(n0)"},
        "flows": {"recovery": {"from": "I", "rate": "I / 9"}},
    }
    data = {
        "file": "seen.csv",
        "time": "day",
        "over": "place",
        "particles": 50,
        "observe": {"seen": "binomial(I, 0.5)"},
    }
    hpcepi.run(
        {"model": model, "data": data, "sweep": {"n0": [3, 6, 9]}, "record": {"trajectories": 2}}, "out", replicates=9
    )
    page = opened("out")
    assert "seen[b]" in page.locator("#inference-fitted").text_content()
    assert "Who is hit" in page.inner_text("main")
    assert "are those of point 0" in opened("out", "--point", 0).inner_text("main")


def test_a_back_test_shows_the_chosen_places_fans_the_newest_numbers_and_the_scores(opened):
    study = forecasts.study(5, 6, 7)
    for path in Path().glob("*.csv"):
        pd.read_csv(path, dtype=str).replace({"location": {"10": HOSTILE}}).to_csv(path, index=False)
    results = forecasts.run(study)
    page = opened("out")
    assert page.locator("#newest tbody td:first-child").all_inner_texts() == ["01", "1", HOSTILE]
    assert f"{results.score().relative_wis[0]:.2f} times that of a flat baseline" in page.inner_text("main")
    assert page.locator("[id^=forecasts-] svg").count() == 5

    before = page.inner_html("#forecasts-0 svg")
    page.select_option("#forecasts-0 select", HOSTILE)
    page.wait_for_function("before => document.querySelector('#forecasts-0 svg').innerHTML != before", arg=before)
    assert marks(page, "forecasts-0", "area").count() == 2 * 3


@pytest.mark.parametrize(
    ("question", "words", "figure"),
    [
        ({"minimise": "near", "subject_to": "x >= 1"}, "The best point is x = 1", "landscape"),
        ({"minimise": ["near", "far"]}, "The trade-off goes from near = ", "front"),
        ({"boundary": "far == 4"}, "The level of far == 4 is crossed along a line", "landscape"),
    ],
)
def test_a_search_leads_with_its_answer_and_draws_it(question, words, figure, opened):
    outcomes = {"near": "x * x + y * y", "far": "(x - 1) ** 2 + 0.5 * y * y"}
    study = search.without_chance(outcomes, question | {"budget": 60}, cases=[{"name": HOSTILE}])
    results = hpcepi.run(study, "out", workers=1)
    page = opened("out")
    assert words in page.inner_text("main")
    assert page.locator(f"[id$={figure}] svg").count() == page.locator("[id$=progress] svg").count() == 1
    assert f"tried {len(results.points) - results.best().point.nunique()} points" in page.inner_text("main")


def test_a_calibration_shows_how_its_waves_closed_in(opened):
    write("slow.py", calibration.SLOW.replace('"gap"', repr(HOSTILE)))
    fit = calibration.SMALL["fit"] | {"targets": calibration.as_targets({"total": (3, 0.1)}), "budget": 40}
    hpcepi.run(calibration.SMALL | {"fit": fit}, "out", workers=1)
    page = opened("out")
    assert "an emulator that learns from 40 runs" in page.inner_text("main")
    assert downloaded(page, "inference-waves").value.count() == 40
