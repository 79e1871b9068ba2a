"""Densities and pmfs from physics, astronomy, finance and reliability, typed as six kinds of source print them.

Each is checked against SciPy's own family, or against quadrature of the same law written in Python.
"""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.support import codes, evaluate, refusal

INF, PI = math.inf, math.pi


class Quadrature:
    def __init__(self, density, low, high, points):
        self.density, self.ends, self.points = density, (low, high), points

    def support(self):
        return self.ends

    def ppf(self, _):
        return np.array(self.points, float)

    def cdf(self, x):
        edges = [self.ends[0], *x, self.ends[1]]
        parts = [
            integrate.quad(self.density, *edges[at : at + 2], epsabs=0, epsrel=1e-10)[0] for at in range(len(x) + 1)
        ]
        return np.cumsum(parts)[:-1] / sum(parts)


def summed(mass, low, high):
    k = np.arange(low, high + 1)
    return stats.rv_discrete(values=(k, mass(k * 1.0) / mass(k * 1.0).sum()))


class Law(NamedTuple):
    name: str
    text: str
    variable: str
    parameters: dict
    reference: object
    field: str = "pdf"

    def request(self, text=None):
        support = [float(end) if abs(end) < INF else None for end in self.reference.support()]
        target = {"type": "formula", self.field: text or self.text, "variable": self.variable, "support": support}
        return {"target": target, "parameters": self.parameters}


def _planck(x):
    return x**3 * math.exp(-x) / -math.expm1(-x)


def _klein_nishina(angle):
    ratio = 1 / (1 + 0.5 * (1 - math.cos(angle)))
    return ratio**2 * (ratio + 1 / ratio - math.sin(angle) ** 2) * math.sin(angle)


_GAS = {"m": 4.65e-26, "k": 1.38e-23, "T": 300}
_MAXWELL = stats.maxwell(scale=math.sqrt(1.38e-23 * 300 / 4.65e-26))
_NORMAL, _LOGNORMAL = stats.norm(1, 0.5), stats.lognorm(0.5, scale=math.e)
_WEIBULL, _GAMMA, _BETA = stats.weibull_min(1.5, scale=200), stats.gamma(2.5, scale=0.5), stats.beta(2.5, 2)
_RICE, _WALD = stats.rice(1.5, scale=2), stats.invgauss(2 / 3, scale=3)
_NIG = stats.norminvgauss(2, 0.5)

