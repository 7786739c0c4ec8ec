"""Faults that show only the second time, and what is taken away. tests/explorer/test_no_leftovers.py seeks more."""

import hashlib
import json
import sys

import numpy as np
import pytest

from compute import reliability
from compute._checks import Number
from compute.errors import InputError
from compute.minimax.models import supernovae
from compute.normal_mean import confidence_set
from compute.readers import published
from compute.sweeps.journal import Journal
from compute.sweeps.spec import Spec
from explorer.exports import export
from explorer.pages.page import Settings
from explorer.plots import stored
from explorer.ui import markup
from explorer.work import minimax as tasks


def test_a_supernova_tables_offset_and_cuts_stay_with_it(arrive):
    table = "z,mu,sigma\n" + "".join(f"{z},{m},{s}\n" for z, m, s in zip(*supernovae.simulated_survey(), strict=True))
    user = arrive("minimax~sample:file~methods:")
    user.open(table)
    fresh = user.said("info")
    user.set(offset="-0.32", min_z="0.1")
    assert "-0.32 mag was added" in user.said("info")
    user.open(table)
    assert user.said("info") == fresh
    assert "Add to the moduli" in user.said("change")


def test_a_widened_space_stays_with_its_supernovae(arrive):
    rows = np.column_stack(supernovae.simulated_survey())[::10]
    user = arrive("minimax~sample:file~methods:")
    user.open("z,mu,sigma\n" + "".join(f"{z},{mu - 1},{sigma}\n" for z, mu, sigma in rows))
    user.send(press="widen")
    user.set(view="cards", sample="simulated")
    assert (user.page["h0_high"], user.page["edit_space"]) == (90, False)
    user.set(sample="file")
    assert user.page["h0_high"] == 100
    user.open("z,mu,sigma\n" + "".join(f"{z},{mu},{sigma}\n" for z, mu, sigma in rows))
    assert (user.page["h0_high"], "“Greatest H₀”" in user.said("change")) == (90, True)


def test_a_guess_stays_with_its_data(arrive):
    user = arrive("normal~data:eight-schools~methods:standard")
    user.set(guess="8", data="five-alike")
    assert user.page["guess"] == ""
    user.set(data="eight-schools")
    assert user.page["guess"] == "8"


def test_hours_need_a_mission_and_a_file_starts_clean(arrive):
    hours = "name,failures,hours\npump,0,10000\n"
    user = arrive("reliability~data:file")
    user.open("name,failures,trials\nvalve,1,50\n")
    user.set(kind="trials")
    assert user.open(hours).table is None
    assert "give the Mission time" in user.said("error")
    assert user.set(mission_time="100").table.rows[0][1] == pytest.approx(0.1 ** (100 / 10000))
    user.send(row=0, column=1, text="7")
    assert user.open(hours).editor.rows[0][1] == "0"
    with pytest.raises(InputError, match="50 MB"):
        user.send(upload="file", start=0, size=10**9, data="")
    assert user.visit.scene().table is None


def test_typed_components_outlast_an_example_and_a_bound_near_1_is_rounded_down(arrive):
    user = arrive("reliability~data:file~kind:trials")
    user.send(row=0, column=1, text="0")
    user.send(row=0, column=2, text="7000000")
    user.set(data="two")
    bound = user.set(data="file").table.rows[0][1]
    assert bound == pytest.approx(1 - np.log(10) / 7e6, abs=1e-12)  # 0.99999967106
    assert ">0.999999671<" in markup.table(user.scene.table)
    user.send(row=0, column=2, text="7010000")  # 0.99999967153
    assert ">0.999999671<" in markup.table(user.scene.table)
    again = arrive("reliability~data:file~kind:trials")
    assert again.send(typed=user.visit.typed()).table.rows == user.scene.table.rows
    for rubbish in ("[", "[]", '{"file": [[1]]}', '{"file": []}'):
        assert again.send(typed={"reliability": rubbish, "nowhere": ""}).table.rows == user.scene.table.rows


