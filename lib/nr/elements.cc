// SPDX-License-Identifier: GPL-3.0-or-later
// Picks elements from a grid. See lcgnet/nr/elements.py.

#include <algorithm>
#include <cstring>

#include "arrays.h"
#include "nr/job.h"

namespace lcgnet {
namespace {

// A grid, and places that are known to lie in it.
struct Picks {
  Picks(const py::array& given, const py::array& places)
      : antennas(given.shape(0)),
        size(antennas ? given.size() / antennas : 0),
        count(places.size()),
        grid(input<Sample>(given, antennas * size)),
        sources(input<uint32_t>(places, count)),
        shape(places.shape(), places.shape() + places.ndim()) {
    if (count && *std::max_element(sources, sources + count) >= size) {
      throw py::value_error("an element lies outside the grid");
    }
    shape.push_back(antennas);
  }

  const size_t antennas, size, count;
  const Sample* grid;
  const uint32_t* sources;
  std::vector<py::ssize_t> shape;
};

// Antennas are taken a cache line's worth at a time, so that few lines of the grid are in use.
constexpr size_t kTogether = 8;

template <class Job>
void for_each_pick(const Picks& picks, size_t count, Job job) {
  const py::gil_scoped_release release;
  size_t first = 0;
  for (; first + kTogether <= picks.antennas; first += kTogether) {
    for (size_t i = 0; i < count; ++i) {
#pragma GCC unroll 8
      for (size_t a = 0; a < kTogether; ++a) job(i, first + a);
    }
  }
  for (size_t i = 0; i < count; ++i) {
    for (size_t a = first; a < picks.antennas; ++a) job(i, a);
  }
}

py::array gather(const py::array& grid, const py::array& sources) {
  const Picks p(grid, sources);
  py::array_t<Sample> result(p.shape);
  Sample* out = result.mutable_data();
  for_each_pick(
      p, p.count,
      [=, from = p.grid, at = p.sources, n = p.antennas, size = p.size](size_t i, size_t a) {
        std::memcpy(out + i * n + a, from + a * size + at[i], sizeof(Sample));
      });
  return result;
}

py::array despread(const py::array& grid, const py::array& sources, const py::array& given_chips) {
  Picks p(grid, sources);
  const Sample* chips = input<Sample>(given_chips, p.count);
  const size_t length = sources.shape(0), count = p.count / std::max<size_t>(length, 1);
  if (length != 1 && length != 2) throw py::value_error("a DM-RS has one symbol or two");
  p.shape.erase(p.shape.begin());
  py::array_t<Sample> result(p.shape);
  Sample* out = result.mutable_data();
  for_each_pick(
      p, count,
      [=, from = p.grid, at = p.sources, n = p.antennas, size = p.size](size_t i, size_t a) {
        Sample sum = nr::times(from[a * size + at[i]], chips[i]);
        if (length == 2) sum += nr::times(from[a * size + at[count + i]], chips[count + i]);
        out[i * n + a] = sum;
      });
  return result;
}

}  // namespace

void bind_nr_elements(py::module_& module) {
  module.def("nr_gather", &gather);
  module.def("nr_despread", &despread);
}

}  // namespace lcgnet
