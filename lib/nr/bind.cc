// SPDX-License-Identifier: GPL-3.0-or-later
// Gives the 5G NR kernels to Python.

#include "arrays.h"
#include "nr/equalisation.h"
#include "nr/job.h"

namespace lcgnet {

void bind_nr_elements(py::module_& module);

namespace {

using nr::Gain;

std::vector<size_t> shape_of(const py::array& array, py::ssize_t axes) {
  if (array.ndim() != axes || !array.size())
    throw py::value_error("a kernel was given a wrong shape");
  return {array.shape(), array.shape() + axes};
}

template <class T>
py::array array_of(const std::vector<T>& values, std::vector<size_t> shape) {
  return py::array_t<T>(std::move(shape), values.data());
}

py::object estimate(const py::object& seen) {
  const py::object layers = seen.attr("layers"), pattern = layers.attr("pattern");
  const auto size = shape_of(seen.attr("values"), 5), paths = shape_of(pattern.attr("paths"), 3);
  nr::Observations job;
  job.streams = size[0], job.count = size[1], job.occasions = size[2],
  job.snapshots = size[3] * size[4];
  job.layers = py::len(layers.attr("streams")), job.delays = paths[2];
  job.probes = py::len(pattern.attr("probes"));
  job.values =
      input<Sample>(seen.attr("values"), job.streams * job.count * job.occasions * job.snapshots);
  job.precisions = input<double>(seen.attr("precisions"), job.streams * job.occasions);
  job.times = input<double>(seen.attr("times"), job.streams * job.occasions);
  job.usual = input<double>(pattern.attr("usual"), job.delays);
  job.paths = input<double>(pattern.attr("paths"), paths[0] * job.count * job.delays);
  job.quiet = input<double>(pattern.attr("quiet"), job.count * job.count);
  job.stream_of = input<int32_t>(layers.attr("streams"), job.layers);
  job.cover_of = input<int32_t>(layers.attr("covers"), job.layers);
  job.phases = input<Gain>(layers.attr("phases"), job.layers * job.delays);
  job.probe_steering = input<Gain>(pattern.attr("probes"), job.probes * job.delays);
  bool fits = job.count % 2 == 0 && job.probes % 2 == 0;
  for (size_t i = 0; i < job.layers; ++i) {
    fits &= static_cast<size_t>(job.stream_of[i]) < job.streams &&
            static_cast<size_t>(job.cover_of[i]) < paths[0];
  }
  if (!fits) throw py::value_error("the layers do not fit the observations");

  nr::Estimate out;
  {
    const py::gil_scoped_release release;
    nr::estimate(job, out);
  }
  if (!out.modes) return py::none();
  return py::make_tuple(
      out.noise, array_of(out.amplitudes, {out.modes, job.occasions, size[3], size[4], job.layers}),
      array_of(out.paths, {job.layers, out.modes, job.delays}),
      array_of(out.times, {job.layers, job.occasions}),
      array_of(out.time_inverses, {job.layers, out.modes, job.occasions, job.occasions}),
      array_of(out.stream_inverses, {job.streams, job.count, job.count}),
      array_of(out.measures, {6, job.layers}));
}

py::tuple evaluate(const py::object& estimate, const py::array& steering, const py::array& times) {
  const auto size = shape_of(estimate.attr("amplitudes"), 5), places = shape_of(steering, 2);
  nr::Evaluation job;
  job.modes = size[0], job.occasions = size[1], job.snapshots = size[2] * size[3],
  job.layers = size[4];
  job.subcarriers = places[0], job.delays = places[1], job.instants = times.size();
  const size_t modes = job.layers * job.modes;
  job.amplitudes =
      input<Sample>(estimate.attr("amplitudes"), modes * job.occasions * job.snapshots);
  job.paths = input<Gain>(estimate.attr("paths"), modes * job.delays);
  job.steering = input<Gain>(steering, job.subcarriers * job.delays);
  job.observed = input<double>(estimate.attr("times"), job.layers * job.occasions);
  job.time_inverses =
      input<double>(estimate.attr("time_inverses"), modes * job.occasions * job.occasions);
  job.offsets = input<double>(estimate.attr("measures"), 6 * job.layers) + job.layers;
  job.spreads = job.offsets + job.layers;
  job.wanted = input<double>(times, job.instants);
  py::array_t<Sample> h({job.subcarriers, job.instants, size[2], size[3], job.layers});
  py::array_t<double> errors({job.subcarriers, job.instants});
  job.h = h.mutable_data(), job.errors = errors.mutable_data();
  {
    const py::gil_scoped_release release;
    nr::evaluate(job);
  }
  return py::make_tuple(h, errors);
}

py::array demodulate(const py::array& samples, const py::array& starts, const py::array& turns,
                     const py::array& phases, const py::array& ramp) {
  const auto size = shape_of(samples, 2);
  nr::Demodulation job;
  job.antennas = size[1], job.size = turns.size(), job.symbols = starts.size(),
  job.subcarriers = ramp.size();
  job.samples = input<Sample>(samples, size[0] * size[1]);
  job.turns = input<Sample>(turns, job.size);
  job.phases = input<Sample>(phases, job.symbols);
  job.ramp = input<Sample>(ramp, job.subcarriers);
  job.starts = input<std::ptrdiff_t>(starts, job.symbols);
  bool fits = job.subcarriers < job.size;
  for (size_t i = 0; i < job.symbols; ++i)
    fits &= job.starts[i] >= 0 && job.starts[i] + job.size <= size[0];
  if (!fits) throw py::value_error("the symbols do not fit the samples");
  py::array_t<Sample> grid({job.antennas, job.symbols, job.subcarriers});
  job.grid = grid.mutable_data();
  {
    const py::gil_scoped_release release;
    nr::demodulate(job);
  }
  return grid;
}

bool equalise(const py::array& grid, size_t first, const py::array& tiles,
              const py::array& elements, const py::array& h, const py::array& noise,
              const py::array& bits, const py::list& blocks) {
  const auto size = shape_of(grid, 3);
  nr::Equalisation job;
  Job& link = job.link;
  link.users = bits.size();
  job.bits = input<int32_t>(bits, link.users);
  for (const int32_t* own = job.bits; own < job.bits + link.users; ++own) {
    if (*own < 2 || *own > 8 || *own % 2) throw py::value_error("a symbol has 2, 4, 6 or 8 bits");
    link.vector_bits += *own;
  }
  link.antennas = size[0], link.channels = noise.size();
  link.h = floats(input<Sample>(h, link.channels * link.antennas * link.users));
  link.noise_var = input<double>(noise, link.channels);
  job.symbols = size[1], job.pitch = size[2], job.first = first;
  job.columns = shape_of(tiles, 2)[1];
  const size_t places = job.symbols * job.columns;
  job.grid = input<Sample>(grid, grid.size());
  job.tiles = input<int32_t>(tiles, places);
  job.elements = input<int32_t>(elements, places);
  int32_t last_tile = -1, last_element = -1;
  for (size_t i = 0; i < places; ++i) {
    last_tile = std::max(last_tile, job.tiles[i]);
    last_element = std::max(last_element, job.elements[i]);
  }
  const size_t count = last_element + size_t{1};
  bool fits = count && first <= job.pitch && job.columns <= job.pitch - first &&
              size_t(last_tile) < link.channels;
  size_t total = 0;
  for (const py::handle block : blocks) {
    const size_t width = fits ? block.cast<py::array>().size() / count : 0;
    fits &= width && width % 2 == 0;
    if (fits) job.blocks.push_back({output<float>(block, width * count), width});
    total += width;
  }
  if (!fits || !total || total != link.vector_bits)
    throw py::value_error("the tiles and blocks do not fit the grid");
  const py::gil_scoped_release release;
  return nr::equalise(job);
}

}  // namespace

void bind_nr(py::module_& module) {
  module.def("nr_demodulate", &demodulate);
  module.def("nr_equalise", &equalise);
  module.def("nr_estimate", &estimate);
  module.def("nr_evaluate", &evaluate);
  bind_nr_elements(module);
}

}  // namespace lcgnet