def test_choose_a_family_names_the_best_or_a_tie(arrive):
    means = reliability.simulate_families([0.01] * 20, 100, 2, replications=20).mean_bound
    assert max(means, key=means.get) == "R"
    assert arrive("reliability~view:simulate~replications:20").said("answer").startswith("Use R (both)")
    user = arrive("reliability~view:simulate~replications:20~data:two")
    user.send(press="remove_row")  # for one component a box is a simplex
    assert "P (box) and Q (simplex) tie" in user.said("answer").replace(
        "Q (simplex) and P (box)", "P (box) and Q (simplex)"
    )


def test_twin_settings_are_refused_and_old_links_keep_their_bound(arrive):
    with pytest.raises(ValueError, match="two settings named 'a'"):
        Settings([Number("a", "A", 0, 1, 0), Number("a", "B", 0, 2, 0)])
    for said, upper in (("", 15), ("~upper:2", 2), ("~upper:50", 50)):
        user = arrive(f"minimax~model:bounded-normal-mean~methods:{said}")
        again = arrive(user.visit.link()[2:-4])
        assert (user.page["mean_upper"], again.page["mean_upper"], again.said("error")) == (upper, upper, "")
    user.set(mean_upper="1", model="poisson-signal")
    assert user.page["upper"] == 15


def test_counts_beyond_a_bound_are_offered_widen(arrive):
    user = arrive("minimax~model:poisson-signal~methods:scr~count:16")
    assert "open at the upper bound" in user.scene.table.rows[0][3]
    assert "widen" in user.page.controls()
    assert "open" not in user.send(press="widen").table.rows[0][3]
    assert "widen" not in user.page.controls()
    user.set(count="500")
    assert "widen" in user.page.controls()


def test_an_end_is_open_only_where_it_reaches_the_bound(arrive):
    user = arrive("minimax~model:poisson-signal~methods:lr~background:50~upper:30~count:65~alpha:0.1")
    assert "the upper bound of signal" in user.said("info")
    assert user.scene.table.rows[0][3].endswith("to 26.78")
    assert user.set(count="75").table.rows[0][3].endswith("to 30, touching the edge: open at the upper bound of signal")


def test_widen_narrows_no_bound_of_the_supernovae_and_goes_when_it_can_do_no_more(arrive):
    rows = np.column_stack(supernovae.simulated_survey())[::10]
    user = arrive("minimax~sample:file~methods:~h0_high:140")
    user.open("z,mu,sigma\n" + "".join(f"{z},{mu - 2.5},{sigma}\n" for z, mu, sigma in rows))
    for least in (50, 35):
        assert "widen" in user.page.controls()
        user.send(press="widen")
        assert (user.page["h0_low"], user.page["h0_high"]) == (least, 140)
    assert "pressed against the edge" in user.said("warning")
    assert "widen" not in user.page.controls()


def test_a_method_that_a_model_unticked_comes_back_until_the_user_chooses_anew(arrive):
    user = arrive("minimax~view:cards~methods:csq")
    user.set(model="binomial")
    assert (user.page["methods"], "Unticked Chi-square" in user.said("change")) == (("lr",), True)
    user.set(model="poisson-signal")
    assert (user.page["methods"], user.said("change")) == (("lr",), "")
    user.set(model="supernovae")
    assert user.page["methods"] == ("csq",)
    user.set(model="binomial", methods="scr")
    user.set(model="supernovae")
    assert user.page["methods"] == ("scr",)


def test_a_typed_curve_outlasts_a_look_at_an_example(arrive):
    user = arrive("curves~view:cards~data:file")
    user.set(formula="y ~ a * exp(-k * t)", sigma="0.2", bounds="k=0:")
    mine = user.page.public()
    user.set(data="doses")
    assert (user.page["curve"], user.page["sigma"], user.page["bounds"]) == ("saturation", "", "")
    user.set(data="file")
    assert user.page.public() == mine


def test_a_refused_table_keeps_the_question_that_was_asked(arrive):
    user = arrive("normal~data:file~view:intervals~intervals:auto~question:pairs")
    assert user.open("hello\nworld\n").intro == "**Which pairs differ?**"


