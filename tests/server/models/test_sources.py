import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from h2swatch.models.inputs import constants
from h2swatch.models.kinds import KINDS, read_source
from h2swatch_core.errors import InputError

LB_YR = 365 * 86400 / 453.59237
# The manual's examples are the published cases, so testing them tests both.
PAGE = (Path(__file__).parents[3] / "docs/reference/sources.md").read_text()
EXAMPLES = {t["kind"]: t for t in map(tomllib.loads, re.findall(r"```toml\n(.*?)```", PAGE, re.S))}


def table(of, **changes):
    merged = dict(EXAMPLES[of])
    for key, value in changes.items():
        merged[key] = merged[key] | value if isinstance(value, dict) else value
    return {key: value for key, value in merged.items() if value is not None}


def run(of, **changes):
    source = read_source(table(of, **changes))
    return source.run({path: np.array(value) for path, value in constants(source).items()})


def test_the_manual_has_an_example_of_each_kind():
    assert set(EXAMPLES) == set(KINDS) - {"aerated", "settling", "clarifier"}


def test_ngong_ping_sewer():
    out = run("sewer")
    assert out["velocity_m_s"] == pytest.approx(1.2, rel=0.005)
    assert out["build_up_mg_l_h"] == pytest.approx(7.68, rel=0.005)
    assert out["loss_per_h"] == pytest.approx(2.89, rel=0.005)  # recomputed; printed as 2.52
    assert out["outflow_sulfide_mg_l"] == pytest.approx(0.625, rel=0.005)


def test_the_printed_loss_rate_gives_the_printed_outlet():
    out = run("sewer", loss_coefficient=0.96 * 2.52 / 2.89)
    assert out["outflow_sulfide_mg_l"] == pytest.approx(0.634, rel=0.005)


def test_a_half_full_pipe_has_mannings_velocity():
    velocity_m_s = (0.394 / 4) ** (2 / 3) * 0.005**0.5 / 0.013
    flow = f"{velocity_m_s * math.pi * 0.394**2 / 8} m3/s"
    assert run("sewer", depth=None, influent={"flow": flow})["velocity_m_s"] == pytest.approx(
        velocity_m_s, 1e-4
    )


def test_a_full_pipe_keeps_its_sulfide():
    out = run("sewer", depth=None, influent={"flow": "1 m3/s"})
    wall_g_s = 0.00032 * 522 * 1.07**10 * math.pi * 0.394 * 400 / 3600
    assert out["emission_g_s"] == pytest.approx(0, abs=1e-12)
    assert out["outflow_sulfide_mg_l"] == pytest.approx(wall_g_s)


def test_a_sewer_makes_no_more_sulfide_than_its_sulfate_allows():
    out = run("sewer", influent={"sulfate": "0.3 mg/L"})
    assert out["generated_g_s"] == pytest.approx(0.1 * 0.01764, rel=0.002)
    assert out["outflow_sulfate_mg_l"] == pytest.approx(0, abs=1e-12)


def test_ngong_ping_inlet_works():
    out = run("channel")
    assert out["inlet_flux_g_m2_s"] == pytest.approx(3.95e-6, rel=0.005)
    assert out["emission_g_s"] == pytest.approx(708e-6, rel=0.005)


def test_a_channel_is_depleted_along_its_length():
    out = run("channel", velocity="2 m/s", influent={"flow": "17.64 L/s"})
    load_g_s = 0.01764 * 0.634
    assert out["emission_g_s"] == pytest.approx(load_g_s * (1 - math.exp(-708.14e-6 / load_g_s)), rel=0.005)


def test_ngong_ping_storage_tank():
    out = run("tank")
    assert out["transfer_m_s"] == pytest.approx(4.25e-6, rel=0.005)
    assert out["outflow_sulfide_mg_l"] == pytest.approx(0.428, rel=0.005)
    assert out["emission_g_s"] == pytest.approx(3637e-6, rel=0.005)


def test_a_round_tank_is_one_of_the_same_area():
    out = run("tank", length=None, width=None, diameter="50.46 m")
    assert out["emission_g_s"] == pytest.approx(3637e-6, rel=0.005)


@pytest.mark.parametrize(("area", "printed_g_s"), [("7616 m2", 4.56e-3), ("44192 m2", 2.65e-2)])
def test_catawba_ponds(area, printed_g_s):
    # The tables omit the pH: 7.95 is the one that their common flux implies.
    assert run("pond", area=area)["emission_g_s"] == pytest.approx(printed_g_s, rel=0.01)


def test_a_pond_at_its_factors_own_ph_emits_the_factor():
    out = run("pond", area="1 acre", factor_ph=7.95)
    assert out["emission_g_s"] * LB_YR == pytest.approx(4.2 * 365, rel=1e-5)  # a survey acre


