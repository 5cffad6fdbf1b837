# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings laid out as Agora's and RENEW Sounder's recorders write them.

The transmitter here shares no code with the project.
"""

from dataclasses import dataclass

import h5py
import numpy as np

LEVELS = np.array([-3, -1, 1, 3]) / np.sqrt(10)


def pairs(values):
    return np.stack([values.real, values.imag], -1).reshape(*values.shape[:-1], -1)


@dataclass
class Trace:
    agora: bool = False
    users: int = 2
    antennas: int = 8
    fft: int = 64
    used: int = 52
    prefix: int = 16
    padding: int = 82
    late: int = 0  # the samples by which every slot arrives after its time
    symbols: int = 6  # a slot
    data_slots: int = 2
    frames: tuple = (0, 1, 2)
    centred: bool = True  # subcarriers are numbered from the band's edge
    first_user: int = 0  # of Agora's uplink pilots
    data_scale: float = 1.0
    offset: float = 0.004  # the largest, in bins

    def write(self, path, antennas=slice(None)):
        """Return what was sent, (rows, users), and the last frame's (taps, antennas, users)."""
        rng, size, users = np.random.default_rng(5), self.fft, self.users
        used = np.arange(self.used) + (size - self.used) // 2
        n = np.arange(self.used)
        root = np.exp(-1j * np.pi * 3 * n * (n + 1) / (self.used + 1))
        training = np.zeros(size, complex)
        training[used] = root * np.exp(1j * np.pi / 4 * n)
        pilot_sc = used[:0] if self.agora else used[6::12]
        data_sc = np.setdiff1d(used, pilot_sc)
        pilot_slots = 2 * self.agora
        symbols = 1 if self.agora else self.symbols
        uplink_slots = pilot_slots + self.data_slots
        slot = 2 * self.padding + symbols * (size + self.prefix)
        offsets = rng.uniform(-self.offset, self.offset, (users, 1))

        def heard(grid, place, taps):
            waves = np.fft.ifft(np.fft.ifftshift(grid, -1), norm="ortho")
            waves = np.concatenate([waves[..., size - self.prefix :], waves], -1).reshape(users, -1)
            waves = np.roll(np.pad(waves, ((0, 0), (self.padding,) * 2)), self.late, 1)
            waves = waves * np.exp(2j * np.pi * offsets * (place * slot + np.arange(slot)) / size)
            y = sum(tap @ np.roll(waves, delay, 1) for delay, tap in enumerate(taps))
            return np.round(
                pairs(1500 * y[antennas]) + rng.normal(0, 30, (self.antennas, 2 * slot))[antennas]
            )

        count = len(range(self.antennas)[antennas])
        sent = []
        with h5py.File(path, "w") as file:
            group = file.create_group("Data")
            pilots, uplink = (
                group.create_dataset(
                    name, (400, 1, slots, count, 2 * slot), ">i2", chunks=(1, 1, 1, 1, 2 * slot)
                )
                for name, slots in (("Pilot_Samples", users), ("UplinkData", uplink_slots))
            )
            for frame in self.frames:
                shape = (1 + self.prefix // 8, self.antennas, users)
                taps = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2
                taps /= 2.0 ** np.arange(len(taps))[:, None, None]
                for user in range(users):
                    grid = np.zeros((users, symbols, size), complex)
                    grid[user] = training
                    pilots[frame, 0, user] = heard(grid, user, taps)
                for index in range(uplink_slots):
                    grid = np.zeros((users, symbols, size), complex)
                    if index < pilot_slots:
                        grid[:, 0, used] = root * np.exp(
                            1j * np.pi / 6 * np.outer(np.arange(users) + self.first_user, n)
                        )
                    else:
                        data = rng.choice(LEVELS, (users, symbols, len(data_sc), 2)) @ [1, 1j]
                        grid[..., data_sc], grid[..., pilot_sc] = data, training[pilot_sc]
                        sent.append(data.reshape(users, -1).T)
                    uplink[frame, 0, index] = heard(grid * self.data_scale, 12 + index, taps)

            shift = 0 if self.centred else size // 2
            counts = dict(
                FFT_SIZE=size,
                CP_LEN=self.prefix,
                PREFIX_LEN=self.padding,
                POSTFIX_LEN=self.padding,
                SLOT_SAMP_LEN=slot,
                CL_NUM=users,
                ANT_OFFSET=antennas.start or 0,
                ANT_TOTAL=self.antennas,
                OFDM_DATA_SC=(data_sc + shift) % size,
                OFDM_PILOT_SC=((used if self.agora else pilot_sc) + shift) % size,
            )
            texts = dict(CL_MODULATION="16QAM", BS_FRAME_SCHED="BPPGUU")
            if self.agora:
                counts["UL_PILOT_SLOTS"], texts["SOFTWARE"] = pilot_slots, "AGORA"
            group.attrs.update({k: np.array(v, ">u4", ndmin=1) for k, v in counts.items()})
            group.attrs.update({k: np.array([v], h5py.string_dtype()) for k, v in texts.items()})
            group.attrs["RATE"] = [5e6]
            group.attrs["OFDM_PILOT_F"] = pairs(np.roll(training, shift))
            group.attrs["OFDM_PILOT_SC_VALS"] = pairs(root if self.agora else training[pilot_sc])
        return np.concatenate(sent), taps