@pytest.mark.slow
def test_sizes_and_sampling_follow_the_interest(arrive, printed_by):
    user = arrive("minimax~model:two-proportions~n1:4~n2:4~x1:3~x2:1~methods:lr~interest:difference~view:sizes")
    from compute import minimax

    rule = minimax.solve(minimax.TwoProportions(4, 4), "lr", interest="difference")
    heat = user.scene.pictures["size"].heat
    assert heat.values[6, 6] == pytest.approx(rule.expected_size([0.5, 0.5]))
    assert np.nanmin(user.scene.pictures["regret"].heat.values) > 0
    assert float(printed_by(user.scene.snippet).split(",")[-2]) == pytest.approx(user.scene.table.rows[0][1])
    scene = user.send(point="size", x=0.75, y=0.25)
    assert scene.table.rows[0][4] == pytest.approx(rule.coverage([0.75, 0.25]))
    assert [series.x[0] for series in scene.pictures["draw"].series if series.kind == "star"] == [0.5]
    assert "group 1 minus group 2" in export.table_csv(scene.table).decode()


def test_an_edited_model_file_is_followed_and_its_script_runs_elsewhere(arrive, tmp_path, printed_by):
    path = tmp_path / "models" / "my mean.py"
    path.parent.mkdir()
    path.write_text("from compute import minimax\nmodel = minimax.BoundedNormalMean(-1, 1)\n")
    old = tasks.Source.from_file(path)
    user = arrive("minimax~methods:scr", old)
    assert user.set(observations="0").table.rows[0][3].startswith("-1 to 1")
    path.write_text("from compute import minimax\nmodel = minimax.BoundedNormalMean(-1.5, 1.5)\n")
    assert user.set(observations="0").table.rows[0][3].startswith("-1.5 to 1.5")
    assert printed_by(user.scene.snippet).strip().endswith(",-1.5,1.5,,θ,95%")
    with pytest.raises(ValueError, match="has just been edited"):  # as a worker that never had the old one
        tasks._variables.__wrapped__(old.file)


@pytest.mark.parametrize(
    ("imports", "edited"),
    [
        ("from my_limits import BOUND", "my_limits.py"),
        ("import my_parts.middle\nBOUND = my_parts.middle.BOUND", "my_parts/deep.py"),
        ("from my_folder import limits\nBOUND = limits.BOUND", "my_folder/limits.py"),
    ],
)
def test_an_edit_to_a_module_that_a_model_imports_is_followed(arrive, tmp_path, monkeypatch, imports, edited):
    monkeypatch.setattr(sys, "path", list(sys.path))
    files = {"my_parts/__init__.py": "", "my_parts/middle.py": "from .deep import BOUND", edited: "BOUND = 1"}
    files["mine.py"] = f"from confset import minimax\n{imports}\nmodel = minimax.BoundedNormalMean(-BOUND, BOUND)"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    user = arrive("minimax~methods:scr", tasks.Source.from_file(tmp_path / "mine.py"))
    assert user.set(observations="0").table.rows[0][3].startswith("-1 to 1")
    (tmp_path / edited).write_text("BOUND = 1.5")
    assert user.set(observations="0").table.rows[0][3].startswith("-1.5 to 1.5")
    assert "has been edited" in user.said("change")


def test_a_script_does_not_name_the_account_that_serves(arrive, tmp_path, printed_by, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "teacher"))
    (tmp_path / "teacher").mkdir()
    (tmp_path / "teacher" / "coin.py").write_text(
        "from confset import minimax\nmodel = minimax.Binomial(10)\n"
        "procedures = {'Mine': lambda x, alpha: (x[0] / 10 - 0.25, x[0] / 10 + 0.25)}"
    )
    user = arrive("minimax~methods:~usual:", tasks.Source.from_file(tmp_path / "teacher" / "coin.py"))
    script = user.set(observations="1").snippet
    assert "teacher" not in script
    assert printed_by(script).splitlines()[1] == "Mine,0.35,1,0.0,0.35,,p,95%"