TEXTBOOK = [
    Law("Maxwell", "f(v) = 4π (m/(2πkT))^(3/2) v² e^(−mv²/(2kT))", "v", _GAS, _MAXWELL),
    Law("normal", "f(x) = 1/(σ√(2π)) e^(−(x−μ)²/(2σ²))", "x", {"μ": 1, "σ": 0.5}, _NORMAL),
    Law("lognormal", "1/(xσ√(2π)) exp[−(ln x − μ)²/(2σ²)]", "x", {"mu": 1, "sigma": 0.5}, _LOGNORMAL),
    Law("Weibull", "f(t) = (β/η)(t/η)^(β−1) e^(−(t/η)^β)", "t", {"β": 1.5, "η": 200}, _WEIBULL),
    Law("gamma", "β^α/Γ(α) x^(α−1) e^(−βx)", "x", {"α": 2.5, "β": 2}, _GAMMA),
    Law("beta", "x^(α−1)(1−x)^(β−1)/B(α, β)", "x", {"α": 2.5, "β": 2}, _BETA),
    Law("Breit-Wigner", "(Γ/2)/(π[(E − M)² + Γ²/4])", "E", {"M": 91.2, "Γ": 2.5}, stats.cauchy(91.2, 1.25)),
    Law("Rice", "(r/σ²) exp(−(r² + ν²)/(2σ²)) I₀(rν/σ²)", "r", {"ν": 3, "σ": 2}, _RICE),
    Law("Laplace", "1/(2b) exp(−|x − μ|/b)", "x", {"μ": 1, "b": 2}, stats.laplace(1, 2)),
    Law("Salpeter", "dN/dM ∝ M^−2.35", "M", {}, stats.truncpareto(1.35, 200, scale=0.5)),
    Law("Schechter", "φ(L) = (L/L₀)^α e^(−L/L₀)", "L", {"L₀": 2, "α": -0.5}, stats.gamma(0.5, scale=2)),
    Law("dipole", "sin³θ", "θ", {}, Quadrature(lambda x: math.sin(x) ** 3, 0, PI, [0.5, 2])),
    Law(
        "Planck",
        "B(ν) = 2hν³/(c²(e^(hν/(kT)) − 1))",
        "ν",
        {"h": 2, "c": 3, "k": 0.5, "T": 4},
        Quadrature(_planck, 0, INF, [1, 6]),
    ),
    Law("Poisson", "P(X = k) = λ^k e^(−λ)/k!", "k", {"λ": 4.5}, stats.poisson(4.5), "pmf"),
    Law("binomial", "C(n, k) p^k (1−p)^(n−k)", "k", {"n": 30, "p": 0.2}, stats.binom(30, 0.2), "pmf"),
    Law(
        "typeset normal",
        r"\frac{1}{\sigma\sqrt{2\pi}} e^{-\frac{1}{2}\left(\frac{x-\mu}{\sigma}\right)^2}",
        "x",
        {"mu": 1, "sigma": 0.5},
        _NORMAL,
    ),
]
NUMPY = [
    Law(
        "Johnson SU",
        "np.exp(-0.5*(g + d*np.arcsinh(x))**2)/np.sqrt(1 + x**2)",
        "x",
        {"g": 1, "d": 1.5},
        stats.johnsonsu(1, 1.5),
    ),
    Law("NIG", "special.k1(a*np.hypot(1, x))*np.exp(b*x)/np.hypot(1, x)", "x", {"a": 2, "b": 0.5}, _NIG),
    Law(
        "von Mises",
        "lambda t: np.exp(kappa*np.cos(t))/(2*np.pi*special.i0(kappa))",
        "t",
        {"kappa": 2},
        stats.vonmises_line(2),
    ),
    Law("skew normal", "2*stats.norm.pdf(z)*stats.norm.cdf(a*z)", "z", {"a": 4}, stats.skewnorm(4)),
    Law("Moyal", "np.exp(-(x + np.exp(-x))/2)/np.sqrt(2*np.pi)", "x", {}, stats.moyal()),
    Law(
        "Crystal Ball",
        "np.where(x > -b, np.exp(-x**2/2), (m/b)**m*np.exp(-b**2/2)*(m/b - b - x)**-m)",
        "x",
        {"b": 1, "m": 3},
        stats.crystalball(1, 3),
    ),
    Law(
        "Fermi-Dirac",
        "np.sqrt(E)/(np.exp((E - mu)/kT) + 1)",
        "E",
        {"mu": 7, "kT": 0.5},
        Quadrature(lambda x: x**0.5 * special.expit(14 - 2 * x), 0, INF, [2, 7]),
    ),
    Law("slit", "np.sinc(x)**2", "x", {}, Quadrature(lambda x: np.sinc(x) ** 2, -3, 3, [-1, 0.3])),
    Law(
        "Plummer",
        "r**2*np.power(1 + np.square(r/a), -2.5)",
        "r",
        {"a": 2},
        Quadrature(lambda r: r * r * (1 + r * r / 4) ** -2.5, 0, INF, [1, 5]),
    ),
    Law("Student", "math.lgamma((nu + 1)/2) - (nu + 1)/2*np.log1p(t**2/nu)", "t", {"nu": 4}, stats.t(4), "logpdf"),
    Law(
        "Skellam",
        "np.exp(-(a + b))*(a/b)**(k/2)*special.iv(abs(k), 2*np.sqrt(a*b))",
        "k",
        {"a": 3, "b": 2},
        stats.skellam(3, 2),
        "pmf",
    ),
    Law(
        "beta-binomial",
        "special.comb(n, k)*special.beta(k + a, n - k + b)",
        "k",
        {"n": 20, "a": 2, "b": 3},
        stats.betabinom(20, 2, 3),
        "pmf",
    ),
]
R = [
    Law(
        "Birnbaum-Saunders",
        "function(t) (sqrt(t/b) + sqrt(b/t))/(2*a*t)*dnorm((sqrt(t/b) - sqrt(b/t))/a)",
        "t",
        {"a": 0.5, "b": 2},
        stats.fatiguelife(0.5, scale=2),
    ),
    Law(
        "Gompertz",
        "f <- function(t, a, b) a*exp(b*t)*exp(-a/b*(exp(b*t) - 1))",
        "t",
        {"a": 0.01, "b": 0.1},
        stats.gompertz(0.1, scale=10),
    ),
    Law(
        "generalised Pareto",
        "ifelse(x >= 0, (1 + xi*x/beta)^(-1/xi - 1)/beta, 0)",
        "x",
        {"xi": 0.3, "beta": 2},
        stats.genpareto(0.3, scale=2),
    ),
    Law("Rice", "x/s^2*exp(-(x^2 + v^2)/(2*s^2))*besselI(x*v/s^2, 0)", "x", {"v": 3, "s": 2}, _RICE),
    Law("NIG", "besselK(alpha*sqrt(1 + x^2), 1)*exp(beta*x)/sqrt(1 + x^2)", "x", {"alpha": 2, "beta": 0.5}, _NIG),
    Law("ex-Gaussian", "l*exp(l*(l/2 - x))*pnorm(x - l)", "x", {"l": 0.5}, stats.exponnorm(2)),
    Law("beta", "x^(alpha - 1)*(1 - x)^(beta - 1)/beta(alpha, beta)", "x", {"alpha": 2.5, "beta": 2}, _BETA),
    Law(
        "Vasicek",
        "pnorm((sqrt(1 - rho)*qnorm(x) - qnorm(p))/sqrt(rho))",
        "x",
        {"rho": 0.2, "p": 0.05},
        Quadrature(
            lambda x: math.exp(
                special.ndtri(x) ** 2 / 2 - (0.8**0.5 * special.ndtri(x) - special.ndtri(0.05)) ** 2 / 0.4
            ),
            0,
            1,
            [0.02, 0.2],
        ),
        "cdf",
    ),
    Law("logistic", "plogis(x)*(1 - plogis(x))", "x", {}, stats.logistic()),
    Law(
        "hypergeometric",
        "choose(m, k)*choose(n, d - k)/choose(m + n, d)",
        "k",
        {"m": 12, "n": 30, "d": 10},
        stats.hypergeom(42, 12, 10),
        "pmf",
    ),
    Law(
        "negative binomial",
        "lchoose(k + r - 1, k) + r*log(p) + k*log(1 - p)",
        "k",
        {"r": 2.5, "p": 0.3},
        stats.nbinom(2.5, 0.3),
        "logpmf",
    ),
]
MATLAB = [
    Law("Rayleigh", "f = @(x) (x./b.^2).*exp(-x.^2./(2*b.^2));", "x", {"b": 2}, stats.rayleigh(scale=2)),
    Law(
        "Nakagami",
        "2*m^m/(gamma(m)*w^m).*x.^(2*m-1).*exp(-m/w.*x.^2)",
        "x",
        {"m": 1.5, "w": 4},
        stats.nakagami(1.5, scale=2),
    ),
    Law(
        "noncentral chi-squared",
        "0.5*exp(-(x+l)/2).*(x/l).^(k/4-1/2).*besseli(k/2-1, sqrt(l*x))",
        "x",
        {"k": 5, "l": 2},
        stats.ncx2(5, 2),
    ),
    Law("isothermal sheet", "sech(z./(2*h)).^2", "z", {"h": 0.3}, stats.logistic(scale=0.3)),
    Law(
        "Airy", "y = (2*besselj(1, x)./x).^2.*x;", "x", {}, Quadrature(lambda x: special.j1(x) ** 2 / x, 0, 10, [1, 4])
    ),
    Law("Wald", "sqrt(lambda./(2*pi*t.^3)).*exp(-lambda*(t-mu).^2./(2*mu^2*t))", "t", {"mu": 2, "lambda": 3}, _WALD),
    Law(
        "Watt",
        "exp(-E./a).*sinh(sqrt(b.*E))",
        "E",
        {"a": 0.988, "b": 2.249},
        Quadrature(lambda x: math.exp(-x / 0.988) * math.sinh((2.249 * x) ** 0.5), 0, 30, [1, 4]),
    ),
    Law(
        "delayed failure",
        "heaviside(t - t0).*exp(-(t - t0)./tau)",
        "t",
        {"t0": 1, "tau": 3},
        Quadrature(lambda t: (t > 1) * math.exp(-t / 3), 0, INF, [1, 5]),
    ),
    Law("Wigner", "2/(pi*R^2)*sqrt(R^2 - x.^2).*(abs(x) <= R)", "x", {"R": 2}, stats.semicircular(scale=2)),
    Law("binomial", "nchoosek(n, k).*p.^k.*(1-p).^(n-k)", "k", {"n": 2000, "p": 0.4}, stats.binom(2000, 0.4), "pmf"),
    Law("Poisson", "exp(k.*log(mu) - mu - gammaln(k+1))", "k", {"mu": 800}, stats.poisson(800), "pmf"),
]
SPREADSHEET = [
    Law("normal", "=EXP(-((A1-B1)^2)/(2*C1^2))/(C1*SQRT(2*PI()))", "A1", {"B1": 1, "C1": 0.5}, _NORMAL),
    Law("lognormal", "=NORM.DIST(LN($A2),$B$1,$C$1,FALSE)/$A2", "A2", {"B1": 1, "C1": 0.5}, _LOGNORMAL),
    Law("Weibull", "=1-EXP(-POWER(t/eta,beta))", "t", {"beta": 1.5, "eta": 200}, _WEIBULL, "cdf"),
    Law(
        "triangular",
        "=IF(x<c,2*(x-a)/((b-a)*(c-a)),2*(b-x)/((b-a)*(b-c)))",
        "x",
        {"a": 1, "c": 2, "b": 5},
        stats.triang(0.25, 1, 4),
    ),
    Law("gamma", "=x^(a-1)*EXP(-x/b)/(b^a*EXP(GAMMALN(a)))", "x", {"a": 2.5, "b": 0.5}, _GAMMA),
    Law(
        "Pareto",
        "=IF(AND(x>=xm,alpha>0),alpha*xm^alpha/x^(alpha+1),0)",
        "x",
        {"alpha": 2.2, "xm": 1000},
        stats.pareto(2.2, scale=1000),
    ),
    Law("Rice", "=x/s^2*EXP(-(x^2+v^2)/(2*s^2))*BESSELI(x*v/s^2,0)", "x", {"v": 3, "s": 2}, _RICE),
    Law("price", "=100*EXP(5%+20%*NORM.S.INV(p))", "p", {}, stats.lognorm(0.2, scale=100 * math.exp(0.05)), "quantile"),
    Law("Poisson", "=EXP(-m)*m^k/FACT(k)", "k", {"m": 4.5}, stats.poisson(4.5), "pmf"),
    Law("binomial", "=COMBIN(n,k)*p^k*(1-p)^(n-k)", "k", {"n": 30, "p": 0.2}, stats.binom(30, 0.2), "pmf"),
    Law("Benford", "=LOG10(1+1/d)", "d", {}, summed(lambda d: np.log1p(1 / d), 1, 9), "pmf"),
]
MATHEMATICA = [
    Law("normal", "E^(-(x - m)^2/(2 s^2))/(Sqrt[2 Pi] s)", "x", {"m": 1, "s": 0.5}, _NORMAL),
    Law("Maxwell", "f[v_] := Sqrt[2/Pi] (m/(k T))^(3/2) v^2 Exp[-m v^2/(2 k T)]", "v", _GAS, _MAXWELL),
    Law("Lévy", "Sqrt[c/(2 Pi)] Exp[-c/(2 x)]/x^(3/2)", "x", {"c": 2}, stats.levy(scale=2)),
    Law(
        "Jüttner",
        "g Sqrt[g^2 - 1] Exp[-g/t]/(t BesselK[2, 1/t])",
        "g",
        {"t": 2},
        Quadrature(lambda g: g * (g * g - 1) ** 0.5 * math.exp(-g / 2), 1, INF, [3, 9]),
    ),
    Law(
        "generalised inverse Gaussian",
        "x^(p - 1) Exp[-b (x + 1/x)/2]/(2 BesselK[p, b])",
        "x",
        {"p": 1.5, "b": 2},
        stats.geninvgauss(1.5, 2),
    ),
    Law("F", "x^(n/2 - 1) (m + n x)^(-(n + m)/2)/Beta[n/2, m/2]", "x", {"n": 5, "m": 9}, stats.f(5, 9)),
    Law("hyperbolic secant", "1/2 Sech[Pi x/2]", "x", {}, stats.hypsecant(scale=2 / PI)),
    Law(
        "Klein-Nishina",
        "(1/(1 + a (1 - Cos[t])))^2 (1/(1 + a (1 - Cos[t])) + 1 + a (1 - Cos[t]) - Sin[t]^2) Sin[t]",
        "t",
        {"a": 0.5},
        Quadrature(_klein_nishina, 0, PI, [0.5, 2]),
    ),
    Law("Gumbel", "Exp[-x - E^-x] Boole[x > -Infinity]", "x", {}, stats.gumbel_r()),
    Law("logarithmic", "-p^k/(k Log[1 - p])", "k", {"p": 0.9}, stats.logser(0.9), "pmf"),
    Law(
        "Borel",
        "E^(-m n) (m n)^(n - 1)/n!",
        "n",
        {"m": 0.5},
        summed(lambda n: np.exp((n - 1) * np.log(n / 2) - n / 2 - special.gammaln(n + 1)), 1, 300),
        "pmf",
    ),
    Law("Yule", "r Beta[k, r + 1]", "k", {"r": 2}, stats.yulesimon(2), "pmf"),
]
# Each with words of the advice, and the text that following it gives.
REFUSED = [
    (
        Law("Boltzmann", "√E e^(−E/kT)", "E", {"k": 0.5, "T": 3}, stats.gamma(1.5, scale=1.5)),
        "E/(k*T)",
        "√E e^(−E/(k*T))",
    ),
    (Law("normal", "exp(−(x−μ)²/2σ²)", "x", {"μ": 1, "σ": 0.5}, _NORMAL), "/(2*σ²)", "exp(−(x−μ)²/(2*σ²))"),
    (
        Law("slit", "sinc(x).^2", "x", {}, Quadrature(lambda x: np.sinc(x) ** 2, -3, 3, [-1, 0.3])),
        "sin(pi*x)/(pi*x)",
        "(sin(pi*x)/(pi*x)).^2",
    ),
    (
        Law("Chabrier", "=EXP(-((LOG(m)+1)^2)/0.5)/m", "m", {}, stats.lognorm(0.5 * math.log(10), scale=0.1)),
        "log10(x)",
        "=EXP(-((log10(m)+1)^2)/0.5)/m",
    ),
    (
        Law("binomial", "n!/k!(n−k)! p^k (1−p)^(n−k)", "k", {"n": 30, "p": 0.2}, stats.binom(30, 0.2), "pmf"),
        "n!/(k!*(n−k)!)",
        "n!/(k!*(n−k)!) p^k (1−p)^(n−k)",
    ),
]
STYLES = {
    "textbook": TEXTBOOK,
    "NumPy": NUMPY,
    "R": R,
    "MATLAB": MATLAB,
    "spreadsheet": SPREADSHEET,
    "Mathematica": MATHEMATICA,
}
LAWS = {f"{style}: {law.name}": law for style, laws in STYLES.items() for law in laws}


def assert_right(law, text=None):
    x = law.reference.ppf([0.02, 0.5, 0.97])
    reply = evaluate(**law.request(text), x=x.tolist())
    assert reply["cdf"] == pytest.approx(law.reference.cdf(x), abs=1e-7)
    assert codes(reply) == []


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_it_works_as_typed(law):
    assert_right(law)


@pytest.mark.parametrize(("law", "advice", "mended"), REFUSED, ids=[law.name for law, *_ in REFUSED])
def test_the_rest_are_refused_with_advice_that_works(law, advice, mended):
    assert advice in refusal(evaluate, **law.request()).detail
    assert_right(law, mended)
