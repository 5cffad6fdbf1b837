// SPDX-License-Identifier: GPL-3.0-or-later
// Whitening by a noise covariance: noise.py's whiten, with one channel in each lane.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/whiten.cc"
#include "hwy/foreach_target.h"

#include "detect/job.h"
#include "simd/denormals.h"
#include "simd/hermitian-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

// Where less than this share of an antenna's noise is its own, rounding would colour what is left.
constexpr float kLeastPivot = 1e-4f;

void run(const Whitening& job) {
  const FlushDenormals flush;
  Scratch scratch;
  const size_t m = job.antennas, n = job.users;
  const Cholesky<Complex> cholesky{m, scratch.take<Complex>(triangle(m) + 1), scratch.take<V>(m)};
  V* const diagonal = scratch.take<V>(m);
  Complex *const column = scratch.take<Complex>(m), *const h = scratch.take<Complex>(m * n);

  for (size_t first = 0; first < job.channels; first += kLanes) {
    const size_t count = HWY_MIN(kLanes, job.channels - first);
    const float* in[kLanes];
    float* out[kLanes];
    const auto point = [&](const float* from, float* to, size_t size, size_t offset) {
      for (size_t l = 0; l < kLanes; ++l) {
        in[l] = from + (first + HWY_MIN(l, count - 1)) * size + offset;
        out[l] = to && l < count ? to + (first + l) * size + offset : nullptr;
      }
    };

    point(job.covariance, nullptr, 2 * m * m, 0);
    for (size_t i = 0; i < m; ++i) {
      Complex* row = cholesky.lower + triangle(i);
      load_lanes(in, 2 * i * m, 2 * i + 2, parts(row));
      diagonal[i] = row[i].re;
    }
    cholesky.factor(cholesky.lower, diagonal);
    Mask deferred = no_lanes();
    for (size_t i = 0; i < m; ++i) {
      const V precision = cholesky.reciprocal[i] * cholesky.reciprocal[i];
      deferred = hn::Or(deferred, exceeds(precision * diagonal[i], all(1 / kLeastPivot)));
      deferred = hn::Or(deferred, exceeds(precision, all(1e30f)));
    }
    HWY_ALIGN float flags[kLanes];
    hn::Store(hn::IfThenElseZero(deferred, all(1)), D(), flags);
    for (size_t l = 0; l < count; ++l) job.deferred[first + l] = flags[l] != 0;

    point(job.h, job.white_h, 2 * m * n, 0);
    load_lanes(in, 0, 2 * m * n, parts(h));
    for (size_t user = 0; user < n; ++user) {
      for (size_t i = 0; i < m; ++i) column[i] = h[i * n + user];
      cholesky.whiten(column);
      for (size_t i = 0; i < m; ++i) h[i * n + user] = column[i];
    }
    store_lanes(parts(h), 2 * m * n, out);

    for (size_t k = 0; k < job.vectors; ++k) {
      point(job.y, job.white_y, 2 * m * job.vectors, 2 * m * k);
      load_lanes(in, 0, 2 * m, parts(column));
      cholesky.whiten(column);
      store_lanes(parts(column), 2 * m, out);
    }
  }
}

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_whiten(const Whitening& job) { LCGNET_DISPATCH(run)(job); }
}  // namespace lcgnet
#endif