def test_an_opened_designs_script_needs_no_other_file(arrive, printed_by):
    made, user = confidence_set("optimized-sphere", 5), arrive("normal~methods:")
    assert "open_design" in user.page.controls()
    row = printed_by(user.open(made.to_json(), "open_design").snippet).splitlines()[1].split(",")
    assert float(row[2]) == pytest.approx(made.scaled_expected_volume(0))


def test_ratios_have_their_line_and_the_legend_has_the_plots_marks(arrive):
    user = arrive("normal~data:file~view:intervals~intervals:sidak")
    picture = user.open("name,odds ratio,lower,upper\na,8,6,10.67\nb,2,1.5,2.667\n").pictures["intervals"]
    assert [series.x[0] for series in picture.series if series.label == "No effect"] == [1]
    assert "◆</span> Differs" in markup.legend(user.set(pairs="true").pictures["intervals"])
    assert user.scene.table.about["Direction"] == "a / b is a over b"


def test_a_zoom_is_kept_in_an_exported_picture(arrive):
    picture = arrive("normal~methods:standard~log_volume:true").scene.pictures["volume"]
    picture.zoom = (1, 2), (0.1, 10)
    assert stored.from_plain(json.loads(export.as_json(picture))).ranges() == ((1, 2), (-1, 1))


@pytest.mark.parametrize(
    "settings",
    [
        'method = ["tseng-brown", "standard"]\nquantities = ["volume_at_zero", "minimum_coverage"]',
        'method = "own-sphere"\nradius = ["d", "1.1 * d"]\nquantities = "minimum_coverage"',
        'method = "standard"\nalpha = [0.1, 0.2, 0.30000000000001, 0.4, 0.5]\nquantities = "minimum_coverage"',
    ],
)
def test_the_page_resumes_the_commands_journal(arrive, settings):
    text, user = f"version = 1\ndim = [5, 3]\n{settings}", arrive("sweeps")
    journal = Journal(Spec.parse(text.encode()))
    user.open(text, "open")
    assert user.page._sweep.journal.path == arrive(user.visit.link()[2:-4]).page._sweep.journal.path == journal.path


def test_a_range_is_not_silently_one_value(arrive):
    user = arrive("sweeps")
    user.set(alpha="0.01..0.1")
    assert "one value only" in user.said("error")


def test_an_opened_sample_serves_the_papers_and_explore(arrive, monkeypatch, empty_cache):
    rows = np.column_stack(supernovae.simulated_survey())[-30:]
    text = "z,mu,sigma,quality\n" + "".join(f"{z},{mu},{sigma},Gold\n" for z, mu, sigma in rows)
    invented = published.SAMPLES["riess-2007"]._replace(sha256=hashlib.sha256(text.encode()).hexdigest(), url="")
    monkeypatch.setitem(published.SAMPLES, "riess-2007", invented)
    user = arrive("minimax~sample:file~methods:")
    user.open(text.replace("\n", "\r\n"))
    user.visit.go("papers", {"item": "ss-figure-2"})
    assert user.visit.scene().pictures["data-0"].title.endswith("Gold: 30 supernovae")
    assert user.send(press="explore").pictures["data"].title.endswith("Gold: 30 supernovae")
    assert user.visit.jumps == 1


def type_hours(user):
    user.send(row=0, column=1, text="1")
    user.send(row=0, column=2, text="5000")
    return user.set(kind="time", mission_time="24")


def test_the_first_file_after_typed_rows_starts_clean(arrive):
    user, fresh, parts = arrive("reliability~data:file"), arrive("reliability"), "name,failures,trials\nx,1,200\n"
    type_hours(user)
    assert user.open(parts).table == fresh.open(parts).table
    assert "“Exposure is”, “Mission time” went back" in user.said("change")
    assert (fresh.page["data"], fresh.said("change")) == ("file", "")


def test_a_links_hidden_mission_is_pointed_out_when_a_file_takes_it(arrive):
    user = arrive("reliability~data:file~mission_time:100")
    assert "mission of 100" in user.open("name,failures,days\nx,1,2000\n").table.about["Quantity"]
    assert "Check “Mission time”" in user.said("change")


