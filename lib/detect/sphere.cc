// SPDX-License-Identifier: GPL-3.0-or-later
// The sphere decoder's tree search, in double precision. algorithms/sphere.py explains it.

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "arrays.h"

namespace lcgnet {
namespace {

using Value = std::complex<double>;

// std::complex's own product and norm take a slow path for the sake of infinities.
inline Value product(Value a, Value b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}
inline double power(Value a) { return a.real() * a.real() + a.imag() * a.imag(); }

class SphereDecoder {
 public:
  SphereDecoder(size_t users, const Value* points, size_t count, uint64_t max_nodes)
      : n_(users),
        points_(points),
        count_(count),
        max_nodes_(max_nodes),
        order_(users),
        upper_(users * users),
        target_(users),
        symbols_(users),
        labels_(users),
        best_(users),
        children_(users * count) {}

  // Finds U with UᴴU = gram + load·I, taking the weakest remaining user at each step.
  void set_channel(const Value* gram, double load) {
    std::iota(order_.begin(), order_.end(), 0);
    std::vector<double> rest(n_);
    for (size_t i = 0; i < n_; ++i) rest[i] = gram[i * n_ + i].real() + load;
    for (size_t i = 0; i < n_; ++i) {
      const size_t weakest = std::min_element(rest.begin() + i, rest.end()) - rest.begin();
      std::swap(order_[i], order_[weakest]);
      std::swap(rest[i], rest[weakest]);
      for (size_t k = 0; k < i; ++k) std::swap(row(k)[i], row(k)[weakest]);
      Value* own = row(i);
      for (size_t j = i + 1; j < n_; ++j) own[j] = gram[order_[i] * n_ + order_[j]];
      for (size_t k = 0; k < i; ++k) {
        const Value factor = std::conj(row(k)[i]);
        for (size_t j = i + 1; j < n_; ++j) own[j] -= product(factor, row(k)[j]);
      }
      own[i] = std::sqrt(std::max(rest[i], load));
      for (size_t j = i + 1; j < n_; ++j) {
        own[j] /= own[i].real();
        rest[j] -= power(own[j]);
      }
    }
  }

  // Improves the guess in `labels`. Returns true if the budget ran out.
  bool search(const Value* matched, int32_t* labels) {
    for (size_t i = 0; i < n_; ++i) {
      Value sum = matched[order_[i]];
      for (size_t k = 0; k < i; ++k) sum -= product(std::conj(row(k)[i]), target_[k]);
      target_[i] = sum / row(i)[i].real();
      best_[i] = labels[order_[i]];
      symbols_[i] = points_[best_[i]];
    }
    least_ = 0;
    for (size_t i = n_; i-- > 0;) least_ += power(centre(i) - row(i)[i].real() * symbols_[i]);
    nodes_ = 0;
    descend(n_ - 1, 0);
    for (size_t i = 0; i < n_; ++i) labels[order_[i]] = best_[i];
    return nodes_ > max_nodes_;
  }

 private:
  struct Child {
    double sum;
    int32_t label;
  };

  Value* row(size_t i) { return &upper_[i * n_]; }

  // Term i of the target, less what the later users add to it.
  Value centre(size_t i) {
    Value sum = target_[i];
    for (size_t j = i + 1; j < n_; ++j) sum -= product(row(i)[j], symbols_[j]);
    return sum;
  }

  void descend(size_t i, double partial) {
    const Value wanted = centre(i);
    const double gain = row(i)[i].real();
    Child *const first = &children_[i * count_], *last = first;
    for (size_t label = 0; label < count_; ++label) {
      *last = {partial + power(wanted - gain * points_[label]), static_cast<int32_t>(label)};
      last += last->sum < least_;
    }
    // Few children are visited before the radius shrinks, so they are picked and not sorted.
    while (first != last) {
      Child* nearest =
          std::min_element(first, last, [](auto& a, auto& b) { return a.sum < b.sum; });
      const Child child = *nearest;
      *nearest = *--last;
      if (!(child.sum < least_) || ++nodes_ > max_nodes_) return;
      labels_[i] = child.label;
      symbols_[i] = points_[child.label];
      if (i) {
        descend(i - 1, child.sum);
      } else {
        best_ = labels_;
        least_ = child.sum;
      }
    }
  }

  const size_t n_;
  const Value* const points_;
  const size_t count_;
  const uint64_t max_nodes_;
  std::vector<size_t> order_;
  std::vector<Value> upper_, target_, symbols_;
  std::vector<int32_t> labels_, best_;
  std::vector<Child> children_;
  double least_ = 0;
  uint64_t nodes_ = 0;
};

// Takes the arguments of sphere.py's search_all.
void sphere(const py::array& gram, const py::array& matched, const py::array& load,
            const py::array& points, uint64_t max_nodes, const py::array& labels,
            const py::array& ran_out) {
  if (matched.ndim() != 3 || !matched.size()) {
    throw py::value_error("the sphere decoder needs vectors with three axes, none of them empty");
  }
  const size_t channels = matched.shape(0), vectors = matched.shape(1), users = matched.shape(2);
  const size_t size = matched.size(), count = points.size();
  const Value* grams = input<Value>(gram, channels * users * users);
  const Value* targets = input<Value>(matched, size);
  const double* loads = input<double>(load, channels);
  int32_t* found = output<int32_t>(labels, size);
  uint8_t* flags = output<uint8_t>(ran_out, channels * vectors);
  if (std::any_of(found, found + size, [&](size_t label) { return label >= count; })) {
    throw py::value_error("the sphere decoder's first guess is not in the constellation");
  }
  SphereDecoder decoder(users, input<Value>(points, count), count, max_nodes);

  const py::gil_scoped_release release;
  for (size_t b = 0; b < channels; ++b) {
    decoder.set_channel(grams + b * users * users, loads[b]);
    for (size_t v = b * vectors; v < (b + 1) * vectors; ++v) {
      flags[v] = decoder.search(targets + v * users, found + v * users);
    }
  }
}

}  // namespace

void bind_sphere(py::module_& module) { module.def("sphere", &sphere); }

}  // namespace lcgnet
