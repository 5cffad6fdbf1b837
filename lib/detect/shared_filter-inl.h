// SPDX-License-Identifier: GPL-3.0-or-later
// The matched filter of one channel, for the many vectors that share it.
//
// It is a real matrix that acts on interleaved samples as they lie in memory. A linear detector
// folds its whole solver into the matrix, and is then one product for each vector.

#if defined(LCGNET_SHARED_FILTER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_SHARED_FILTER_INL_H_
#undef LCGNET_SHARED_FILTER_INL_H_
#else
#define LCGNET_SHARED_FILTER_INL_H_
#endif

#include "simd/lanes-inl.h"
#include "detect/job.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

class SharedFilter {
 public:
  SharedFilter(const Job& job, Scratch& scratch)
      : inputs_(2 * job.antennas),
        outputs_(2 * job.users),
        width_((outputs_ + kLanes - 1) / kLanes),
        weights_(scratch.take<V>(inputs_ * width_)),
        solver_(scratch.take<V>(outputs_ * width_)),
        products_(scratch.take<V>(kLanes * width_)) {
    for (size_t row = 0; row < inputs_; ++row) weights_[(row + 1) * width_ - 1] = zero();
    for (size_t row = 0; row < outputs_; ++row) solver_[(row + 1) * width_ - 1] = zero();
  }

  // Makes the filter Hᴴ.
  void match(const float* HWY_RESTRICT h) {
    for (size_t row = 0; row < inputs_; row += 2, h += outputs_) {
      float* HWY_RESTRICT from_re = floats(weights_, row);
      float* HWY_RESTRICT from_im = floats(weights_, row + 1);
      size_t i = 0;
#if HWY_TARGET != HWY_SCALAR
      for (; i + kLanes <= outputs_; i += kLanes) {
        const V entries = hn::LoadU(D(), h + i);
        hn::Store(hn::OddEven(hn::Neg(entries), entries), D(), from_re + i);
        hn::Store(hn::Reverse2(D(), entries), D(), from_im + i);
      }
#endif
      for (; i < outputs_; i += 2) {
        from_re[i] = h[i];
        from_re[i + 1] = -h[i + 1];
        from_im[i] = h[i + 1];
        from_im[i + 1] = h[i];
      }
    }
  }

  // Records the solver's answer to real input number first + 2·lane, for the lanes that have one.
  void set_responses(size_t first, const Complex* responses) {
    float* rows[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      rows[l] = first + 2 * l < outputs_ ? floats(solver_, first + 2 * l) : nullptr;
    }
    store_lanes(parts(responses), outputs_, rows);
  }

  // Follows the filter with the solver.
  void fold() {
    for (size_t start = 0; start < inputs_; start += kLanes) {
      const float* rows[kLanes];
      for (size_t l = 0; l < kLanes; ++l)
        rows[l] = floats(weights_, HWY_MIN(start + l, inputs_ - 1));
      multiply(rows, outputs_, solver_);
      const size_t count = HWY_MIN(kLanes, inputs_ - start) * width_;
      for (size_t i = 0; i < count; ++i) weights_[start * width_ + i] = products_[i];
    }
  }

  // Filters each lane's vector y[lane].
  void apply(const float* const* y, Complex* out) {
    multiply(y, inputs_, weights_);
    for (size_t column = 0; column < width_; ++column) {
      V square[kLanes];
      for (size_t l = 0; l < kLanes; ++l) square[l] = products_[l * width_ + column];
      transpose(square);
      for (size_t i = 0, k = column * kLanes; i < kLanes; ++i, ++k) {
        if (k < outputs_) parts(out)[k] = square[i];
      }
    }
  }

  // ‖y‖² of each lane's vector.
  V energies(const float* const* y) const {
    V sums[kLanes];
    for (size_t l = 0; l < kLanes; ++l) sums[l] = zero();
    size_t i = 0;
    for (; i + kLanes <= inputs_; i += kLanes) {
      for (size_t l = 0; l < kLanes; ++l) add_power(sums[l], hn::LoadU(D(), y[l] + i));
    }
    transpose(sums);
    V total = zero();
    for (size_t l = 0; l < kLanes; ++l) total += sums[l];
    if (i < inputs_) load_lanes(y, i, inputs_ - i, sums);
    for (size_t rest = 0; rest < inputs_ - i; ++rest) add_power(total, sums[rest]);
    return total;
  }

 private:
  static constexpr size_t kRows = HWY_MIN(kLanes, kRegisters / 4);
  static constexpr size_t kColumns = kRows == 8 ? 2 : 3;

  float* floats(V* matrix, size_t row) const {
    return reinterpret_cast<float*>(matrix + row * width_);
  }

  // products_ = rows·matrix, for kLanes rows of `depth` floats.
  HWY_NOINLINE void multiply(const float* const* rows, size_t depth, const V* matrix) {
    if (width_ == 1) return multiply_columns<kLanes, 1>(rows, depth, matrix, products_, 0);
    for (size_t row = 0; row < kLanes; row += kRows) {
      multiply_columns<kRows, kColumns>(rows + row, depth, matrix, products_ + row * width_, 0);
    }
  }

  template <size_t R, size_t C>
  HWY_INLINE void multiply_columns(const float* const* rows, size_t depth, const V* matrix, V* out,
                                   size_t column) const {
    const size_t width = width_;
    // Four columns go as two and two, since a single one would wait on its loads.
    for (; column + C <= width && !(C == 3 && column + 4 == width); column += C) {
      V sum[R][C];
      for (size_t r = 0; r < R; ++r) {
        for (size_t c = 0; c < C; ++c) sum[r][c] = zero();
      }
      for (size_t k = 0; k < depth; ++k) {
        V weight[C];
        for (size_t c = 0; c < C; ++c) weight[c] = matrix[k * width + column + c];
        for (size_t r = 0; r < R; ++r) {
          const V sample = all(rows[r][k]);
          for (size_t c = 0; c < C; ++c) sum[r][c] = hn::MulAdd(sample, weight[c], sum[r][c]);
        }
      }
      for (size_t r = 0; r < R; ++r) {
        for (size_t c = 0; c < C; ++c) out[r * width + column + c] = sum[r][c];
      }
    }
    if constexpr (C > 1) multiply_columns<R, C - 1>(rows, depth, matrix, out, column);
  }

  const size_t inputs_, outputs_, width_;
  V* const weights_;   // [input][output]
  V* const solver_;    // [input][output]
  V* const products_;  // [lane][output]
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
