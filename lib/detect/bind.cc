// SPDX-License-Identifier: GPL-3.0-or-later
// The detectors' kernels, as Python calls them.

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <array>

#include "arrays.h"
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
  return alphabet;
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
  job.alphabet = to_alphabet(given[3]);
  job.distortion = given[4].cast<float>();
  job.only_escalated = given[6].cast<bool>();

  const py::dict out = given[5];
  job.estimates = floats(output<Sample>(out, "estimates", symbols));
  job.symbols = floats(output<Sample>(out, "symbols", symbols));
  job.bits = output<uint8_t>(out, "bits", symbols * job.alphabet.bits);
  job.llrs = output<float>(out, "llrs", symbols * job.alphabet.bits);
  job.observation = floats(output<Sample>(out, "observation", symbols));
  job.variance = output<float>(out, "variance", symbols);
  job.status = output<uint8_t>(out["status"], vectors);
  const bool decides = job.alphabet.levels && job.alphabet.bits && job.alphabet.bits <= kMostBits;
  if (!decides && (job.symbols || job.bits || job.llrs)) {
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
  if (job.alphabet.levels < 2) throw py::value_error("this kernel needs a QAM or PAM alphabet");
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

void ep(const py::tuple& given, size_t iterations, bool adaptive, bool check) {
  const Job job = to_grid_job(given);
  const py::gil_scoped_release release;
  run_ep(job, {std::max<size_t>(iterations, 1), adaptive, check});
}

}  // namespace

void bind_detect(py::module_& module) {
  module.attr("DEFERRED") = static_cast<int>(kDeferred);
  module.attr("MOST_BITS") = kMostBits;
  module.def("linear", &linear);
  module.def("lcgnet_linear", &lcgnet_linear);
  module.def("lcgnet_x", &lcgnet_x);
  module.def("ep", &ep);
  bind_sphere(module);
}

}  // namespace lcgnet