def test_typed_components_keep_their_kind_and_mission_over_a_reload(arrive):
    typing, editing = arrive("reliability~data:file"), arrive("reliability")
    editing.open("name,failures,hours\nRow 1,0,5000\n")
    editing.set(mission_time="24")
    for user, scene in ((typing, type_hours(typing)), (editing, editing.send(row=0, column=1, text="1"))):
        user.set(data="pumps")
        again = arrive(user.visit.link()[2:-4])
        assert again.send(typed=user.visit.typed()).table == user.scene.table
        assert again.set(data="file").table == scene.table


def test_a_file_dropped_on_an_example_is_opened_where_the_page_reads_one(arrive):
    means = "name,est,se\na,1,1\nb,2,1\n"
    table = arrive("normal~data:eight-schools~view:intervals~intervals:each").open(means).table
    assert [row[1] for row in table.rows] == ["a", "b"]
    for link in ("minimax~model:binomial~methods:", "papers~item:belyaev-example"):
        with pytest.raises(InputError, match="reads no"):
            arrive(link).open(means)


def test_what_the_browser_says_unasked_leaves_a_notice_standing(arrive):
    user = arrive("reliability~confidence:7")
    for message in ({"narrow": True}, {"typed": {}}, {"zoom": None}):
        user.send(**message)
        assert "The link is damaged" in user.said("error")
    user.set(data="two")
    assert user.said("error") == ""


def test_a_reload_in_a_lesson_keeps_the_users_components_out_of_the_step(arrive):
    user = arrive("reliability~data:two")
    own = user.send(row=0, column=1, text="7").table
    taught = user.set(lesson="rates").table
    again = arrive(user.visit.link()[2:-4])
    assert again.send(typed=user.visit.typed()).table == taught != own
    assert again.set(lesson="none", data="two").table == own


def test_explore_says_that_it_closed_a_design(arrive):
    user = arrive("normal~methods:standard")
    user.open("{}", "open_design")
    user.page.file_names["open_design"] = "mine.json"
    user.send(go="papers")
    user.set(item="tb-figure-1")
    user.send(press="explore")
    assert "mine.json was closed" in user.said("change")


def test_a_lessons_mistyped_focus_is_named(arrive, tmp_path, monkeypatch):
    (tmp_path / "mine.md").write_text('# Mine\n## One\n```toml\nmethods = ["standard"]\nfocus = "volumes"\n```\n')
    monkeypatch.setenv("CONFSET_LESSONS", str(tmp_path))
    user = arrive("reliability")
    user.set(lesson="mine")
    assert "'volumes', is none of its plots: sets" in user.said("error")


def test_impossible_data_get_an_error_and_no_best_fit(arrive, tmp_path):
    (tmp_path / "counts.py").write_text(
        "import numpy as np\nfrom scipy import stats\n"
        "class Counts:\n"
        "    parameters = {'rate': (0.1, 5)}\n"
        "    def log_density(self, theta, x): return stats.poisson.logpmf(x[:, 0], theta[0])\n"
        "    def simulate(self, theta, count, rng): return rng.poisson(theta[0], (count, 1))\n"
        "    def support(self): return np.arange(40)[:, None]\n"
        "model = Counts()\n"
    )
    user = arrive("minimax~methods:lr", tasks.Source.from_file(tmp_path / "counts.py"))
    user.set(observations="-1")
    assert ("impossible at every theta" in user.said("error"), "Best fit" in user.said("info")) == (True, False)
    assert user.set(observations="2").table.rows[0][1] > 0


def test_typed_components_can_be_brought_back_after_a_file_or_undo(arrive):
    user = arrive("reliability~data:file")
    typed = type_hours(user).table
    assert user.open("").table is None
    assert arrive(user.visit.link()[2:-4]).send(typed=user.visit.typed()).table == typed
    user.open("name,failures,trials\nx,1,200\n")
    assert (user.send(press="bring_back").table, user.page.file_names) == (typed, {})
    assert user.send(press="undo_edits").table is None
    assert user.send(press="bring_back").table == typed
    assert "bring_back" not in user.page.controls()
