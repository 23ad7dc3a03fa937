"""The Campaign tab."""

from pathlib import Path
from threading import Event

import pytest

import ocdma_bench as ob
from tests.gui.panel import PATIENCE_MS, SMALL, counts


def test_a_built_sweep_is_stopped_resumed_and_equals_its_command(panel, cli, answers, monkeypatch):
    campaign = panel.window.campaign
    form = panel.window.campaign.form
    panel.open().set("code.length", "4")
    panel.window.show_tab(campaign)
    for editor, text in {form.values: "11:14:1", form.decoders: "fda, mf", form.bits: "1e4", form.errors: ""}.items():
        panel.type(editor, text)
    panel.type(campaign.file, "sweep.h5")
    panel.click("Dry run")
    panel.until(lambda: "All 4 points" in campaign.status.text())

    take = campaign._take
    stopped = Event()

    def take_and_hold_the_second_point(progress):
        take(progress)
        if progress.number > 1:
            stopped.wait(PATIENCE_MS / 1000)

    monkeypatch.setattr(campaign, "_take", take_and_hold_the_second_point)
    panel.click("Start")
    panel.until(lambda: len(campaign.curve.rows()) == 4)  # One point done, and the next in hand.
    panel.click("Stop")
    stopped.set()
    panel.idle()
    assert "Stopped" in campaign.status.text()
    answers.append(False)
    panel.click("Start")
    assert panel.session.activity is None
    panel.click("Resume")
    panel.idle()
    assert "Finished" in campaign.status.text()
    rows = campaign.curve.rows()
    assert [(row["attenuator.attenuation_db"], row["length"]) for row in rows[::2]] == [(n, 4) for n in range(11, 15)]

    (command,) = panel.copied()
    assert command[-1] == "--resume"
    fresh = cli(*command[:2], "--out", "fresh.h5", "--json").json
    assert [(row["bits"], row["errors"]) for row in fresh] == [(row["bits"], row["errors"]) for row in rows]


def test_a_loaded_plan_opens_its_bench_and_its_curves_go_with_that_bench(panel, tmp_path):
    campaign = panel.window.campaign
    plan = tmp_path / "plan.toml"
    (tmp_path / "small.toml").write_text("[frame]\npayload_symbols = 256\n", encoding="utf-8")
    text = 'bench = "small.toml"\n[sweep]\n"code.users" = [9, 13]\n"simulation.preset" = ["typical", "harsh"]\n'
    plan.write_text(f"{text}[stop]\nbits = 1e4\n", encoding="utf-8")
    panel.open().drop(plan)
    panel.idle()
    assert panel.session.path == tmp_path / "small.toml"
    panel.click("Start")
    panel.idle()
    assert [counts(result) for result in campaign.results] == [counts(result) for result in ob.run_campaign(plan)]
    meanings = [meaning for *_, meaning in campaign.curve.key.entries]
    assert meanings[:2] == [
        "fda, 8x9, 5.625 Mbit/s",
        "fda, 8x13, 8.125 Mbit/s",
    ]

    panel.open()
    assert campaign.curve.rows() == []
    panel.click("Build a sweep")
    assert campaign.form.isVisible()


def test_a_sweep_that_cannot_be_run_is_refused_and_leaves_no_file(panel):
    campaign = panel.open().window.campaign
    panel.window.show_tab(campaign)
    panel.type(campaign.form.values, "10, 70")
    panel.type(campaign.file, "other.h5")
    panel.click("Start")
    panel.idle()
    assert "70 dB is refused" in panel.window.alert.text
    assert not list(Path().glob("other*"))
    panel.choose(campaign.form.outer, campaign.form.setting.currentText())
    panel.click("Start")
    assert "swept twice" in panel.window.alert.text


@pytest.mark.slow
def test_a_campaigns_run_file_shows_its_curves_and_gives_its_report(panel, answers, tmp_path):
    campaign = panel.window.campaign
    run = tmp_path / "old.h5"
    plan = {"set": SMALL, "sweep": {"attenuator.attenuation_db": [10, 12]}, "stop": {"bits": 1e4}, "keep": "none"}
    results = ob.run_campaign(plan, run)
    panel.open().drop(run)
    panel.until(lambda: panel.window.tab is campaign)
    assert [(row["bits"], row["errors"]) for row in campaign.curve.rows()] == [
        (result.bits, result.errors) for result in results
    ]
    assert [round(10 ** line.value(), 6) for line in campaign.curve.limit_lines] == [3.8e-3, 2.2e-4]
    answers += ["curve.svg", "figures"]
    campaign.curve.menu.actions()[0].trigger()
    panel.click("Report")
    panel.until(lambda: not panel.window.figures.busy)
    assert "The report is in" in campaign.status.text()
    assert (tmp_path / "curve.svg").exists()
    assert (tmp_path / "figures" / "ber_vs_power.pdf").exists()


def test_a_dry_run_checks_the_settings_on_the_live_tab_before_any_count(panel, tmp_path):
    campaign = panel.window.campaign
    plan = tmp_path / "plan.toml"
    plan.write_text('[sweep]\n"code.users" = [9, 13]\n', encoding="utf-8")
    panel.open().set("code.length", "4")
    panel.drop(plan)
    panel.click("Dry run")
    panel.until(lambda: "Checking" not in campaign.status.text())
    assert campaign.status.text() == "The plan is refused."
