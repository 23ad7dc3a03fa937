"""The Replay tab: step through a run file or a scope file, and decode it again.

A part of a recording is the captures of one setting; the tab calls it a count. Any edit opens the file again.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QHBoxLayout, QLabel, QSlider, QSpinBox

from ocdma_bench.errors import InputError
from ocdma_bench.gui import theme
from ocdma_bench.gui.commands import command_line, overrides_for
from ocdma_bench.gui.engine.changes import merged
from ocdma_bench.gui.engine.open_recording import CHANNEL, PAM, PATTERN, SAMPLE_RATE, OpenRecording, ReplayRequest
from ocdma_bench.gui.engine.player import Player, View
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.tabs.base import Tab
from ocdma_bench.gui.tabs.controls import TargetBox
from ocdma_bench.gui.tabs.monitor import Monitor
from ocdma_bench.gui.widgets.basics import button_for, note, rename, scrolling, tipped
from ocdma_bench.gui.widgets.dialogs import ask_open
from ocdma_bench.gui.widgets.editors import ChoiceBox, TextBox
from ocdma_bench.gui.widgets.form import Form, keys_of
from ocdma_bench.gui.words import link_text
from ocdma_bench.settings.bench import Settings
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.text.labels import point_text

_PLAY_MS = 200
"""Play shows each capture for at least this long."""
_FILES = "Run or scope file (*.h5 *.csv *.txt *.isf *.wfm *.trc *.bin *.npy *.mat *.gz)"
_PRBS_LEVELS = (("2 (on-off)", None), ("4 (PAM-4)", 4), ("8 (PAM-8)", 8), ("16 (PAM-16)", 16))
_RATES = ("frame.chip_rate_hz", "frame.bit_rate_bps")
_FRAMING = {
    "code.family": None, "code.levels": None, "code.length": None, "code.users": None, "code.active": None,
    "frame.payload": None, "frame.payload_symbols": None, "frame.seed": "Payload seed",
}  # fmt: skip
"""These settings describe the frame in a scope file. Each has its own label, or None for the usual one."""


class ReplayTab(Tab):
    """The Replay tab has forms that say how to decode, and a monitor of what its `player` is at."""

    opening = Signal()
    """This is emitted when a file is about to be opened."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._request: ReplayRequest | None = None
        """This was asked for last, and may have been refused."""
        player = Player(session.post)
        self.player = player
        self.open_file = self.action(
            "Open recording\u2026", "Open a run file or a scope file.", self._ask, "Ctrl+Shift+O"
        )
        self.play = self.action("Play", "Show the captures in turn.", self._toggle_play, "F8")
        self.back = self.action("Back", "The capture before.", lambda: player.step(-1), "Alt+Left")
        self.forward = self.action("Step", "The capture after.", lambda: player.step(1), "Alt+Right")
        self.next_errors = self.action(
            "Next errors", "Jump to the next capture with an error or a lost frame.", player.next_errors, "F3"
        )
        self.slider = tipped(QSlider(Qt.Orientation.Horizontal), "The capture on show")
        self.part = tipped(QSpinBox(minimum=1), "Each setting in the file is a count of its own.")
        self.part.setKeyboardTracking(False)
        self.position = QLabel()
        self.facts = note(wrap=True)
        self.form = Form()
        self.scope_form = Form()
        self.target = TargetBox()
        self.channel = ChoiceBox([])
        self.sample_rate = TextBox("sample_rate_hz", "from the file")
        self.pattern = TextBox(PATTERN, "none: a frame")
        self.pam = ChoiceBox(_PRBS_LEVELS)
        self.monitor = Monitor(lambda: (player.reading, True), live=False)
        self.plots = self.monitor.plots
        self._timer = QTimer(self, interval=_PLAY_MS)
        self._lay_out()
        self._connect()
        self._show()

    def open(self, path: Path, changes: dict[str, Any] | None = None) -> None:
        """Open a recording, to be decoded with these `changes` of the receiver's settings."""
        self._timer.stop()
        for box in (self.pattern, self.sample_rate):
            box.clear()
        self.pam.show_value(None)
        self._request = ReplayRequest(path.absolute(), self._session.settings, changes or {})
        self.player.open(self._request)
        self.opening.emit()

    def command(self) -> str:
        recording = self.player.recording
        view = self.player.view
        if recording is None or view is None:
            raise InputError("No recording is open, so there is no command to copy.")
        request = recording.request
        options = {"decoder": ",".join(view.info.decoders)}
        overrides = overrides_for(recording.settings, None)
        if recording.is_scope_file:
            sections = ("code.", "frame.", "receiver.")
            overrides = {key: value for key, value in overrides.items() if key.startswith(sections)}
            options |= request.options
        overrides.pop("receiver.decoder", None)
        return command_line("replay", request.path, options=options, overrides=overrides)

    def join(self) -> None:
        self.player.join()
        self.monitor.join()

    def _lay_out(self) -> None:
        about = Form()
        about.add_heading("Recording")
        about.add_wide(self.facts)
        about.add_row("Count", self.part)
        about.add_row("Target BER", self.target)
        self._fill_scope_form()
        self.form.add_heading("Decode again with")
        self.form.add_decoders()
        self.form.add_settings(key for key in keys_of("receiver") if key != "receiver.decoder")
        side = Form(margins=False)
        for form in (about, self.scope_form, self.form):
            side.add_wide(form)

        transport = QHBoxLayout()
        for action in (self.play, self.back, self.forward, self.next_errors):
            transport.addWidget(button_for(action))
        transport.addWidget(self.slider, 1)
        transport.addWidget(self.position)
        self.position.setMinimumWidth(self.fontMetrics().horizontalAdvance("Capture 8,888 of 8,888"))
        opener = button_for(self.open_file)
        opener.setStyleSheet(theme.large_button_style("info"))
        self.arrange({opener: 1}, scrolling(side), self.monitor, transport)

    def _fill_scope_form(self) -> None:
        self.channel.setToolTip("The channel that the detector was on.")
        self.sample_rate.setToolTip("Only for a file that has no time base.")
        self.pattern.setToolTip("For a signal with no frame: the file of its pattern, or a PRBS such as prbs15.")
        self.pam.setToolTip("The levels that the PRBS was sent on (--pam). Gray or binary coding is found.")
        self.scope_form.add_heading("A scope file: what was sent")
        self.scope_form.add_row("Pattern", self.pattern)
        self.scope_form.add_row("PRBS levels", self.pam)
        self.scope_form.add_row("Channel", self.channel)
        self.scope_form.add_row("Sample rate", self.sample_rate)
        self.scope_form.add_settings(_RATES)
        for key, text in _FRAMING.items():
            self.scope_form.add_setting(key, text)

    def _connect(self) -> None:
        player = self.player
        for source in (player, self.target, self.monitor):
            source.failed.connect(self.failed.emit)
        for form in (self.form, self.scope_form):
            form.edited.connect(self._decode_again)
        editors = ((CHANNEL, self.channel), (SAMPLE_RATE, self.sample_rate), (PATTERN, self.pattern), (PAM, self.pam))
        for name, editor in editors:
            editor.edited.connect(lambda value, name=name: self._decode_again({name: value}))
        self.slider.valueChanged.connect(lambda position: player.seek(player.place[0], position))
        self.part.valueChanged.connect(lambda number: player.seek(number - 1, 0))
        self.target.accepted.connect(self.monitor.show_target)
        self.monitor.show_target(self.target.value)
        self._timer.timeout.connect(self._advance)
        player.changed.connect(self._show)
        player.cleared.connect(self.monitor.clear)
        player.logged.connect(self.monitor.log.write)
        player.failed.connect(lambda _: self._timer.stop())

    def _ask(self) -> None:
        path = ask_open(self, "Open a recording", _FILES)
        if path is not None:
            self.open(path)

    def _decode_again(self, changes: dict[str, Any]) -> None:
        """Open the file again with these `changes` added to the earlier ones."""
        recording = self.player.recording
        request = self._request
        if request is None:
            return
        same_file = recording is not None and recording.request.path == request.path
        if recording is not None and same_file and not self.player.seeking:
            request = recording.request  # A change that was refused is forgotten.
        self._request = replace(request, changes=merged(request.changes, changes))
        self.player.open(self._request, keep_place=same_file)

    def _toggle_play(self) -> None:
        player = self.player
        if self._timer.isActive():
            self._timer.stop()
        elif player.recording is not None:
            lengths = player.recording.lengths
            last_place = (len(lengths) - 1, lengths[-1] - 1)
            if player.place == last_place:
                player.seek(0, 0)
            self._timer.start()
        self._show()

    def _advance(self) -> None:
        if self.player.seeking:
            return
        moved = self.player.step(1)
        if not moved:
            self._timer.stop()
            self._show()

    def _show(self) -> None:
        player = self.player
        recording = player.recording
        view = player.view
        for control in (self.play, self.back, self.forward, self.next_errors, self.slider, self.part, self.form):
            control.setEnabled(recording is not None)
        rename(self.play, "Pause" if self._timer.isActive() else "Play")
        self.scope_form.setVisible(self._needs_scope_form())
        self.pam.setEnabled(self._request is not None and "prbs" in self._request.options)
        if recording is None:
            self.facts.setText(
                "Opening\u2026" if player.seeking else "Open a run file or a scope file, or drop one here."
            )
            self.form.show_settings(Settings())
            self.scope_form.show_settings(self._session.settings)
            return
        self._show_place(recording)
        if view is None:
            self.facts.setText(f"{recording.request.path.name}\n{recording.facts}")
        elif not player.seeking:
            self._show_receiver(view.info)
            self._show_what_was_sent(recording, view.info)
            self.monitor.code.show_code(view.whole_matrix, view.info.user_numbers)
            self._show_facts(recording, view)

    def _needs_scope_form(self) -> bool:
        recording = self.player.recording
        if recording is not None and recording.is_scope_file:
            return True
        if self._request is None or self.player.seeking:
            return False
        # A file that would not open may be a scope file that needs only its sample rate.
        return recording is None or recording.request.path != self._request.path

    def _show_place(self, recording: OpenRecording) -> None:
        part, position = self.player.place
        _show_quietly(self.slider, position, highest=recording.lengths[part] - 1)
        _show_quietly(self.part, part + 1, highest=len(recording.lengths))
        self.part.setSuffix(f" of {len(recording.lengths):,}")
        self.position.setText(f"Capture {position + 1:,} of {recording.lengths[part]:,}")
        self.monitor.history.show_cursor(position + 1)

    def _show_receiver(self, info: SegmentInfo) -> None:
        """Show the receiver settings and the decoders with which the part on show is decoded."""
        known_keys = set(keys_of("receiver"))  # A run from another version may hold others too.
        receiver = {f"receiver.{name}": value for name, value in info.settings["receiver"].items()}
        shown = {key: value for key, value in receiver.items() if key in known_keys}
        shown["receiver.decoder"] = info.decoders[0]
        compare = info.decoders[1] if len(info.decoders) > 1 else None
        self.form.show_settings(Settings().changed(shown), compare)

    def _show_what_was_sent(self, recording: OpenRecording, info: SegmentInfo) -> None:
        # The info has the chip rate even where only a bit rate was given.
        frame = recording.settings.frame.model_copy(update={"chip_rate_hz": info.chip_rate_hz})
        self.scope_form.show_settings(recording.settings.model_copy(update={"frame": frame}))
        for key in _FRAMING:
            needed = key != "code.levels" or recording.settings.code.family == "pam"
            self.scope_form.show_row(key, needed and not info.pattern)
        channel = recording.request.changes.get(CHANNEL)
        if not channel:  # Once one is chosen, the others are not read, so the list must be kept as it is.
            named = [(name, name) for name in recording.channels if name]
            self.channel.offer([("auto", None), *named])
        self.channel.show_value(channel)

    def _show_facts(self, recording: OpenRecording, view: View) -> None:
        info = view.info
        lines = [recording.request.path.name, recording.facts, link_text(info)]
        if info.origin != "file":  # A scope file has no attenuation, and nor has a run that was made from one.
            lines.append(point_text(info.point) or f"Attenuation {info.settings['attenuator']['attenuation_db']:g} dB")
        lines += [hint for hint in info.hints if hint.kind == "other_receiver"]
        if view.analysis.capture is None:
            lines.append("The samples of this capture were not kept.")
        if self.player.scanning:
            lines.append("Adding up this count\u2026")
        self.facts.setText("\n".join(lines))


def _show_quietly(control: QSlider | QSpinBox, value: int, highest: int) -> None:
    """Set `control` without a signal, which would be taken for the user's wish to go there."""
    control.blockSignals(True)
    control.setMaximum(highest)
    control.setValue(value)
    control.blockSignals(False)