def test_vent():
    # A pound-mole fills 385.3 ft3 at 68 F.
    lb_yr = 10e-6 * 5000 * 525_600 / 385.3 * 34.08
    out = run("vent", removal="90 %")
    assert out["stack_g_s"] == out["emission_g_s"] == pytest.approx(lb_yr / LB_YR, rel=1e-3)
    assert out["treated_g_s"] == pytest.approx(9 * lb_yr / LB_YR, rel=1e-3)
    hot = run("vent", flow_temperature="586.3 K", moisture="20 %")
    assert hot["emission_g_s"] == pytest.approx(0.4 * lb_yr / LB_YR, rel=1e-3)
    assert run("vent", flow="2 m3/s", concentration="5 mg/m3")["emission_g_s"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("kind", "fugitive", "stack", "treated"),
    [("covered_lagoon", 2211, 187, 203_047), ("uncovered_lagoon", 10_470, 0, 194_975)],
)
def test_uspoultry_lagoons(kind, fugitive, stack, treated):
    lb = {name: value * LB_YR for name, value in run(kind).items()}
    assert lb["generated_g_s"] == pytest.approx(205_445, rel=0.001)
    assert lb["emission_g_s"] - lb["stack_g_s"] == pytest.approx(fugitive, rel=0.001)
    assert lb["stack_g_s"] == pytest.approx(stack, abs=0.5)
    assert lb["treated_g_s"] == pytest.approx(treated, rel=0.001)
    assert "outflow_sulfide_mg_l" not in lb


def test_a_lagoon_that_feeds_another_source_leaves_its_effluent_to_it():
    out = run("covered_lagoon", downstream="source")
    assert out["emission_g_s"] * LB_YR == pytest.approx(479 + 187, rel=0.002)
    assert out["outflow_sulfide_mg_l"] == 46


@pytest.mark.parametrize(
    ("kind", "changes", "h2s_per_sulfide"),
    [
        ("sewer", {"influent": {"sulfide": "1 mg/L"}, "vented": "50 %"}, 1),
        ("sewer", {"influent": {"sulfate": "5 mg/L"}, "depth": None}, 1),
        ("channel", {}, 1),
        ("tank", {"h2s_fraction": None, "ph": 7}, 1),
        ("covered_lagoon", {"influent": {"sulfide": "5 mg/L"}, "downstream": "source"}, 34 / 32),
        ("uncovered_lagoon", {"influent": {"sulfide": "5 mg/L"}, "downstream": "source"}, 34 / 32),
    ],
)
def test_sulfide_is_conserved_for_any_inputs(kind, changes, h2s_per_sulfide):
    source, random = read_source(table(kind, **changes)), np.random.default_rng(1)
    inputs = {
        path: np.clip(value * random.lognormal(0, 2, 2000) * (random.random(2000) > 0.02), *field.possible)
        for (path, value), field in zip(constants(source).items(), source.fields.values(), strict=True)
    }
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        out = source.run(inputs)
    gained = inputs["influent.flow"] * inputs["influent.sulfide"] * h2s_per_sulfide + out.get(
        "generated_g_s", 0
    )
    left = out["outflow_m3_s"] * out["outflow_sulfide_mg_l"] * h2s_per_sulfide
    assert out["emission_g_s"] + out.get("treated_g_s", 0) + left == pytest.approx(gained, rel=1e-9)
    assert all(value.shape == (2000,) and (value >= 0).all() for value in out.values())


@pytest.mark.parametrize(
    ("of", "changes", "message"),
    [
        ("pond", {"kind": "lake"}, "kind: 'lake' is not one of aerated"),
        ("pond", {"kind": None}, "kind: this key is required"),
        ("pond", {"ph": 15}, "ph: 15 is not possible"),
        ("pond", {"h2s_fraction": 0.5}, "h2s_fraction: give either this or ph"),
        ("tank", {"area": "3 m2"}, "area: give either this or length and width"),
        ("tank", {"width": None}, "width: this key is required"),
        ("sewer", {"length": None, "lenght": "4 m"}, "lenght: unknown key (did you mean length?)"),
        ("sewer", {"influent": {"flow": "3 m"}}, "influent.flow: 'm' cannot be converted to m3/s"),
        ("sewer", {"influent": 3}, "influent: must be a table"),
        ("vent", {"concentration": "3 mg/L"}, "concentration: 'mg/L' is not a unit of h2s"),
        ("covered_lagoon", {"capture": 0.975}, "capture: 0.975 is not a number with a unit"),
        ("uncovered_lagoon", {"scum_cover": "110 %"}, "scum cover must be 0 to 100 %"),
    ],
)
def test_bad_input_is_refused_by_name(of, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(of, **changes)
