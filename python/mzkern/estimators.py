"""``nmf`` and ``mcr_als`` as scikit-learn transformers. A sample is a scan, a feature an ion."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np

from mzkern._arguments import unmasked
from mzkern._extras import require
from mzkern._labelled import is_traces
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles
from mzkern.unmixing import (
    Block,
    Factorization,
    Fixed,
    ProfileConstraints,
    as_matrix,
    least_squares_profiles,
    mcr_als,
    nmf,
    poisson_profiles,
    reciprocal,
)

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError:
    require("sklearn", "mzkern.estimators")
    raise

__all__ = ["MCRALS", "NMF"]


class _Unmixer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    n_components: int
    threads: int | None

    def inverse_transform(self, X: Any) -> Doubles:
        """Return the data that profiles stand for."""
        check_is_fitted(self)
        return np.asarray(check_array(X) @ self.components_)

    def _validated(self, X: Any, *, fitting: bool) -> Any:
        if not fitting:
            check_is_fitted(self)
        accepts = self.__sklearn_tags__().input_tags
        least = self.n_components if fitting and isinstance(self.n_components, int) else 1
        return validate_data(
            self,
            unmasked(X.intensity if is_traces(X) else X, "X"),
            reset=fitting,
            accept_sparse=("csr", "csc", "coo"),
            ensure_all_finite="allow-nan" if accepts.allow_nan else True,
            ensure_non_negative=accepts.positive_only,
            ensure_min_samples=least,
            ensure_min_features=least,
        )

    def _new_scans(self, X: Any) -> Block:
        matrix = as_matrix(self._validated(X, fitting=False), "X")
        return Block(matrix, threads=resolve_threads(self.threads))

    def _keep(self, result: Factorization) -> Self:
        self.components_ = result.spectra
        self.n_components_ = self._n_features_out = len(result.spectra)
        self.lack_of_fit_ = result.lack_of_fit
        self.n_iter_ = result.n_iter
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class NMF(_Unmixer):
    """Non-negative matrix factorisation. The parameters are those of ``mzkern.nmf``.

    Attributes:
        components_: The spectra, components x ions.
        lack_of_fit_: In percent.
        n_iter_: The iterations that were run.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        loss: Literal["frobenius", "poisson"] = "frobenius",
        max_iter: int = 200,
        tol: float = 1e-6,
        random_state: int | np.random.RandomState | None = 0,
        threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.loss = loss
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.threads = threads

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn the spectra."""
        seed = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = int(check_random_state(seed).randint(2**31 - 1))
        result = nmf(
            self._validated(X, fitting=True),
            self.n_components,
            loss=self.loss,
            max_iter=self.max_iter,
            tol=self.tol,
            seed=seed,
            threads=self.threads,
        )
        return self._keep(result)

    def transform(self, X: Any) -> Doubles:
        """Return the profiles that fit each scan best, scans x components."""
        fit = poisson_profiles if self.loss == "poisson" else least_squares_profiles
        return fit(self._new_scans(X), self.components_).T

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.allow_nan = True
        return tags


class MCRALS(_Unmixer):
    """Multivariate curve resolution. The parameters are those of ``mzkern.mcr_als``.

    The attributes are those of ``NMF``. With ``unimodal``, the order of the scans matters.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        unimodal: bool | Iterable[int] = False,
        closure: float | None = None,
        fixed_spectra: Fixed | None = None,
        weights: Literal["poisson"] | None = None,
        max_iter: int = 200,
        tol: float = 1e-6,
        threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.unimodal = unimodal
        self.closure = closure
        self.fixed_spectra = fixed_spectra
        self.weights = weights
        self.max_iter = max_iter
        self.tol = tol
        self.threads = threads

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn the spectra."""
        data = self._validated(X, fitting=True)
        result = mcr_als(data, **self.get_params())
        ion_sums = Block(as_matrix(data, "X")).moments()[1][0]
        self._ion_weights = reciprocal(ion_sums) if self.weights else np.ones(len(ion_sums))
        return self._keep(result)

    def transform(self, X: Any) -> Doubles:
        """Return the profiles that fit best under the constraints, scans x components."""
        block = self._new_scans(X)
        constraints = ProfileConstraints.parse(
            self.n_components_, [block.rows], self.unimodal, self.closure, None
        )
        basis = self.components_ * self._ion_weights
        scan_weights = reciprocal(block.moments()[0][:1]) if self.weights else None
        gram, cross = basis @ self.components_.T, block.project(basis)
        return constraints.solve(gram, cross, None, scan_weights, block.threads).T
