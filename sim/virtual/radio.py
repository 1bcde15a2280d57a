"""A Pluto as iiod shows it: attributes, registers, and buffers that go stale and overflow."""

import math
import time
from collections import deque

import numpy as np

from receiver.sources.pluto import facts
from sim.virtual import context
from sim.virtual.chip import Chip
from sim.virtual.context import ADC, DAC
from sim.virtual.iiod import EBADF, EBUSY, EINVAL, ENODEV, ENOMEM, Refusal, Stream
from sim.virtual.signal_path import SignalPath, World

_REGISTERS = (ADC, "DEBUG", "direct_reg_access")
_MOST_KERNEL_BUFFERS = 64
_MOST_QUEUED_SAMPLES = 2**26  # the Pluto sets aside 256 MB for DMA
_MOST_STALE_SAMPLES = 2**18  # computing more would outlast a client's time-out on a loaded machine
_LOST_BUFFERS = 1.37  # an overflow that is asked for loses an awkward number of samples


class VirtualPluto:
    """The backend of an iiod server.

    It overflows at sample rates that USB cannot carry, after every ``overflow_every`` buffers,
    and, only with ``real_time``, when the host is late by the wall clock.
    """

    def __init__(
        self,
        world: World,
        rng: np.random.Generator,
        overflow_every: int | None = None,
        real_time: bool = False,
        channels: int = 1,
    ) -> None:
        self.chip = Chip(rng, channels)
        self.path = SignalPath(self.chip, world, rng)
        self._overflow_every, self._real_time = overflow_every, real_time
        self._buffer_counts = dict.fromkeys((ADC, DAC), facts.DEFAULT_KERNEL_BUFFERS)
        self._receiver: _Receiver | None = None
        self._transmitting = False
        self._buffers_to_overflow = overflow_every or math.inf
        self._address = 0
        self._overflowed = True

    def overflow_after(self, buffers: int) -> None:
        """Overflow once this many more buffers have been read."""
        self._buffers_to_overflow = buffers

    def xml(self) -> str:
        return context.context_xml(self.chip.channels)

    def read(self, device: str, place: str, name: str) -> str:
        if (_device(device), place, name) == _REGISTERS:
            flagged = self._address == facts.STATUS_REGISTER and self._overflowed
            return hex(facts.OVERFLOW_BIT if flagged else 0)
        return self.chip.read(_device(device), place, name)

    def write(self, device: str, place: str, name: str, value: str) -> None:
        if (_device(device), place, name) != _REGISTERS:
            self._go_stale()
            self.chip.write(_device(device), place, name, value)
            return
        try:
            self._address, *written = (int(word, 0) for word in value.split())
        except ValueError:
            raise Refusal(EINVAL) from None
        if self._address == facts.STATUS_REGISTER and written and written[0] & facts.OVERFLOW_BIT:
            self._overflowed = self._receiver is None  # the ADC runs whether or not anyone listens

    def set_buffer_count(self, device: str, count: int) -> None:
        if _device(device) not in self._buffer_counts or count < 1:
            raise Refusal(EINVAL)
        self._buffer_counts[_device(device)] = min(count, _MOST_KERNEL_BUFFERS)

    def open(self, device: str, samples: int, mask: int, cyclic: bool) -> Stream:
        device, parts = _device(device), 2 * self.chip.channels
        if device not in self._buffer_counts or not samples or not 0 < mask < 2**parts:
            raise Refusal(EINVAL)
        count = self._buffer_counts[device]
        columns = [n for n in range(parts) if mask >> n & 1]
        size = samples * math.ceil(len(columns) / 2)
        if size > facts.MAX_BUFFER_SAMPLES or size * count > _MOST_QUEUED_SAMPLES:
            raise Refusal(ENOMEM)
        if self._receiver if device == ADC else self._transmitting:
            raise Refusal(EBUSY)
        if device == DAC:
            self._transmitting = True
            return _Transmitter(self, columns, cyclic)
        self.path.start()
        self._receiver = _Receiver(self, columns, samples, count)
        return self._receiver

    def _go_stale(self) -> None:
        """Before any change the kernel's buffers have filled up with the past."""
        if self._receiver:
            self._receiver.fill()


