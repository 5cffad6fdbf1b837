// SPDX-License-Identifier: GPL-3.0-or-later
// The detectors' kernels, as Python calls them.

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <array>

#include "arrays.h"
#include "constants/search.h"
#include "constants/x_network.h"
#include "detect/job.h"

namespace lcgnet {

void bind_sphere(py::module_& module);  // sphere.cc

namespace {

Alphabet to_alphabet(const py::tuple& given) {
  Alphabet alphabet;
  alphabet.levels = given[0].cast<size_t>();
  alphabet.real = given[1].cast<bool>();
  alphabet.step = given[2].cast<float>();
  alphabet.scale = given[3].cast<float>();
  alphabet.bits = given[4].cast<size_t>();
  const size_t count = alphabet.levels * (alphabet.real ? 1 : alphabet.levels);
  alphabet.points = floats(input<Sample>(given[5], count));
  alphabet.labels = input<uint8_t>(given[6], count * alphabet.bits);
  alphabet.separable = given[8].cast<bool>();
  if (alphabet.bits > kMostBits || (count && count != size_t{1} << alphabet.bits)) {
    throw py::value_error("a kernel was given an alphabet whose bits and levels disagree");
  }
  return alphabet;
}

// `given` is an alphabet for all users, or a list of each run's alphabet and length.
void set_alphabets(const py::handle given, Job& job) {
  size_t user = 0;
  const auto add = [&](const Alphabet& alphabet, size_t count) {
    job.runs.push_back({alphabet, user, user + count, job.vector_bits});
    user += count;
    job.vector_bits += count * alphabet.bits;
  };
  if (py::isinstance<py::list>(given)) {
    for (const auto& [alphabet, count] : given.cast<std::vector<std::pair<py::tuple, size_t>>>()) {
      add(to_alphabet(alphabet), count);
    }
  } else {
    add(to_alphabet(given.cast<py::tuple>()), job.users);
    job.scale = job.runs[0].alphabet.scale;
  }
  if (user != job.users) throw py::value_error("a kernel needs an alphabet for each user");
  job.real = true;
  for (const Job::Run& run : job.runs) {
    job.real &= run.alphabet.real;
    if ((!run.alphabet.levels && job.runs.size() > 1) || (job.prior && !run.alphabet.separable)) {
      throw py::value_error("the kernels cannot take this constellation in a mix or with a prior");
    }
  }
}

// `given` is kernel_job.py's KernelJob, which outlives the call.
Job to_job(const py::tuple& given) {
  const auto y = given[0].cast<py::array>(), h = given[1].cast<py::array>();
  if (y.ndim() != 3 || h.ndim() != 3 || !y.size() || !h.size()) {
    throw py::value_error("a kernel needs y and h with three axes each, none of them empty");
  }
  Job job;
  job.channels = h.shape(0);
  job.antennas = h.shape(1);
  job.users = h.shape(2);
  job.vectors = y.shape(1);
  const size_t vectors = job.channels * job.vectors, symbols = vectors * job.users;
  job.y = floats(input<Sample>(given[0], vectors * job.antennas));
  job.h = floats(input<Sample>(given[1], job.channels * job.antennas * job.users));
  job.noise_var = input<double>(given[2], job.channels);
  if (py::isinstance<py::array>(given[4])) {
    job.distortions = input<float>(given[4], job.channels);
  } else {
    job.distortion = given[4].cast<float>();
  }
  if (!given[7].is_none()) job.prior = input<float>(given[7], given[7].cast<py::array>().size());
  set_alphabets(given[3], job);
  if (job.prior) input<float>(given[7], vectors * job.vector_bits);
  job.estimated = given[8].cast<bool>();
  job.dropped = given[9].cast<size_t>();
  job.only_escalated = given[6].cast<bool>();

  const py::dict out = given[5];
  job.estimates = floats(output<Sample>(out, "estimates", symbols));
  job.symbols = floats(output<Sample>(out, "symbols", symbols));
  job.bits = output<uint8_t>(out, "bits", vectors * job.vector_bits);
  job.llrs = output<float>(out, "llrs", vectors * job.vector_bits);
  job.observation = floats(output<Sample>(out, "observation", symbols));
  job.variance = output<float>(out, "variance", symbols);
  job.status = output<uint8_t>(out["status"], vectors);
  if (!job.grid() && (job.symbols || job.bits || job.llrs)) {
    throw py::value_error("the kernels cannot decide symbols of this constellation");
  }
  return job;
}

void linear(const py::tuple& given, float weight, bool real) {
  const Job job = to_job(given);
  const py::gil_scoped_release release;
  run_linear(job, {weight, real});
}

void lcgnet_linear(const py::tuple& given, float weight, bool real, const py::array& alpha,
                   const py::array& beta, bool check, const std::array<float, 6>& limits,
                   size_t fold_from) {
  const Job job = to_job(given);
  const size_t layers = std::max<size_t>(alpha.shape(0), 1);
  const LinearNetwork network = {{weight, real},
                                 layers,
                                 input<float>(alpha, layers * 2 * job.users),
                                 input<float>(beta, layers * 2 * job.users),
                                 check,
                                 {limits[0], limits[1], limits[2], limits[3], limits[4], limits[5]},
                                 fold_from};
  const py::gil_scoped_release release;
  run_lcgnet_linear(job, network);
}

Job to_grid_job(const py::tuple& given) {
  const Job job = to_job(given);
  if (!job.grid()) throw py::value_error("this kernel needs a QAM or PAM alphabet");
  return job;
}

void lcgnet_x(const py::tuple& given, const py::dict& weights, bool check) {
  using namespace x_network;
  const Job job = to_grid_job(given);
  const size_t layers = std::max<size_t>(py::len(weights["control_bias"]), 1);
  const XNetwork network = {layers,
                            input<float>(weights["control_bias"], layers * kControls),
                            input<float>(weights["hidden_bias"], layers * kHidden),
                            input<float>(weights["link_weights"], kLinkFeatures * kHidden),
                            input<float>(weights["state_weights"], kStateFeatures * kHidden),
                            input<float>(weights["control_weights"], kHidden * kControls),
                            input<float>(weights["gate_weights"], kGateFeatures * kGateHidden),
                            input<float>(weights["gate_bias"], kGateHidden),
                            input<float>(weights["gate_output"], kGateHidden * kGateOutputs),
                            input<float>(weights["gate_output_bias"], kGateOutputs),
                            check};
  const py::gil_scoped_release release;
  run_lcgnet_x(job, network);
}

void propagate(const py::tuple& given, size_t iterations, bool adaptive, bool check) {
  const Job job = to_grid_job(given);
  const py::gil_scoped_release release;
  run_ep(job, {std::max<size_t>(iterations, 1), adaptive, check});
}

void search_paths(const py::tuple& given, size_t paths, size_t most_paths, bool measures) {
  const Job job = to_grid_job(given);
  for (const size_t count : {paths, most_paths}) {
    if (count < search::kLeastPaths || count > search::kMostPaths || count & (count - 1)) {
      throw py::value_error("the search cannot keep this number of paths");
    }
  }
  const py::gil_scoped_release release;
  run_search(job, {paths, most_paths, measures});
}

void cancel(const py::tuple& given, size_t rounds) {
  const Job job = to_grid_job(given);
  if (!job.prior || !rounds) throw py::value_error("cancellation needs a prior, and a round");
  const py::gil_scoped_release release;
  run_cancellation(job, rounds);
}

void measure(const py::tuple& given, const py::array& noise_var, const py::object& distortion) {
  const Job job = distortion.is_none() ? to_job(given) : to_grid_job(given);
  const Measured measured = {
      output<double>(noise_var, job.channels),
      distortion.is_none() ? nullptr : output<float>(distortion, job.channels)};
  const py::gil_scoped_release release;
  run_measure(job, measured);
}

void whiten(const py::array& y, const py::array& h, const py::array& covariance,
            const py::array& white_y, const py::array& white_h, const py::array& deferred) {
  const size_t channels = h.shape(0), vectors = y.shape(1), antennas = h.shape(1);
  const size_t users = h.shape(2), rows = channels * antennas;
  const Whitening job = {channels,
                         vectors,
                         antennas,
                         users,
                         floats(input<Sample>(y, rows * vectors)),
                         floats(input<Sample>(h, rows * users)),
                         floats(input<Sample>(covariance, rows * antennas)),
                         floats(output<Sample>(white_y, rows * vectors)),
                         floats(output<Sample>(white_h, rows * users)),
                         output<uint8_t>(deferred, channels)};
  const py::gil_scoped_release release;
  run_whiten(job);
}

}  // namespace

void bind_detect(py::module_& module) {
  module.attr("DEFERRED") = static_cast<int>(kDeferred);
  module.def("linear", &linear);
  module.def("lcgnet_linear", &lcgnet_linear);
  module.def("lcgnet_x", &lcgnet_x);
  module.def("ep", &propagate);
  module.def("search", &search_paths);
  module.def("cancel", &cancel);
  module.def("measure", &measure);
  module.def("whiten", &whiten);
  bind_sphere(module);
}

}  // namespace lcgnet
