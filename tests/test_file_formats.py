# SPDX-License-Identifier: GPL-3.0-or-later
"""lcgnet.files: every format, choosing a variable, and damage."""

import mmap
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from lcgnet.files import load_channels, load_samples

H = np.random.default_rng(0).normal(size=(20, 6, 3, 2)).astype("f4").view("c8")[..., 0]
MATLAB_H = H.transpose(1, 2, 0)


def save_hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options)


def save_mat73(path, arrays, **options):
    """Write as MATLAB does: a text header, reversed axes, and records for complex numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array.T)
            if np.iscomplexobj(array):
                stored = stored.astype("c16").view([("real", "f8"), ("imag", "f8")])
            dataset = file.create_dataset(name, data=stored, **options)
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if array.dtype == "u2" else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM")


def is_mapped(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


SAVERS = {
    "plain.npy": lambda path: np.save(path, H),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(H.astype(complex))),
    "big_endian.npy": lambda path: np.save(path, H.astype(">c16")),
    "last_axis.npy": lambda path: np.save(path, np.stack([H.real, H.imag], -1)),
    "second_axis.npy": lambda path: np.save(path, np.stack([H.real, H.imag], 1)),
    "drops.npy": lambda path: np.save(path, H.reshape(5, 4, 6, 3)),
    "unnamed.npz": lambda path: np.savez(path, H),
    "packed.npz": lambda path: np.savez_compressed(path, H=H, y=H[..., 0], snr=3),
    "parts.npz": lambda path: np.savez(path, H_real=H.real, H_imag=H.imag, y=H[..., 0]),
    "beside_objects.npz": lambda path: np.savez(path, G=H, notes=np.array({"a": 1})),
    "v5.mat": lambda path: scipy.io.savemat(path, {"H": MATLAB_H, "note": "text"}),
    "v7.mat": lambda path: scipy.io.savemat(path, {"G": MATLAB_H}, do_compression=True),
    "struct.mat": lambda path: scipy.io.savemat(path, {"run": {"H": MATLAB_H, "y": H[..., 0]}}),
    "parts.mat": lambda path: scipy.io.savemat(path, {"Hr": MATLAB_H.real, "Hi": MATLAB_H.imag}),
    "drops.mat": lambda path: scipy.io.savemat(
        path, {"H": MATLAB_H.reshape(6, 3, 4, 5, order="F")}
    ),
    "v73.mat": lambda path: save_mat73(path, {"G": MATLAB_H, "note": np.ones((1, 9), "u2")}),
    "v73_packed.mat": lambda path: save_mat73(path, {"run/H": MATLAB_H}, compression="gzip"),
    "plain.h5": lambda path: save_hdf5(path, {"run 1/csi": H, "y": H[..., 0]}),
    "parts.h5": lambda path: save_hdf5(path, {"H/re": H.real, "H/im": H.imag}, chunks=True),
}


@pytest.mark.parametrize("name", SAVERS)
def test_each_format_gives_the_same_channels(tmp_path, name):
    path = tmp_path / f'it\'s "été" $x, {name}'
    SAVERS[name](path)
    for sizes in ({}, {"num_tx": 3, "num_rx": 6}):
        channels = load_channels(path, **sizes)
        assert channels.dtype == np.complex64 and channels.flags.c_contiguous
        np.testing.assert_array_equal(channels, H)


@pytest.mark.parametrize("name", ["plain.npy", "packed.npz", "v5.mat", "v73.mat", "plain.h5"])
def test_a_cut_file_is_refused_by_name(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path)
    whole = path.read_bytes()
    for size in (0, 3, 9, 100, 130, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=name):
            load_channels(path)


def test_raw_files_need_sizes_and_whole_matrices(tmp_path):
    path = tmp_path / "h.cf32"
    H.tofile(path)
    np.testing.assert_array_equal(load_channels(path, num_tx=3, num_rx=6), H)
    with pytest.raises(ValueError, match="--rx and --tx"):
        load_channels(path)
    with pytest.raises(ValueError, match=r"360.*7 antennas"):
        load_channels(path, num_tx=3, num_rx=7)
    path.write_bytes(H.tobytes()[:-3])
    with pytest.raises(ValueError, match="2877 bytes"):
        load_channels(path, num_tx=3, num_rx=6)


RAW_TYPES = {"sc16": "<i2", "sc8": "i1", "cu8": "u1", "ci16_be": ">i2", "fc64": "<f8"}


def raw_samples(kind, level=0.2):
    """The stored parts, and the samples that they stand for."""
    dtype, parts = np.dtype(kind), np.random.default_rng(1).normal(0, level, (3000, 4, 2))
    if dtype.kind == "f":
        return parts.astype(dtype), parts @ [1, 1j]
    full = 2 ** (8 * dtype.itemsize - 1)
    whole = np.clip(np.round(parts * full), -full, full - 1)
    return (whole + full * (dtype.kind == "u")).astype(dtype), whole @ [1, 1j] / full


@pytest.mark.parametrize("name", RAW_TYPES)
def test_a_raw_type_is_taken_from_the_name_or_the_argument(tmp_path, name):
    stored, samples = raw_samples(RAW_TYPES[name])
    for file, options in ((f"x.{name}", {}), ("x.dat", {"sample_type": name})):
        stored.tofile(tmp_path / file)
        np.testing.assert_array_equal(load_samples(tmp_path / file, num_rx=4, **options), samples)


@pytest.mark.parametrize(
    ("kind", "level", "name"),
    [
        *(("<i2", level, "sc16") for level in (0.0003, 0.01, 0.1, 0.3)),
        ("i1", 0.03, "sc8"),
        ("i1", 0.3, "sc8"),
        ("u1", 0.1, "cu8"),
        ("<f8", 1, "fc64"),
        (">f4", 1, "cf32_be"),
    ],
)
def test_raw_data_that_is_not_float32_is_named(tmp_path, kind, level, name):
    (tmp_path / "x.dat").write_bytes(bytes(1 << 16) + raw_samples(kind, level)[0].tobytes())
    with pytest.raises(ValueError, match=f"not float32.*--sample-type {name},"):
        load_samples(tmp_path / "x.dat")


@pytest.mark.parametrize("scale", [0, 1e-25, 1e-15, 1, 32767, 1e25])
def test_float32_of_any_scale_and_with_faults_is_read(tmp_path, scale):
    samples = (raw_samples("f4")[1] * scale).astype("c8")
    samples[100:900] = np.nan
    samples.tofile(tmp_path / "x.dat")
    np.testing.assert_array_equal(load_samples(tmp_path / "x.dat", num_rx=4), samples)


@pytest.mark.parametrize("size", [512, 1024, 1 << 16])
def test_hdf5_behind_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "h.dat", "w", userblock_size=size) as file:
        file["H"] = H
    with open(tmp_path / "h.dat", "r+b") as file:
        file.write(b"run 1, 2026\n" * 40)
    np.testing.assert_array_equal(load_channels(tmp_path / "h.dat"), H)


def test_hdf5_links_are_followed(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"pad": np.ones(99), "data": 2 * H})
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["run/data"] = H
        file["hard"], file["run/loop"] = file["run/data"], file["run"]
        file["soft"], file["group"] = h5py.SoftLink("/run/data"), h5py.SoftLink("/run")
        file["broken"] = h5py.SoftLink("/nowhere")
    for variable in (None, "hard", "soft", "/group/data"):
        np.testing.assert_array_equal(load_channels(tmp_path / "h.h5", variable=variable), H)
    with pytest.raises(ValueError, match="a link to something missing"):
        load_channels(tmp_path / "h.h5", variable="broken")
    with h5py.File(tmp_path / "h.h5", "r+") as file:
        file["H"] = h5py.ExternalLink("other.h5", "data")
    np.testing.assert_array_equal(load_channels(tmp_path / "h.h5"), 2 * H)


def test_recordings_are_mapped_not_read(tmp_path):
    samples = H.reshape(-1, 4)
    np.save(tmp_path / "a.npy", samples.T.copy())
    np.save(tmp_path / "b.npy", samples.view("f4").reshape(-1, 4, 2))
    samples.tofile(tmp_path / "c.cf32")
    save_hdf5(tmp_path / "d.h5", {"rx": samples})
    save_mat73(tmp_path / "e.mat", {"rx_vec": samples.T})
    for path in tmp_path.iterdir():
        loaded = load_samples(path, num_rx=4)
        assert is_mapped(loaded), path.name
        np.testing.assert_array_equal(loaded, samples)


def test_a_large_npz_member_is_mapped(tmp_path):
    samples = np.zeros((1 << 20, 9), "c8")
    samples[[0, -1]] = H.reshape(-1, 9)[:2]
    np.savez(tmp_path / "long.npz", rate=1e6, rx=samples)
    loaded = load_samples(tmp_path / "long.npz")
    assert is_mapped(loaded)
    np.testing.assert_array_equal(loaded[[0, -1]], samples[[0, -1]])


def test_an_open_choice_of_variable_lists_them(tmp_path):
    path = tmp_path / "two.npz"
    np.savez(path, true=H, estimate=2 * H, a=H.real, b=H.imag)
    with pytest.raises(ValueError, match=r"true \(20×6×3, complex\), estimate .*--variable NAME"):
        load_channels(path)
    with pytest.raises(ValueError, match=r"no variable 'H'.*true"):
        load_channels(path, variable="H")
    with pytest.raises(ValueError, match="two real arrays"):
        load_channels(path, variable="a,true")
    np.testing.assert_array_equal(load_channels(path, variable="estimate"), 2 * H)
    np.testing.assert_array_equal(load_channels(path, variable="a,b"), H)


def test_nothing_is_unpickled(tmp_path):
    marker = tmp_path / "ran"

    class Trap:
        def __reduce__(self):
            return marker.touch, ()

    trap = np.array([Trap(), Trap()])
    np.save(tmp_path / "h.npy", trap)
    np.savez(tmp_path / "h.npz", H=trap)
    (tmp_path / "h.pkl").write_bytes(pickle.dumps(trap))
    for name in ("h.npy", "h.npz", "h.pkl"):
        with pytest.raises(ValueError, match="pickle"):
            load_channels(tmp_path / name)
    assert not marker.exists()


def test_a_huge_declared_size_is_refused_before_allocating(tmp_path):
    shape = (1 << 30, 64, 32)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", shape, "c8", chunks=(1, 64, 32))
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as archive, archive.open("H.npy", "w") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="limit is 8 GiB"):
            load_channels(path)


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("h.f32", bytes(16), "must hold I/Q"),
        ("h.csv.gz", bytes(16), "unpack"),
        ("h.xlsx", b"PK\x03\x04", "save it as CSV"),
        ("h.mat", b"# Created by Octave 7.3.0\n", "save -v7"),
        ("h.npy", b"1,2\n3,4\n", "damaged or misnamed"),
    ],
)
def test_other_formats_are_refused_with_the_reason(tmp_path, name, content, reason):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=reason):
        load_channels(tmp_path / name, num_tx=1, num_rx=1)


def test_a_cell_array_is_named_as_such(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"H": np.array([H[0], H[1, :2]], object)})
    with pytest.raises(ValueError, match="MATLAB cell array"):
        load_channels(tmp_path / "h.mat")


def test_files_as_their_authors_saved_them(shared_data):
    (matrix,) = load_channels(shared_data / "formats/one_matrix_8x64.csv")
    assert matrix.shape == (64, 8)
    assert matrix[0, 0] == np.complex64(0.000139556215675229 - 0.000184525910966114j)

    path = shared_data / "formats/positions_32_antennas.mat"
    stored = scipy.io.loadmat(path)["H"].astype("c8")
    channels = load_channels(path, num_tx=8)
    assert channels.shape == (256, 32, 8)
    np.testing.assert_array_equal(channels[3], stored[:, 24:32])
    with pytest.raises(ValueError, match=r"32×2048.*--tx"):
        load_channels(path)

    assert load_samples(shared_data / "over-the-air/capture_a.mat").shape == (3846, 8)
