// SPDX-License-Identifier: GPL-3.0-or-later
// The LDPC code and the CRCs, for Python.

#include <pybind11/stl.h>

#include "arrays.h"
#include "fec/code.h"
#include "fec/crc.h"

namespace lcgnet {
namespace {

using fec::Code;

Code make_code(const std::vector<std::vector<std::pair<size_t, size_t>>>& rows, size_t z, size_t k,
               size_t start, size_t depth, const std::vector<size_t>& lengths) {
  Code code{{}, z, k, start, depth, {0}};
  for (const auto& row : rows) {
    code.rows.emplace_back();
    for (const auto& [column, shift] : row) code.rows.back().push_back({column, shift});
  }
  for (const size_t length : lengths) code.offsets.push_back(code.offsets.back() + length);
  return code;
}

void encode(const Code& code, const py::array& bits, const py::array& sent) {
  const size_t count = bits.size() / code.k;
  const uint8_t* in = input<uint8_t>(bits, count * code.k);
  uint8_t* out = output<uint8_t>(sent, code.offset(count));
  const py::gil_scoped_release release;
  fec::encode(code, in, count, out);
}

void combine(const Code& code, const py::array& llrs, const py::array& buffer) {
  const size_t count = buffer.size() / code.size();
  const float* in = input<float>(llrs, code.offset(count));
  float* out = output<float>(buffer, count * code.size());
  const py::gil_scoped_release release;
  fec::combine(code, in, count, out);
}

void decode(const Code& code, const py::array& llrs, const py::object& buffer,
            std::vector<size_t> layers, size_t iterations, const py::dict& out) {
  const size_t count = py::array(out["parity_ok"]).size();
  const fec::DecodeJob job{
      count,
      input<float>(llrs, code.offset(count)),
      buffer.is_none() ? nullptr : input<float>(buffer, count * code.size()),
      std::move(layers),
      iterations,
      output<uint8_t>(out["bits"], count * code.k),
      output<float>(out, "llrs", code.offset(count)),
      reinterpret_cast<uint8_t*>(output<bool>(out["parity_ok"], count)),
      reinterpret_cast<uint8_t*>(output<bool>(out["decided"], count)),
      output<int32_t>(out["iterations"], count),
  };
  const py::gil_scoped_release release;
  fec::decode(code, job);
}

// The parity of the first `length` bits in each row.
void crc_parity(const fec::Crc& crc, const py::array& bits, size_t length,
                const py::array& parity) {
  const size_t count = bits.shape(0), pitch = bits.shape(1);
  if (length > pitch) throw py::value_error("the rows are shorter than the length");
  const uint8_t* in = input<uint8_t>(bits, count * pitch);
  uint8_t* out = output<uint8_t>(parity, count * crc.width());
  const py::gil_scoped_release release;
  for (size_t i = 0; i < count; ++i) crc.parity(in + i * pitch, length, out + i * crc.width());
}

}  // namespace

void bind_fec(py::module_& module) {
  py::class_<Code>(module, "Ldpc", py::module_local())
      .def(py::init(&make_code))
      .def("encode", &encode)
      .def("combine", &combine)
      .def("decode", &decode);
  py::class_<fec::Crc>(module, "Crc", py::module_local())
      .def(py::init<uint32_t, size_t>())
      .def("parity", &crc_parity);
}

}  // namespace lcgnet
