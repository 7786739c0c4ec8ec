import json

import pytest

from compute import minimax, reliability
from explorer import cli
from explorer.papers import catalogue, comparison, tseng_brown


@pytest.fixture
def confset(capsys):
    def run(*arguments):
        assert cli.main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(("name", "df", "ratio"), [("PlantGrowth", 27, 4.846), ("chickwts", 65, 15.365)])
def test_contrasts_give_the_anova_f(confset, real_data, name, df, ratio):
    result = confset("means", real_data / "means" / f"{name}.csv", "--contrasts", "--method", "standard")
    assert (result["df"], result["norm_x"] ** 2 / result["dim"]) == (df, pytest.approx(ratio, abs=5e-4))


@pytest.mark.slow
def test_flags_take_negative_values(confset, tmp_path):
    (tmp_path / "means.csv").write_text("est,se\n-1,1\n2,1\n3,1\n")
    result = confset("means", tmp_path / "means.csv", "--guess", "-1e0", "--contains", "-1,2,3")
    assert (result["norm_x"], result["contains"]) == (5, True)


def test_estimates_with_errors(confset, real_data):
    result = confset("means", real_data / "means" / "eight_schools.csv", "--guess", 8, "--contains", "8,8,8,8,8,8,8,8")
    assert (result["dim"], result["df"], result["contains"]) == (8, None, True)
    assert result["minimum_coverage"] == pytest.approx(0.95)
    assert result["radius_ratio"] < 0.9
    assert [row["label"] for row in result["intervals"]] == list("ABCDEFGH")


@pytest.mark.parametrize(
    ("name", "options", "count", "fit"),
    [
        ("SN.txt", "--where quality=Gold --min-z 0.0233 --offset -0.32", 182, (0.3423, 72.72, 158.75)),
        ("SN.txt", "--where quality=Gold --min-z 0.0233", 182, (0.3423, 62.76, 158.75)),
        ("SCPUnion2.1_mu_vs_z.txt", "", 580, (0.278, 70.00, 562.2)),
        ("jla_mub.txt", "--covariance jla_mub_covmatrix.txt", 31, (0.295, 70.07, 33.6)),
        ("lcparam_DS17f.txt", "--covariance sys_DS17f.txt --offset 19.35", 40, (0.296, None, 39.3)),
        ("DES-SN5YR_HD.csv", "", 1829, None),
        ("Pantheon+SH0ES.dat", "", 1701, None),
    ],
)
def test_every_supernova_file_opens_as_distributed(confset, real_data, monkeypatch, name, options, count, fit):
    monkeypatch.chdir(real_data / "supernovae")
    result = confset("supernovae", name, "--method", "scr", *options.split())
    assert (result["count"], result["best_fit"]["on_boundary"]) == (count, False)
    assert result["sizes"]["scr"] > 0
    for key, value, digit in zip(("omega_m", "h0", "chi_square"), fit or (), (0.001, 0.01, 0.1), strict=False):
        assert value is None or result["best_fit"][key] == pytest.approx(value, abs=digit)


@pytest.mark.slow
def test_an_interval_for_one_parameter_is_that_of_the_profile(confset, real_data, gold):
    options = "--where quality=Gold --min-z 0.0233 --offset -0.32 --interest omega_m"
    result = confset("supernovae", real_data / "supernovae" / "SN.txt", *options.split())
    assert (list(result["regions"]), result["interest"], "h0" in result["regions"]["lr"]) == (["lr"], "omega_m", False)
    model, weights = minimax.Supernovae(gold.redshift, gold.sigma), gold.sigma**-2
    for end in result["regions"]["lr"]["omega_m"]:
        residuals = gold.modulus - model.mean([end, 70])  # h0 only shifts them all
        chi_square = weights @ (residuals - weights @ residuals / weights.sum()) ** 2
        assert chi_square - result["best_fit"]["chi_square"] == pytest.approx(3.84, abs=0.25)


def test_a_fit_outside_the_space_is_explained(tmp_path, capsys):
    model = minimax.Supernovae([0.05, 0.3, 0.8, 1.2], 0.1)
    rows = zip(model.redshift, model.mean([0.3, 50]), strict=True)
    (tmp_path / "sn.csv").write_text("z,mu,sigma\n" + "\n".join(f"{z},{mu},0.1" for z, mu in rows))
    assert cli.main(["supernovae", str(tmp_path / "sn.csv"), "--method", "csq"]) == 0
    assert "Widen it with --h0" in capsys.readouterr().err


def test_pumps(confset, real_data):
    path = real_data / "reliability" / "pumps.csv"
    _, hours, failures = zip(*(map(float, line.split(",")) for line in path.read_text().split()[1:]), strict=True)
    result = confset("reliability", path, "--mission-time", 0.01)
    assert result["components"] == 10
    assert result["bounds"] == {
        f: reliability.system_bound(failures, hours, family=f, mission_time=0.01).value for f in "PQR"
    }


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("means absent.csv", "cannot open absent.csv"),
        ("means m.csv --alpha 95", "alpha must be"),
        ("means m.csv --method egg", "method must be one of"),
        ("means m.csv --guess nowhere", "no column 'nowhere'"),
        ("reliability m.csv", "no column of failures"),
        ("reliability r.csv", "give --mission-time"),
        ("supernovae m.csv", "no column of redshifts"),
        ("supernovae m.csv --side upper", "--side needs --interest"),
        ("supernovae m.csv --interest h0 --method lr --method csq", "lr, average, mes or mr, not csq"),
        ("sweep m.csv --out x.csv", "not valid TOML"),
        ("sweep m.csv --out x.txt", "must end in .csv or .parquet"),
        ("serve --model absent.py", "no model file"),
    ],
)
def test_bad_input_exits_2_with_one_sentence(tmp_path, monkeypatch, capsys, command, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text("name,estimate,se\na,1,1\nb,2,1\nc,0,1\n")
    (tmp_path / "r.csv").write_text("name,failures,hours\na,1,100\n")
    assert cli.main(command.split()) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert message in error


@pytest.mark.slow
def test_reproduce_explains_the_quick_tables(confset):
    quick = [
        name for name, item in catalogue.items().items() if item.parts and name.startswith(("tb", "bel", "ss-sec"))
    ]
    rows = confset("reproduce", *(f"--only={name}" for name in quick))
    assert len(rows) > 300
    assert {row["verdict"] for row in rows} == {"agrees", "explained", "not recomputed"}


def test_a_wrong_result_is_not_excused_by_an_erratum(monkeypatch):
    monkeypatch.setattr("compute.normal_mean.base.ConfidenceSet.radius_ratio", lambda self, norm_x: 0.5)
    assert {row.verdict for row in tseng_brown.ratios(5)} == {comparison.UNEXPLAINED}


@pytest.mark.slow
def test_reproduce_explains_everything(confset, real_data):
    rows = confset("reproduce", "--supernovae", real_data / "supernovae" / "SN.txt")
    assert [row["item"] for row in rows if row["ours"] is None] == ["tb-table-2"]


def test_intervals_that_pool_unequal_variances_are_called_approximate(confset, tmp_path):
    (tmp_path / "groups.csv").write_text("arm,mean,sd,n\na,10,2,20\nb,12,9,20\nc,11,2,20\n")
    result = confset("means", tmp_path / "groups.csv", "--control", "a", "--intervals", "dunnett")
    assert result["guarantee"] == "approximate"
