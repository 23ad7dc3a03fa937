"""The modes of a scope that the drivers set or read as precautions, and what could follow if one is wrong."""

from instruments.roles import Precaution

_FLATTERS = "would flatter the BER"
_NO_LOCK = "frames may not lock"
_UNWATCHED = "the run file does not record it, and a change in mid-run"

AVERAGING = Precaution("averaging", f"it {_FLATTERS}, so a record is refused if it says that it is averaged")
AVERAGED_RECORD = Precaution("the record's own description", f"averaging could go unseen, and {_FLATTERS}")
SAMPLING = Precaution("the sampling mode", f"one that smooths the samples or merges triggers {_FLATTERS}")
NOISE_FILTER = Precaution("the noise filter", f"if it is on, it {_FLATTERS}")
INTERPOLATION = Precaution("interpolation", "if it is on, the true sample rate is lower than the recorded one")
BANDWIDTH = Precaution("the bandwidth limit", f"{_UNWATCHED} would alter the BER unseen")
CHANNEL_FILTER = Precaution("the channel's filter", f"{_UNWATCHED} would alter the BER unseen")
RESOLUTION = Precaution("the converter's resolution", f"a high one filters the noise, which {_FLATTERS}")
TIMEBASE_SCALE = Precaution("the timebase's scale", "the run file does not record it")
TIMEBASE_MODE = Precaution("the timebase's mode", "a zoomed or rolling one gives a short record, or none")
ROLLING = Precaution("roll mode", "if it is on, a slow timebase gives no record")
TIMEBASE_REFERENCE = Precaution("the timebase's reference", f"a record may not start at the trigger, and {_NO_LOCK}")
TIMEBASE_DELAY = Precaution("the timebase's delay", f"a record may not start at the trigger, and {_NO_LOCK}")
TRIGGER_POSITION = Precaution("the trigger's position", "records may take longer to come")
START_TIME = Precaution("the time of a record's first sample", "the run file gives it as 0")
TRIGGER_MODE = Precaution("the kind of trigger", "a record may start at another event than an edge")
TRIGGER_SLOPE = Precaution("the trigger's slope", f"a record may start at a falling edge, and {_NO_LOCK}")
TRIGGER_SOURCE = Precaution("the trigger's source", "records may start at an edge on another input")
TRIGGER_LEVEL = Precaution("the trigger's level", "records may start at an edge of the signal")
TRIGGER_SWEEP = Precaution("the trigger's sweep", "the scope may start a record by itself")
TRIGGER_EVENT = Precaution("the trigger's event", f"a record may be taken with no trigger, and {_NO_LOCK}")
TRIGGER_PROBE = Precaution("the trigger input's probe ratio", "the trigger's level may be wrong by that ratio")
RECORD_READY = Precaution("the readiness of a record", "one may be asked for too soon, and have to be asked for again")
COMPLETION = Precaution("the end of a stop", "an old record may be offered, which its checksum gives away")
FIRST_SAMPLE = Precaution("the start of a transfer", "a later one gives a short record, which is refused")
RECORD_COUNT = Precaution("the count of records", "only its checksum shows that a record is new")
OVERLOAD = Precaution("the amplifier's overload flag", "clipping ahead of the converter could raise the BER unseen")
FAST_DISPLAY = Precaution("fast acquisition", "if it is on, the scope gives no plain record")
SEGMENTS = Precaution("segmented memory", f"if it is on, a record is in pieces, and {_NO_LOCK}")
INTERLEAVING = Precaution("the sharing of converters", f"some channels may be dead, and {_NO_LOCK}")
FIXED_RATE = Precaution("the fixed sample rate", "the rate follows from the memory instead, and may be another")
REAL_EDGE = Precaution("RealEdge", "if it is on, the ordinary inputs are not recorded")
CONNECTOR = Precaution("the choice of connector", f"the other one may be recorded, and {_NO_LOCK}")

# These belong to one channel, whose number `on_channel` puts in.
DISPLAY = Precaution("the switch of channel {}", "if an idle channel is on, it may halve the rate and the memory")
PROBE = Precaution("the probe ratio of channel {}", "the recorded volts may be wrong by that ratio")
COUPLING = Precaution("the coupling of channel {}", "AC coupling would make the levels wander, and raise the BER")
TERMINATION = Precaution("the input of channel {}", f"it can only be 50 ohm, but if it is grounded, {_NO_LOCK}")
INVERSION = Precaution("the inversion of channel {}", f"if it is on, {_NO_LOCK}")
DIFFERENTIAL = Precaution("the differential mode of channel {}", "if it is on, another input's noise raises the BER")
POSITION = Precaution("the position of channel {}", "the signal may lie off the screen's centre, and be clipped")