class _Receiver:
    def __init__(self, radio: VirtualPluto, columns: list[int], samples: int, depth: int) -> None:
        self._radio, self._columns, self._samples, self._depth = radio, columns, samples, depth
        self._stale: deque[bytes] = deque()
        self._rest = b""
        self._backlog = 0.0  # in buffers
        self._last_read_s = time.monotonic()
        self._hole: tuple[int, int] | None = None  # after how many buffers, and how many samples

    def fill(self) -> None:
        most = max(_MOST_STALE_SAMPLES // self._samples, facts.DEFAULT_KERNEL_BUFFERS)
        while len(self._stale) < min(self._depth, most):
            self._stale.append(self._produce())

    def read(self, size: int) -> bytes:
        parts, have = [self._rest], len(self._rest)
        while have < size:
            self._keep_pace()
            parts.append(self._stale.popleft() if self._stale else self._produce())
            have += len(parts[-1])
        data = b"".join(parts)
        self._rest = data[size:]
        return data[:size]

    def write(self, data: bytes) -> None:
        raise Refusal(EBADF)

    def close(self) -> None:
        self._radio._receiver = None
        self._radio._overflowed = True

    def _keep_pace(self) -> None:
        """A full queue drops what is new: the flag rises at once, and the hole comes later."""
        radio, now_s = self._radio, time.monotonic()
        rate_hz = radio.chip.sample_rate_hz
        arrived = rate_hz * len(self._columns) / 2 / facts.NETWORK_RATE_HZ
        if radio._real_time:
            arrived = max(arrived, (now_s - self._last_read_s) * rate_hz / self._samples)
        self._last_read_s = now_s
        self._backlog = max(self._backlog + arrived - 1, 0)
        radio._buffers_to_overflow -= 1
        lost = self._backlog - self._depth
        if radio._buffers_to_overflow <= 0:
            radio._buffers_to_overflow = radio._overflow_every or math.inf
            lost = _LOST_BUFFERS
        if lost > 0:
            radio._overflowed = True
            self._backlog = min(self._backlog, self._depth)
            after, earlier = self._hole or (self._depth - len(self._stale), 0)
            self._hole = after, earlier + round(lost * self._samples)

    def _produce(self) -> bytes:
        if self._hole:
            after, lost = self._hole
            self._hole = (after - 1, lost) if after else None
            if not after:
                self._radio.path.skip(lost)
        parts = np.ascontiguousarray(self._radio.path.take(self._samples).T).view(np.float32)
        return parts.astype("<i2")[:, self._columns].tobytes()


class _Transmitter:
    def __init__(self, radio: VirtualPluto, columns: list[int], cyclic: bool) -> None:
        self._radio, self._columns, self._cyclic = radio, columns, cyclic
        self._pushed = False

    def read(self, size: int) -> bytes:
        raise Refusal(EBADF)

    def write(self, data: bytes) -> None:
        if len(data) % (2 * len(self._columns)):
            raise Refusal(EINVAL)
        if self._cyclic and self._pushed:
            raise Refusal(EBUSY)
        given = np.frombuffer(data, "<i2").reshape(-1, len(self._columns))
        codes = np.zeros((len(given), 4), np.int16)
        codes[:, self._columns] = given
        self._radio._go_stale()
        self._radio.path.play(codes[:, :2].ravel(), self._cyclic)  # nothing is on the second port
        self._pushed = True

    def close(self) -> None:
        self._radio._go_stale()
        self._radio.path.play(None)
        self._radio._transmitting = False


def _device(word: str) -> str:
    """The id of a device that is given by id or by name."""
    for id_, name in context.DEVICE_NAMES.items():
        if word in (id_, name):
            return id_
    raise Refusal(ENODEV)
