"""The controller file: the one definition behind validation, the JSON Schema and the reference."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    field_validator,
    model_validator,
)

from superadmm_mpc.config import limits
from superadmm_mpc.config.parsing.literals import is_number, split_matrix
from superadmm_mpc.config.schema.fields import (
    AnyCase,
    ChannelRows,
    Count,
    Flag,
    Listed,
    Lower,
    Name,
    Names,
    NonNegative,
    Number,
    OrByName,
    PerChannel,
    Positive,
    PositiveCount,
    Rows,
    Section,
    Timeout,
    Upper,
    Weight,
    as_list,
    choose,
    parse_flag,
    read_array,
)
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.schema.path_section import PathSection
from superadmm_mpc.config.schema.ros_section import RosSection
from superadmm_mpc.config.schema.simulation_section import SimulationSection
from superadmm_mpc.config.wording import shown

FORMAT = 1
_TERMINAL_COSTS = ("dare", "stage", "none")


def _terminal_cost(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str) and value.strip().isalpha() and not is_number(value):
        return choose(value, (*_TERMINAL_COSTS, "a weight"))
    return read_array(value, info)


class CostSection(Section):
    """The stage cost, summed over the horizon, and the terminal cost. An absent weight is zero."""

    Q: Weight | None = Field(None, description="On the state's error.")
    Qy: Weight | None = Field(None, description="On the output's error.")
    R: Weight | None = Field(None, description="On the input's distance from its reference.")
    Rdu: Weight | None = Field(None, description="On the input's change from step to step.")
    terminal: Annotated[
        Literal["dare", "stage", "none"] | Listed,
        OrByName(_terminal_cost, "`dare`, `stage`, `none` or a weight", _TERMINAL_COSTS),
    ] = Field(
        "dare",
        description="`dare` is the infinite-horizon cost of the stage cost, `stage` repeats the "
        "Q and Qy terms at the last step, and a weight applies to the last state's error.",
    )


class Soft(Section):
    """A violation s ≥ 0 costs linear·s + quadratic·s², for each row and step."""

    linear: Upper | None = Field(None, description="Default: 0. Infinity keeps that row hard.")
    quadratic: PerChannel | None = Field(None, description="Default: 0.")


class HardBounds(Section):
    """Bounds that always hold."""

    min: Lower | None = Field(None, description="The lower bound; null or -inf is free.")
    max: Upper | None = Field(None, description="The upper bound; null or inf is free.")


def _soft(value: object) -> object:
    if isinstance(value, Mapping | Soft):
        return value
    if isinstance(value, str | bool) and str(value).lower() in ("false", "no", "off"):
        return None
    raise ValueError(f"must be penalties such as {{linear: 1000}}, but is {shown(value)}")


class SoftBounds(HardBounds):
    """Bounds that are hard unless they have `soft`."""

    soft: Annotated[Soft | None, BeforeValidator(_soft)] = Field(
        None, description="Lets the bounds be violated, at a price."
    )


class PolytopeSection(SoftBounds):
    """One polytope. It needs `x` or `u`, and `min` or `max`."""

    x: ChannelRows | None = Field(None, description="Rows by states. Default: zero.")
    u: ChannelRows | None = Field(None, description="Rows by inputs. Default: zero.")
    name: Name | None = Field(None, description="Names it where a violation is reported.")


def _terminal_set(value: object, handler: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, Mapping):
        return handler(value)
    return (
        "invariant" if choose(value, ("none", "invariant", "{min, max}")) == "invariant" else None
    )


class _SectionOrWord:
    """Validates as one or the other: a real union would report each mistake once a member."""

    def __init__(
        self, section: type[Section], validate: Callable[..., object], *words: str
    ) -> None:
        self._section, self._validate, self._words = section, validate, list(words)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return WrapValidator(self._validate).__get_pydantic_core_schema__(self._section, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return {"anyOf": [{"enum": self._words}, handler(schema)]}


class ConstraintsSection(Section):
    """Each bound is one number for all channels, a list with one for each, or a mapping by name."""

    u: HardBounds = Field(HardBounds(), description="On the input. Always hard.")
    du: HardBounds = Field(
        HardBounds(), description="On the input's change in a step. Always hard."
    )
    x: SoftBounds = Field(SoftBounds(), description="On the predicted states.")
    y: SoftBounds = Field(SoftBounds(), description="On the predicted outputs.")
    polytopes: Annotated[tuple[PolytopeSection, ...], BeforeValidator(as_list)] = Field(
        (), description="Rows that mix states and inputs: min ≤ x·state + u·input ≤ max."
    )
    terminal: Annotated[
        SoftBounds | Literal["invariant"] | None,
        _SectionOrWord(SoftBounds, _terminal_set, "none", "invariant"),
    ] = Field(
        None,
        description="Bounds on the last state, or `invariant`: the set around the target in which "
        "the unconstrained controller keeps every constraint for ever. Default: `none`.",
    )


class ReferenceSection(Section):
    """What is left out comes from the steady state that fits the rest. Rows are a preview."""

    x: Rows | None = Field(None, description="The state to reach.")
    y: Rows | None = Field(None, description="The output to reach.")
    u: Rows | None = Field(None, description="The input that R pulls towards.")


class Hold(ReferenceSection):
    """`reference: hold`. It gives no values, since the first measurement does."""


def _reference(value: object, handler: ValidatorFunctionWrapHandler) -> object:
    if not isinstance(value, str):
        return handler(value)
    choose(value, ("hold", "{x, y, u}"))
    return Hold()


def _offset_free(value: object) -> object:
    try:
        return parse_flag(value)
    except ValueError:
        return choose(value, ("true", "false", "input", "output"))


class EstimatorSection(Section):
    """A Kalman filter. With it, the controller is given outputs in place of states."""

    measured: Names | None = Field(
        None,
        description="The outputs that have a sensor, in the order that a step takes them. The "
        "others are still controlled and bounded, by their estimates. Default: all.",
    )
    process_noise: Weight | None = Field(
        None, description="The covariance added to the state in a step. Default: 1e-4."
    )
    measurement_noise: Weight | None = Field(
        None, description="The covariance of the measured outputs. Default: 1e-2."
    )
    offset_free: Annotated[
        bool | Literal["input", "output"],
        PlainValidator(_offset_free),
        WithJsonSchema({"enum": [False, True, "input", "output"]}),
    ] = Field(
        False,
        description="Estimates constant disturbances, at each `input` or at each measured "
        "`output`. `true` takes one for each measured output: at the inputs as far as they can be "
        "told apart, then at the outputs.",
    )
    disturbance_noise: Weight | None = Field(
        None,
        description="The covariance of those disturbances' change in a step; larger removes an "
        "offset sooner, and passes more noise to the input. The default follows them with a time "
        "constant near a quarter of the horizon, kept between 4 and 12 steps, or slower "
        "where no filter that fast can be computed.",
    )


class SolverSection(Section):
    """An absent setting takes the formulation's own default."""

    formulation: Annotated[Literal["auto", "sparse", "condensed", "riccati"], AnyCase] = Field(
        "auto", description="`auto` takes the fastest that is installed."
    )
    eps_abs: NonNegative | None = Field(None, description="Absolute tolerance on the residuals.")
    eps_rel: NonNegative | None = Field(None, description="Relative tolerance on the residuals.")
    max_iter: PositiveCount | None = Field(None, le=10**9, description="Iterations in a solve.")
    time_limit: Timeout | None = Field(
        None, description="Seconds for a solve, retries included. In the node: a share of `dt`."
    )
    warm_start: Flag = Field(True, description="Starts from the last solution, shifted.")
    alpha: Number | None = Field(
        None, ge=1, description="The paper's α: the factor by which a row's weight changes."
    )
    sigma: NonNegative | None = Field(None, description="The paper's σ: the proximal weight.")
    tau: Positive | None = Field(
        None, lt=1, description="The paper's τ: the factor by which the stability bound shrinks."
    )
    rho_0: Positive | None = Field(None, description="The paper's ρ₀: each row's first weight.")
    bound: Number | None = Field(
        None,
        ge=1,
        description="The paper's first stability bound b, which caps the weights. On `riccati` an "
        "inactive row's weight is 0, and an input bound's may reach b².",
    )

    @model_validator(mode="after")
    def _some_tolerance(self) -> "SolverSection":
        if self.eps_abs == 0 and self.eps_rel == 0:
            raise ValueError("has eps_abs and eps_rel both 0, but one must be above 0")
        return self


