"""A K-Ducer's program memory, kept in step with the simulated controller's programs."""

from collections.abc import Sequence

from pymodbus.constants import ExcCodes

from drivers.kolver import program, registers
from drivers.kolver.program import MAX_ANGLE_DEG, Option, Word
from drivers.kolver.registers import CNM_PER_NM, MODELS, PROGRAM_WORDS, Since
from simulators.controller import Controller, Pset
from simulators.modbus_server import RefusalError

_NAME_WORDS = 15
# By word number: the settings that a Pset says nothing about.
_FACTORY_SETTINGS = {
    22: 0x0800, 24: 3, 30: 200, 31: 2, 33: 1, 35: 1, 37: 300, 39: 600, 40: 2,
    42: 1, 44: 1, 46: 3, 47: 2, 49: 1, 51: 1, 53: 3, 67: 1, 84: 1000,
}  # fmt: skip
_TORQUES = (Word.TARGET_TORQUE, Word.MAX_TORQUE, Word.MIN_TORQUE)
_ANGLES = (Word.TARGET_ANGLE, Word.MAX_ANGLE, Word.MIN_ANGLE)
_STRONGEST = max(MODELS, key=lambda number: MODELS[number].max_torque_nm)


def word(value: float) -> int:
    return max(0, min(round(value), 0xFFFF))


class Programs:
    """Programs that the controller was not given are copies of its first."""

    def __init__(self, controller: Controller, firmware: int) -> None:
        self.count = registers.program_count(firmware)
        self.model_id = _tool_for(max(pset.max_torque_nm for pset in controller.psets.values()))
        self.model = MODELS[self.model_id]
        self._controller, self._firmware = controller, firmware
        self._given = dict(controller.psets)
        self._permanent: dict[int, list[int]] = {}
        self._written: dict[int, list[int]] = {}

    @property
    def selected(self) -> list[int]:
        return self.words(self._controller.selected)

    @property
    def runnable(self) -> bool:
        """A download beyond the tool's torque is accepted, and then the tool will not run."""
        words = self._written.get(self._controller.selected)
        most = self.model.max_torque_nm * CNM_PER_NM
        return words is None or all(words[torque] <= most for torque in _TORQUES)

    def words(self, number: int) -> list[int]:
        return list(self._written.get(number) or self._words_of(self._given_pset(number)))

    def select(self, number: int) -> None:
        self._controller.psets.setdefault(number, self._given_pset(number))
        self._controller.selected = number

    def write(self, number: int, words: Sequence[int]) -> None:
        if not self._is_valid(words):
            raise RefusalError(ExcCodes.ILLEGAL_VALUE)
        self._written[number] = list(words)
        self._controller.psets[number] = _pset_of(words)

    def commit(self) -> None:
        self._permanent = dict(self._written)

    def restore(self) -> None:
        """Undo what was not committed."""
        for number in self._written:
            self._controller.psets[number] = self._given_pset(number)
        self._written = {}
        for number, words in self._permanent.items():
            self.write(number, words)

    def _given_pset(self, number: int) -> Pset:
        return self._given.get(number) or self._given[min(self._given)]

    def _is_valid(self, words: Sequence[int]) -> bool:
        if len(words) != PROGRAM_WORDS:
            return False
        counts_late = words[Word.ANGLE_START] != program.FROM_LEVER and words[Word.SNUG_TORQUE]
        has_total = words[Word.MIN_TOTAL_ANGLE] < words[Word.MAX_TOTAL_ANGLE] <= MAX_ANGLE_DEG
        return (
            0 < words[Word.MAX_TORQUE] <= MODELS[_STRONGEST].max_torque_nm * CNM_PER_NM
            and all(words[angle] <= MAX_ANGLE_DEG for angle in _ANGLES)
            and words[Word.FINAL_SPEED] > 0
            and (has_total or not counts_late or self._firmware < Since.TOTAL_ANGLE)
        )

    def _words_of(self, pset: Pset) -> list[int]:
        values = _FACTORY_SETTINGS | {
            Word.TARGET_TORQUE: pset.target_torque_nm * CNM_PER_NM,
            Word.MAX_TORQUE: pset.max_torque_nm * CNM_PER_NM,
            Word.MIN_TORQUE: pset.min_torque_nm * CNM_PER_NM,
            Word.TARGET_ANGLE: pset.target_angle_deg or 0,
            Word.MAX_ANGLE: pset.max_angle_deg,
            Word.MIN_ANGLE: pset.min_angle_deg,
            Word.SNUG_TORQUE: pset.snug_torque_nm * CNM_PER_NM,
            Word.FINAL_SPEED: pset.final_speed_rpm,
            Word.RUNDOWN_SPEED: pset.rundown_speed_rpm,
            Word.SHIFT_THRESHOLD: pset.snug_torque_nm / 2 * CNM_PER_NM,
            Word.STRATEGY: program.BY_ANGLE if pset.target_angle_deg else program.BY_TORQUE,
            Word.FLAGS: _FACTORY_SETTINGS[Word.FLAGS] | Option.SHIFT,
            Word.MAX_TOTAL_ANGLE: MAX_ANGLE_DEG if self._firmware >= Since.TOTAL_ANGLE else 0,
        }
        words = [word(values.get(index, 0)) for index in range(PROGRAM_WORDS)]
        words[Word.NAME : Word.NAME + _NAME_WORDS] = registers.text_words(pset.name, _NAME_WORDS)
        return words


def _tool_for(torque_nm: float) -> int:
    """The weakest screwdriver that will do, or else the strongest."""
    able = [number for number, model in MODELS.items() if model.max_torque_nm >= torque_nm]
    return min(able, key=lambda number: MODELS[number].max_torque_nm, default=_STRONGEST)


def _pset_of(words: Sequence[int]) -> Pset:
    shifts = words[Word.FLAGS] & Option.SHIFT and words[Word.RUNDOWN_SPEED]
    from_snug = words[Word.ANGLE_START] == program.FROM_THRESHOLD
    return Pset(
        name=registers.to_text(registers.to_bytes(words[Word.NAME : Word.NAME + _NAME_WORDS])),
        target_torque_nm=words[Word.TARGET_TORQUE] / CNM_PER_NM,
        min_torque_nm=words[Word.MIN_TORQUE] / CNM_PER_NM,
        max_torque_nm=words[Word.MAX_TORQUE] / CNM_PER_NM,
        snug_torque_nm=words[Word.SNUG_TORQUE] / CNM_PER_NM if from_snug else 0.0,
        target_angle_deg=words[Word.TARGET_ANGLE] if words[Word.STRATEGY] else None,
        min_angle_deg=words[Word.MIN_ANGLE],
        max_angle_deg=words[Word.MAX_ANGLE],
        rundown_speed_rpm=words[Word.RUNDOWN_SPEED if shifts else Word.FINAL_SPEED],
        final_speed_rpm=words[Word.FINAL_SPEED],
    )
