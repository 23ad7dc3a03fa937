"""The `[simulation]` section: what the simulated parts truly are, whatever the rest of the bench file believes."""

from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, model_validator

from ocdma_bench.errors import suggest
from ocdma_bench.settings.presets import PRESETS
from ocdma_bench.settings.section import Section

LanePower = Annotated[float, Field(ge=-60, le=20)]
LaneSkew = Annotated[float, Field(ge=-1e-3, le=1e-3)]
LaneOffset = Annotated[float, Field(ge=-1e13, le=1e13)]
Linewidth = Annotated[float, Field(ge=0, le=1e14)]
Angle = Annotated[float, Field(ge=-360, le=360)]
Extinction = Annotated[float, Field(gt=0, le=100)]


class SimulationSettings(Section):
    """The simulated front end. The photodetector is the one in `[detector]`."""

    seed: int = Field(default=0, ge=0, description="Seed of the noise, the fading and where each record starts.")
    preset: str = Field(default="typical", description=f"Values for the keys not given: {', '.join(PRESETS)}.")
    capture_interval_s: float = Field(default=1.0, ge=0, le=3600, description="Simulated time between captures.")

    generator_bits: int = Field(default=14, ge=1, le=24, description="DAC resolution over the waveform's own range.")
    generator_bandwidth_hz: float = Field(default=30e6, ge=0, description="-3 dB point of the outputs. 0: unlimited.")

    threshold_a: float = Field(default=0.01, ge=0, le=1, description="Laser threshold current.")
    slope_w_per_a: float = Field(default=0.1, gt=0, le=2, description="Laser power per current above the threshold.")
    rin_db_per_hz: float = Field(default=-150.0, ge=-300, le=-60, description="Laser relative intensity noise.")
    laser_compression: float = Field(
        default=0.0, ge=0, le=0.5, description="Direct modulation: the fraction by which power at full_v falls short."
    )
    dark_v: float = Field(
        default=0.0, ge=-100, le=100, description="Direct modulation: the drive at which light starts."
    )
    full_v: float = Field(default=3.3, ge=-100, le=100, description="Direct modulation: the drive of the full power.")
    chirp_alpha: float = Field(default=0.0, ge=-20, le=20, description="Chirp of the modulator or the driven laser.")

    led_bandwidth_hz: float = Field(
        default=0.0, ge=0, description="-3 dB point of an LED, without phosphor. 0: a laser."
    )
    phosphor_share: float = Field(default=0.0, ge=0, lt=1, description="White LED: the phosphor's share of the light.")
    phosphor_bandwidth_hz: float = Field(default=2.5e6, ge=1, description="-3 dB point of that phosphor.")
    blue_filter: bool = Field(default=False, description="A filter before the detector removes the phosphor's light.")

    vpi_v: float = Field(default=3.5, gt=0, le=100, description="Mach-Zehnder half-wave voltage at the RF input.")
    bias_vpi_v: float = Field(default=6.5, gt=0, le=100, description="Half-wave voltage at the bias input.")
    null_v: float = Field(default=0.0, ge=-100, le=100, description="Bias of least light, at time 0.")
    bias_drift_per_min: float = Field(
        default=0.0, ge=-10, le=10, description="Drift of that null per minute, as a fraction of bias_vpi_v."
    )
    insertion_loss_db: float = Field(default=3.5, ge=0, le=100, description="Mach-Zehnder loss when fully open.")
    extinction_db: Extinction = Field(default=30.0, description="Most light over least, in each lane.")

    lane_power_db: tuple[LanePower, ...] = Field(default=(), description="Power offsets of lanes 1, 2, ...")
    lane_skew_s: tuple[LaneSkew, ...] = Field(default=(), description="Delays of lanes 1, 2, ...")
    lane_extinction_db: tuple[Extinction, ...] = Field(default=(), description="Extinction of lanes 1, 2, ...")
    lane_power_spread_db: float = Field(default=0.0, ge=0, le=20, description="Spread lane powers over +- this.")
    lane_skew_spread_s: float = Field(default=0.0, ge=0, le=1e-3, description="Spread lane delays over +- this.")
    lane_spacing_hz: float | None = Field(
        default=None, ge=0, le=1e13, description="From one lane's laser to the next. Default: too far apart to beat."
    )
    lane_offset_hz: tuple[LaneOffset, ...] = Field(default=(), description="Frequency offsets of lasers 1, 2, ...")
    linewidth_hz: Linewidth = Field(default=1e6, description="Full width of each laser's line, for beating.")
    lane_linewidth_hz: tuple[Linewidth, ...] = Field(default=(), description="Line widths of lasers 1, 2, ...")
    lane_polarisation_deg: tuple[Angle, ...] = Field(
        default=(), description="Angles of polarisation of lanes 1, 2, ..."
    )

    fibre_km: float = Field(default=0.0, ge=0, le=1000, description="Fibre length.")
    fibre_loss_db_per_km: float = Field(default=0.2, ge=0, le=100, description="Fibre loss.")
    dispersion_ps_per_nm_km: float | None = Field(
        default=None, ge=-2000, le=2000, description="Default: standard fibre's at laser.wavelength_nm; 17 at 1550 nm."
    )

    distance_m: float = Field(default=0.0, ge=0, le=1e6, description="Length of a line of sight. 0: there is none.")
    half_power_angle_deg: float = Field(
        default=60.0, ge=1e-3, lt=90, description="From the beam's axis to half its intensity."
    )
    emission_angle_deg: float = Field(default=0.0, ge=0, le=90, description="From the beam's axis to the detector.")
    incidence_angle_deg: float = Field(default=0.0, ge=0, le=90, description="From the detector's axis to the source.")
    detector_area_mm2: float = Field(default=1.0, gt=0, le=1e8, description="Of the diode, or of a lens before it.")
    ambient_w: float = Field(default=0.0, ge=0, le=10, description="Steady light that reaches the detector.")

    response_file: str | None = Field(default=None, description="The link's measured response: CSV or Touchstone.")
    response_hz: tuple[Annotated[float, Field(ge=0)], ...] = Field(
        default=(), description="In place of that file: the frequencies of a short table."
    )
    response_db: tuple[float, ...] = Field(default=(), description="The gains at those frequencies.")

    echo: float = Field(default=0.0, ge=0, le=1, description="Power of a reflection, relative to the direct light.")
    echo_delay_s: float = Field(default=300e-9, ge=0, le=1e-3, description="Delay of that reflection.")
    scintillation_index: float = Field(
        default=0.0, ge=0, le=2, description="Log-normal fading: variance of the power over its squared mean."
    )
    fading_time_s: float = Field(default=10e-3, ge=1e-5, description="Lag at which fading decorrelates to 1/e.")
    fade_db: float = Field(default=0.0, ge=0, le=200, description="Loss during one capture in every fade_every.")
    fade_every: int = Field(default=5, ge=1, description="How often that loss comes, in captures.")

    thermal_noise: bool = Field(default=True, description="The detector's noise in the dark.")
    shot_noise: bool = Field(default=True, description="Shot noise, with an avalanche detector's excess noise.")

    clock_offset_ppm: float = Field(
        default=20.0, ge=-1e5, le=1e5, description="How much faster the generator's clock runs than the scope's."
    )
    clock_wander_ppm: float = Field(default=0.0, ge=0, le=1e4, description="Peak sinusoidal swing of that offset.")
    clock_wander_hz: float = Field(default=100.0, gt=0, le=1e5, description="Rate of that swing.")
    trigger_jitter_s: float = Field(default=1e-9, ge=0, le=1, description="RMS error of a triggered record's start.")
    scope_bandwidth_hz: float = Field(default=0.0, ge=0, description="-3 dB point of the scope's input. 0: unlimited.")
    adc_bits: int = Field(default=8, ge=2, le=16, description="Scope resolution over the screen.")
    effective_bits: float = Field(
        default=16.0, ge=1, le=16, description="If below adc_bits, the scope adds noise until this many remain."
    )

    def laser_w(self, current_a: float) -> float:
        """Return the power that the simulated laser gives at this drive current."""
        return self.slope_w_per_a * max(current_a - self.threshold_a, 0.0)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.dark_v == self.full_v:
            raise ValueError("dark_v equals full_v. Set them apart.")
        if len(self.response_hz) != len(self.response_db):
            raise ValueError("response_hz and response_db differ in length. Give one gain for each frequency.")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _fill_from_preset(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Give the keys that `data` leaves out the values of its preset."""
        name = data.get("preset") if isinstance(data, dict) else None
        if not isinstance(name, str):
            return handler(data)
        if name not in PRESETS:
            raise ValueError(f"there is no preset '{name}'. {suggest(name, PRESETS)}")
        settings = handler(PRESETS[name] | data)
        # The preset's values count as defaults, so that choosing another preset later replaces them.
        settings.model_fields_set.intersection_update(data)
        return settings