class SafetySection(Section):
    """What is commanded when there is no optimal input."""

    on_infeasible: Annotated[Literal["relax", "fallback"], AnyCase] = Field(
        "relax",
        description="`relax` violates the hard state and output constraints least; `fallback` "
        "follows the last good plan.",
    )
    fallback_steps: Count = Field(5, description="Steps in a row on the last good plan, at most.")
    safe_input: PerChannel | None = Field(
        None,
        description="Commanded when no plan is left. Default: the operating point's input, "
        "clipped into the bounds.",
    )
    initial_input: PerChannel | None = Field(
        None, description="The input applied before the first step. Default: `safe_input`."
    )
    state_timeout: Timeout | None = Field(
        None,
        description="Seconds without a state before the node commands `safe_input`. "
        "Default: five periods, and at least 0.1.",
    )


def _blocks(value: object) -> object:
    blocks = as_list(value)
    if len(blocks) == 1 and isinstance(blocks[0], str):
        return [cell for row in split_matrix(blocks[0]) for cell in row]
    return blocks


class Config(Section):
    """A controller and, optionally, its simulation and its ROS wiring."""

    format: PositiveCount = Field(FORMAT, le=FORMAT, description="The version of this format.")
    name: Name | None = Field(None, description="For logs and plots. Default: the file's name.")
    dt: Positive = Field(description="The control period, in seconds.")
    horizon: PositiveCount = Field(le=limits.HORIZON, description="The steps predicted, N.")
    control_horizon: PositiveCount | None = Field(
        None, description="The input is held after this many moves. Default: `horizon`."
    )
    move_blocks: Annotated[tuple[PositiveCount, ...], BeforeValidator(_blocks)] | None = Field(
        None,
        description="In place of `control_horizon`: the steps that each move is held for. "
        "They add up to `horizon`.",
    )
    model: ModelSection = Field(description="The plant.")
    cost: CostSection = Field(description="What is minimised.")
    constraints: ConstraintsSection = Field(ConstraintsSection(), description="What must hold.")
    reference: Annotated[ReferenceSection, _SectionOrWord(ReferenceSection, _reference, "hold")] = (
        Field(
            ReferenceSection(),
            description="What to reach, or `hold`: stay where first measured, until a reference "
            "arrives. Default: the operating point.",
        )
    )
    path: PathSection | None = Field(None, description="A ground vehicle that follows a path.")
    estimator: EstimatorSection | None = Field(None, description="Output feedback.")
    solver: SolverSection = Field(SolverSection(), description="The formulation and its settings.")
    safety: SafetySection = Field(SafetySection(), description="What happens on failure.")
    simulation: SimulationSection = Field(
        default_factory=SimulationSection, description="The simulated plant."
    )
    ros: RosSection = Field(
        default_factory=RosSection, validate_default=True, description="The node's wiring."
    )

    @field_validator("ros")
    @classmethod
    def _plans_by_default(cls, ros: RosSection, info: ValidationInfo) -> RosSection:
        return ros if info.data.get("path") is None else ros.taking_plans()
