"""A jump model is one declaration. A second one needs no other edit, and a false one is found."""

import ast
import math
from dataclasses import asdict, dataclass, replace

import numpy as np
import pytest

import pdifmp
from pdifmp_tasks import jumps
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.jumps.paper import PaperJumps
from pdifmp_tasks.jumps.properties import has_feedback, has_infinite_growth, tail_scale
from pdifmp_tasks.parameters import STYLES
from tests.helpers.intervals import assert_covers
from tests.helpers.support import REPOSITORY, effort
from tests.independent import plain_solver, twins
from tests.model import conformance
from tests.model.quadratic import QuadraticJumps

compiling = pytest.mark.skipif(
    effort(False, True), reason="it compiles kernels that are not cached"
)


@pytest.mark.parametrize("kind", [PaperJumps, QuadraticJumps])
def test_a_model_conforms(kind):
    assert conformance.faults(kind) == []


def _per_price(kind):
    return tuple(replace(p, unit="1/year") if p.name == "eta" else p for p in kind.parameters())


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"rate_bound": lambda m, low, high: m.jump_rate(high)}, "the bound holds the rate"),
        ({"rate_bound": PaperJumps.rate_bound, "jump_rate": lambda m, s: m.lambda0 * (2 + np.sin(40 * s / m.delta))}, "the bound holds the rate"),
        ({"stop_loss": PaperJumps.stop_loss}, "the draws have the distribution"),
        ({"drift_range": lambda m, s, _: m.mean_drift(s) + np.array([-2, 2]) * m.b}, "the range holds the draws"),
        ({"matters": PaperJumps.matters}, "an idle parameter changes nothing"),
        ({"jump_rate": lambda m, s: 1 + QuadraticJumps.jump_rate(m, s)}, "the rate scales with its parameters"),
        ({"mean_drift": lambda m, s: 0.01 + m.alpha * (s - m.delta)}, "the law scales with its parameters"),
        ({"parameters": staticmethod(lambda: _per_price(QuadraticJumps))}, "the units are right"),
    ],
)  # fmt: skip
def test_a_false_declaration_does_not(changes, fault):
    assert conformance.faults(type("False", (QuadraticJumps,), changes), models=20) == [fault]


def test_nothing_else_in_the_engine_names_a_parameter_of_the_model():
    named = []
    for path in (REPOSITORY / "pdifmp_tasks").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(node, "attr", None) or getattr(
                getattr(node, "slice", None), "value", None
            )
            if path.name != "paper.py" and isinstance(name, str) and name in PaperJumps._fields:
                named.append(f"{path.name}:{node.lineno}")
    assert named == []


def test_what_follows_from_a_declaration():
    laplace, normal = (kind(1, 0, -0.1, 40, 0, 0.5) for kind in (PaperJumps, QuadraticJumps))
    assert tail_scale(laplace, 36) == 0.5 > 5 * tail_scale(normal, 36)
    assert [has_infinite_growth(laplace, 36, years) for years in (1.99, 2)] == [False, True]
    assert not has_infinite_growth(laplace._replace(eta=0.1), 36, 2)
    assert [has_feedback(laplace._replace(alpha=a)) for a in (-1, 0, 1e-12)] == [False, False, True]


@dataclass(frozen=True)
class Twin(twins.Model):
    """The second model again, written for the plain code, which shares nothing with it."""

    rate_varies = True

    def jump_rate(self, s):
        return super().jump_rate(s) + self.lambda0 * 30 * (s / self.delta - 1) ** 2

    def new_drift(self, s, rng):
        return rng.normal(self.mu0 + self.alpha * (s - self.delta), self.b)


@pytest.fixture
def quadratic(monkeypatch):
    monkeypatch.setattr(jumps, "IN_USE", QuadraticJumps)


MODELS = {
    "eta 0": Twin(n_exercise=12, lambda0=1, alpha=0.02, b=0.08),
    "eta and alpha 0": Twin(n_exercise=12, lambda0=0.5, alpha=0, delta=50, b=0.25),
    "a call": Twin(n_exercise=12, option="call", eta=0.2, beta=2, alpha=-0.02, delta=40, b=0.1),
}


@compiling
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_both_engines_and_the_plain_solver_agree_on_the_second_model(quadratic, name, style):
    twin = MODELS[name]
    model = asdict(twin) | {"exercise": style}
    value, error = plain_solver.solve(**model, rate_of=twin.jump_rate, law="normal")
    solved, simulated = pdifmp.price(**model, method="pde"), pdifmp.price(**model)
    assert abs(solved.price - value) < error + solved.stderr < 0.01
    assert_covers(simulated, solved.price, solved.stderr)
    assert simulated.bound_breaches == 0
    european = solved.price - solved.premium
    assert_covers(pdifmp.price(**model, method="european"), european, solved.premium_stderr)


@compiling
@pytest.mark.parametrize("name", MODELS)
def test_and_hindsight_agrees_with_its_twin(quadratic, name):
    r = pdifmp.price(**asdict(MODELS[name]), method="pdifmp")
    best = twins.pdifmp_on_any_model(MODELS[name], 200_000, np.random.default_rng(1))
    assert abs(r.price - best.mean()) < 4 * math.hypot(r.stderr, best.std() / math.sqrt(len(best)))


@compiling
def test_eta_0_is_no_special_case_and_the_two_models_differ(monkeypatch):
    model = {"method": "european", "lambda0": 1, "alpha": 0.02}
    papers = [pdifmp.price(**model), pdifmp.price(**model | {"method": "pde"})]
    monkeypatch.setattr(jumps, "IN_USE", QuadraticJumps)
    nil, tiny = (pdifmp.price(**model, eta=eta) for eta in (0, 1e-9))
    assert abs(nil.price - tiny.price) < 0.1 * nil.stderr
    for paper, own in zip(papers, (nil, pdifmp.price(**model | {"method": "pde"})), strict=True):
        assert abs(own.price - paper.price) > 20 * math.hypot(own.stderr, paper.stderr)


def test_a_parameter_is_idle_only_if_its_model_says_so(monkeypatch):
    assert make_cell({"alpha": 0, "delta": 50}).model.delta == 0
    monkeypatch.setattr(jumps, "IN_USE", QuadraticJumps)
    assert make_cell({"alpha": 0, "delta": 50}).model.delta == 50


@compiling
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("style", STYLES)
def test_a_model_is_asked_nothing_where_there_are_no_jumps(quadratic, style):
    """Its delta is then 0, and its rate 0 / 0."""
    solved = pdifmp.price(method="pde", lambda0=0, exercise=style)
    assert_covers(
        pdifmp.price(lambda0=0, exercise=style, paths=20_000), solved.price, solved.stderr
    )
