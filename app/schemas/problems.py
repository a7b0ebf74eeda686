"""The kinds of problem."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field
from typing_extensions import TypeAliasType

from app.schemas.base import Closed, Model, optional, required


class SparseMatrix(Closed):
    """A sparse matrix, with SciPy's field names. Indices start at 0, and repeated entries add up."""

    format: Literal["coo", "csr", "csc"] = required("The layout.")
    shape: list[int] = required("The numbers of rows and columns.", min_length=2, max_length=2)
    data: list[float] = required("The stored entries.")
    row: list[int] | None = optional("For `coo`: each entry's row.")
    col: list[int] | None = optional("For `coo`: each entry's column.")
    indices: list[int] | None = optional("For `csr`: each entry's column. For `csc`: its row.")
    indptr: list[int] | None = optional("For `csr` and `csc`: where each row or column starts in `data`.")


_Limit = float | Literal["inf", "-inf"] | None
Matrix = TypeAliasType(
    "Matrix",
    Annotated[list[list[float]] | list[float] | SparseMatrix, Field(description="A list of rows, or a sparse matrix.")],
)
Vector = TypeAliasType(
    "Vector", Annotated[list[float] | list[list[float]], Field(description="Flat, a row or a column.")]
)
Bound = TypeAliasType(
    "Bound",
    Annotated[
        _Limit | list[_Limit] | list[list[_Limit]],
        Field(description="A vector, or one value for all. `null`, `inf`, `-inf` and sizes from 1e20 mean no bound."),
    ],
)


class Constraints(Closed):
    """Any mix of bounds, inequalities, equalities and ranges."""

    lb: Bound = optional("Lower bounds on x.")
    ub: Bound = optional("Upper bounds on x.")
    G: Matrix | None = optional("The rows of Gx ≤ h.")
    h: Bound = optional("The limits of Gx ≤ h.")
    A: Matrix | None = optional("The rows of Ax = b.")
    b: Vector | None = optional("The right-hand side of Ax = b.")
    C: Matrix | None = optional("The rows of l ≤ Cx ≤ u.")
    l: Bound = optional("The lower limits of l ≤ Cx ≤ u.")  # noqa: E741
    u: Bound = optional("The upper limits of l ≤ Cx ≤ u.")


class _Constrained(Closed):
    l1: float | None = optional("The weight of ‖x‖₁. It works alone or with bounds.", ge=0)
    constraints: Constraints | None = optional("The set that x must lie in.")


class Quadratic(_Constrained):
    """Minimise x'Px/2 + q'x + r + l1‖x‖₁."""

    kind: Literal["quadratic"] = required("The kind of problem.")
    P: Matrix = required("The Hessian, positive semidefinite. It is symmetrised.")
    q: Vector | None = optional("The linear term. Default zero.")
    r: float | None = optional("The constant term.")
    triangle: Literal["upper", "lower"] | None = optional("Says that P holds only this half of a symmetric matrix.")


class LeastSquares(_Constrained):
    """Minimise ‖Ax − b‖² + ridge‖x‖² + l1‖x‖₁."""

    kind: Literal["least_squares"] = required("The kind of problem.")
    A: Matrix = required("The data, a row for each observation.")
    b: Vector = required("The targets.")
    ridge: float | None = optional("The weight of ‖x‖².", ge=0)


class Logistic(_Constrained):
    """Minimise Σ log(1 + exp(−yᵢ aᵢ'x)) + ridge‖x‖² + l1‖x‖₁."""

    kind: Literal["logistic"] = required("The kind of problem.")
    A: Matrix = required("The features, a row for each observation.")
    y: Vector = required("The labels: 0 and 1, or −1 and 1.")
    ridge: float | None = optional("The weight of ‖x‖². Without it there is no guaranteed rate.", ge=0)


class NonconvexResidual(Closed):
    """Minimise Σ rᵢ² + c sin²(rᵢ), where r = Ax − b, and Ax = b has a solution."""

    kind: Literal["nonconvex_residual"] = required("The kind of problem.")
    A: Matrix = required("The system's matrix.")
    b: Vector = required("The system's right-hand side.")
    c: float = required("The size of the ripple. Above 1 the problem is not convex.", ge=0, le=4.5)


class Mpc(Closed):
    """Minimise Σ (eₜ'Qeₜ + uₜ'Ruₜ) + e_T'Q_final e_T over the stacked inputs, where e = x − x_ref."""

    kind: Literal["mpc"] = required("The kind of problem.")
    A: Matrix = required("The dynamics: the next state is Ax + Bu.")
    B: Matrix = required("The effect of the inputs, a row for each state.")
    Q: Matrix = required("The weight of the state's error.")
    R: Matrix = required("The weight of the inputs.")
    Q_final: Matrix | None = optional("The weight of the last state's error. Default Q.")
    horizon: int = required("The number of steps, T.", ge=1)
    state: Vector = required("The current state.")
    x_ref: Vector | None = optional("The target state, or a row for each time from 0 to T. Default zero.")
    u_min: Bound = optional("Lower bounds on each input.")
    u_max: Bound = optional("Upper bounds on each input.")
    x_min: Bound = optional("Lower bounds on each state, from t = 1.")
    x_max: Bound = optional("Upper bounds on each state, from t = 1.")


class StoredReference(Model):
    """A stored problem. Any other field replaces the stored one, and null removes it."""

    model_config = ConfigDict(extra="allow")
    id: str = required("The id from `POST /v1/problems`.")


Problem = TypeAliasType(
    "Problem",
    Annotated[
        Quadratic | LeastSquares | Logistic | NonconvexResidual | Mpc | StoredReference,
        Field(description="A problem of one of five kinds, or a stored one."),
    ],
)
