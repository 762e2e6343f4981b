"""The simulation designs of Van Lancker, Dukes and Vansteelandt."""

from dataclasses import asdict, dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from selcox._util.arguments import check_choice, check_count
from selcox._util.arrays import Bools, Floats
from selcox.errors import SelcoxError

Seed = int | np.random.SeedSequence | np.random.Generator

_DECAY = 1 / np.arange(1, 11)
_CENSORING = {
    1: np.r_[_DECAY[:5], _DECAY[:5]],
    2: np.r_[_DECAY[:5], np.zeros(5), _DECAY[:5]],
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A way to generate survival data, after the paper's simulation study.

    Survival and censoring times are exponential, with log rates
    ``log_hr * A + b * (L1 + L2/2 + ... + L10/10)`` and ``eta1 * A + g * v'L``.

    Parameters
    ----------
    design : {"a", "b"}
        In (a), ``A, L1, L2, ...`` are standard normal with correlations
        ``rho ** distance``. In (b), the covariates are independent and standard
        normal, and A is normal around ``c_A * (L1 + L2/2 + ... + L10/10)``.
    n, p : int
        Rows and covariates.
    rho, c_A : float
        The strength of confounding in (a) and in (b).
    b, g : float
        The strength of the covariates' effects on survival and on censoring.
    censoring : {1, 2}
        The paper's setting. In both, v is 1, 1/2, ..., 1/5 on L1 to L5, and the same
        again on L6 to L10 (setting 1) or on L11 to L15 (setting 2).
    eta1 : float
        The exposure's effect on censoring.
    log_hr : float
        The exposure's true effect.
    binary : bool
        Replace the exposure by whether it is above 0.

    Examples
    --------
    >>> data = Scenario(design="b", c_A=2, b=0.5, g=0).sample(seed=1)
    >>> data.shape
    (400, 33)
    """

    design: str = "b"
    n: int = 400
    p: int = 30
    rho: float = 0.5
    c_A: float = 1.0
    b: float = 1.0
    g: float = 1.0
    censoring: int = 1
    eta1: float = 1.0
    log_hr: float = 0.0
    binary: bool = False

    def __post_init__(self) -> None:
        if self.censoring not in _CENSORING:
            raise SelcoxError(f"censoring must be 1 or 2, not {self.censoring!r}.")
        # One spelling of each value, since the values seed a study's runs.
        clean: dict[str, object] = {
            "design": check_choice("design", self.design, ("a", "b")),
            "n": check_count("n", self.n, 2),
            "p": check_count("p", self.p, len(_CENSORING[self.censoring])),
            "censoring": int(self.censoring),
            "binary": bool(self.binary),
        }
        for name, value in asdict(self).items():
            if name not in clean:
                if not (isinstance(value, Real) and np.isfinite(float(value))):
                    raise SelcoxError(f"{name} must be a finite number, not {value!r}.")
                clean[name] = float(value)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if not -1 < self.rho < 1:
            raise SelcoxError(f"rho must lie between -1 and 1, not {self.rho}.")

    @property
    def true_covariates(self) -> list[str]:
        """The covariates that affect survival, censoring or the exposure."""
        matter = np.zeros(self.p, bool)
        matter[0] = self.design == "a" and self.rho != 0
        matter[:10] |= self.b != 0 or (self.design == "b" and self.c_A != 0)
        pattern = _CENSORING[self.censoring]
        matter[: len(pattern)] |= self.g * pattern != 0
        return [f"L{j + 1}" for j in np.flatnonzero(matter)]

    def sample(self, seed: Seed = 0) -> pd.DataFrame:
        """Draw a data set with the columns ``time, status, A, L1, L2, ...``.

        Parameters
        ----------
        seed : int, SeedSequence or Generator
        """
        time, status, exog = self._draw(seed)
        data = pd.DataFrame(exog, columns=["A", *(f"L{j + 1}" for j in range(self.p))])
        data.insert(0, "status", status.astype(np.int64))
        data.insert(0, "time", time)
        return data

    def _draw(self, seed: Seed) -> tuple[Floats, Bools, Floats]:
        generator = np.random.default_rng(seed)
        columns = generator.standard_normal((self.p + 1, self.n))
        if self.design == "a":
            columns[1:] *= np.sqrt(1 - self.rho**2)
            columns = lfilter([1.0], [1.0, -self.rho], columns, axis=0)
        else:
            columns[0] += self.c_A * _DECAY @ columns[1:11]
        if self.binary:
            columns[0] = columns[0] > 0
        exposure, pattern = columns[0], _CENSORING[self.censoring]
        survival, censoring = generator.standard_exponential((2, self.n))
        survival /= np.exp(self.log_hr * exposure + self.b * _DECAY @ columns[1:11])
        censoring /= np.exp(
            self.eta1 * exposure + self.g * pattern @ columns[1 : len(pattern) + 1]
        )
        return np.minimum(survival, censoring), survival <= censoring, columns.T
