// SPDX-License-Identifier: GPL-3.0-or-later
// The OFDM kernels, for lcgnet/ofdm/kernels.py, whose tables are copied once for each frame layout.

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>

#include "arrays.h"
#include "ofdm/layout.h"

namespace lcgnet {
namespace {

// Reads the entries of a dictionary of numbers and arrays.
struct Table {
  template <class T>
  void operator()(const char* name, T& value) const {
    value = entries[name].cast<T>();
  }
  template <class T>
  void operator()(const char* name, std::vector<T>& values) const {
    const auto array =
        entries[name].cast<py::array_t<T, py::array::c_style | py::array::forcecast>>();
    values.assign(array.data(), array.data() + array.size());
  }
  py::dict entries;
};
#define LCGNET_READ(field) read(#field, made.field)

DelayGrid delay_grid(const py::dict& entries) {
  const Table read{entries};
  DelayGrid made;
  LCGNET_READ(segments), LCGNET_READ(bins), LCGNET_READ(delays), LCGNET_READ(places);
  LCGNET_READ(centre), LCGNET_READ(waves), LCGNET_READ(lags), LCGNET_READ(shape);
  return made;
}

Points points(const py::dict& entries) {
  const Table read{entries};
  Points made;
  LCGNET_READ(points), LCGNET_READ(levels), LCGNET_READ(real), LCGNET_READ(scale);
  LCGNET_READ(order), LCGNET_READ(inverse_moment);
  return made;
}

Layout layout(const py::dict& entries) {
  const Table read{entries};
  Layout made;
  LCGNET_READ(size), LCGNET_READ(users), LCGNET_READ(repeats), LCGNET_READ(training);
  LCGNET_READ(symbols), LCGNET_READ(length), LCGNET_READ(preamble), LCGNET_READ(prefix);
  LCGNET_READ(bins), LCGNET_READ(padded), LCGNET_READ(data_bins), LCGNET_READ(centre);
  LCGNET_READ(reach), LCGNET_READ(period), LCGNET_READ(delay_period), LCGNET_READ(windows);
  LCGNET_READ(slots), LCGNET_READ(fft_bins), LCGNET_READ(wide_bins), LCGNET_READ(data_places);
  LCGNET_READ(used_places), LCGNET_READ(pilots), LCGNET_READ(empty_bins);
  LCGNET_READ(slot_repeats), LCGNET_READ(prefix_repeats), LCGNET_READ(unrepeated);
  LCGNET_READ(frequencies), LCGNET_READ(is_used), LCGNET_READ(is_data), LCGNET_READ(has_next);
  LCGNET_READ(known), LCGNET_READ(trained_bins), LCGNET_READ(has_pilots);
  for (const py::handle each : entries["constellations"]) {
    made.constellations.push_back(points(each.cast<py::dict>()));
  }
  made.delays = delay_grid(entries["delays"].cast<py::dict>());
  made.fft = FftPlan(made.size);
  made.wide_fft = FftPlan(2 * made.size);
  return made;
}

SearchPlan search_plan(const py::dict& entries) {
  const Table read{entries};
  SearchPlan made;
  LCGNET_READ(size), LCGNET_READ(users), LCGNET_READ(repeats), LCGNET_READ(preamble);
  LCGNET_READ(prefix), LCGNET_READ(before), LCGNET_READ(step), LCGNET_READ(positions);
  LCGNET_READ(reach), LCGNET_READ(hypotheses), LCGNET_READ(sequences), LCGNET_READ(sequence_of);
  LCGNET_READ(windows), LCGNET_READ(widths), LCGNET_READ(chances), LCGNET_READ(cells);
  LCGNET_READ(filters);
  made.fft = FftPlan(made.filters.size() / (made.hypotheses * made.sequences));
  return made;
}

// The matches in (block, antennas) samples, or None if they need mending.
py::object search(const SearchPlan& plan, const py::array& samples, bool mended) {
  const size_t antennas = samples.shape(1);
  const Single* values = input<Single>(samples, plan.block() * antennas);
  std::vector<Match> matches;
  Status status;
  {
    py::gil_scoped_release released;
    status = search_block(plan, values, antennas, mended, matches);
  }
  if (status != Status::kDone) return py::none();
  py::list found;
  for (const Match& m : matches) {
    found.append(py::make_tuple(m.position, m.start, m.share, m.evidence, m.doubt));
  }
  return found;
}

// The part of equalised.new_arrays that belongs to one of its frames.
Equalised equalised(const Layout& layout, const py::dict& arrays, size_t index) {
  const auto y = arrays["y"].cast<py::array>();
  const size_t frames = y.shape(0), rows = y.shape(2),
               antennas = arrays["level"].cast<py::array>().shape(1);
  const size_t users = layout.users, vectors = layout.symbols * layout.data_bins;
  if (index >= frames || rows < users) throw py::value_error("a kernel was given too few rows");
  Equalised made{};
  made.antennas = antennas, made.rows = rows;
  const auto take = [&](const char* name, auto*& field, size_t size, bool is_needed = true) {
    if (!is_needed && !arrays.contains(name)) return;
    field = output<std::remove_reference_t<decltype(*field)>>(arrays[name], frames * size) +
            index * size;
  };
#define LCGNET_TAKE(field, ...) take(#field, made.field, __VA_ARGS__)
  LCGNET_TAKE(y, vectors * rows), LCGNET_TAKE(h, vectors * rows * users);
  LCGNET_TAKE(sinr, users), LCGNET_TAKE(evm, users), LCGNET_TAKE(distortion, users);
  LCGNET_TAKE(rest, users), LCGNET_TAKE(offset, users), LCGNET_TAKE(on_air, users);
  LCGNET_TAKE(level, antennas), LCGNET_TAKE(noise_var, antennas),
      LCGNET_TAKE(preamble_noise, antennas);
  LCGNET_TAKE(pilots, layout.pilots.size() * layout.symbols * users);
  LCGNET_TAKE(expected, layout.pilots.size() * layout.symbols * users);
  LCGNET_TAKE(lock, 5 * layout.symbols * users),
      LCGNET_TAKE(first_lock, 5 * layout.symbols * users);
  LCGNET_TAKE(residuals, layout.symbols * antennas);
  LCGNET_TAKE(channel, layout.data_bins * antennas * users, false);
  LCGNET_TAKE(white_y, vectors * antennas, false);
  LCGNET_TAKE(white_h, vectors * antennas * users, made.white_y != nullptr);
  return made;
}

// Fills the arrays' frames from `first` on, and returns a Status for each.
py::list equalise(const Layout& layout, const py::list& frames, const py::dict& arrays,
                  size_t first, bool mended, double max_offset, size_t rounds, double noise_var,
                  const py::object& times) {
  std::vector<Equalised> outs;
  std::vector<const Single*> samples;
  for (const py::handle each : frames) {
    outs.push_back(equalised(layout, arrays, first + outs.size()));
    samples.push_back(input<Single>(each, layout.length * outs.back().antennas));
  }
  double* seconds = times.is_none() ? nullptr : output<double>(times, kStages);
  std::vector<Status> statuses;
  {
    py::gil_scoped_release released;
    for (size_t i = 0; i < outs.size(); ++i) {
      statuses.push_back(equalise_frame(layout, samples[i], mended, max_offset, {rounds, noise_var},
                                        outs[i], seconds));
    }
  }
  py::list found;
  for (const Status status : statuses) found.append(static_cast<int>(status));
  return found;
}

// False if the samples need mending.
bool prefix_fits(const Layout& layout, const py::array& samples, const py::list& given,
                 const py::array& fits, bool mended) {
  const size_t count = samples.shape(0), antennas = samples.shape(1);
  const Single* values = input<Single>(samples, count * antennas);
  Indices starts;
  for (const py::handle start : given) {
    starts.push_back(start.cast<size_t>());
    if (start.cast<size_t>() + layout.length > count) {
      throw py::value_error("a frame ends after the samples");
    }
  }
  double* out = output<double>(fits, starts.size());
  py::gil_scoped_release released;
  return !antennas ||
         fit_prefixes(layout, values, count, antennas, mended, starts, out) == Status::kDone;
}

double offset(const Layout& layout, const py::array& samples, double max_offset) {
  const size_t antennas = samples.shape(1);
  const Single* values = input<Single>(samples, layout.length * antennas);
  py::gil_scoped_release released;
  return measure_offset(layout, values, antennas, max_offset);
}

void estimate(const Layout& layout, const py::array& training, const py::array& h,
              const py::array& noise) {
  const size_t antennas = noise.size();
  const Single* grid = input<Single>(training, layout.training * layout.size * antennas);
  Single* channel = output<Single>(h, layout.bins * antennas * layout.users);
  double* deviations = output<double>(noise, antennas);
  py::gil_scoped_release released;
  estimate_from_grid(layout, grid, antennas, channel, deviations);
}

void track(const Layout& layout, const py::array& grid, const py::array& h, const py::array& noise,
           const py::dict& arrays, size_t rounds, double noise_var) {
  const Equalised out = equalised(layout, arrays, 0);
  const Single* values = input<Single>(grid, layout.all_symbols() * layout.size * out.antennas);
  const Single* channel = input<Single>(h, layout.bins * out.antennas * layout.users);
  const double* deviations = input<double>(noise, out.antennas);
  py::gil_scoped_release released;
  track_grid(layout, values, channel, deviations, {rounds, noise_var}, out);
}

void smooth(const py::dict& entries, const py::array& values, const py::array& variances,
            size_t steps) {
  const DelayGrid grid = delay_grid(entries);
  const size_t bins = values.shape(0), users = values.shape(1), antennas = values.shape(2);
  if (grid.places.size() < divide_up(bins, kWidest) * kWidest) {
    throw py::value_error("the grid has too few bins");
  }
  Single* estimates = output<Single>(values, bins * users * antennas);
  const float* errors = input<float>(variances, bins * users);
  py::gil_scoped_release released;
  smooth_estimates(grid, bins, users, antennas, estimates, errors, steps);
}

}  // namespace

void bind_ofdm(py::module_& module) {
  py::class_<SearchPlan>(module, "PreambleSearch", py::module_local())
      .def(py::init(&search_plan))
      .def("__call__", &search);
  py::class_<Layout>(module, "FrameStages", py::module_local())
      .def(py::init(&layout))
      .def("equalise", &equalise)
      .def("prefix_fits", &prefix_fits)
      .def("offset", &offset)
      .def("estimate", &estimate)
      .def("track", &track);
  module.def("smooth", &smooth);
  module.attr("NEEDS_MENDING") = static_cast<int>(Status::kNeedsMending);
}

}  // namespace lcgnet
