// SPDX-License-Identifier: GPL-3.0-or-later
// Products and inverses of small matrices, with the lanes along a row.

#if defined(LCGNET_NR_PRODUCTS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_NR_PRODUCTS_INL_H_
#undef LCGNET_NR_PRODUCTS_INL_H_
#else
#define LCGNET_NR_PRODUCTS_INL_H_
#endif

#include "nr/matrix.h"
#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

using nr::Matrix;
using Doubles = hn::ScalableTag<double>;
constexpr size_t kDoubles = hn::MaxLanes(Doubles());

// out = a·b, or += with kAdd. Each array needs room for whole tiles of four rows and two vectors.
template <bool kAdd = false, class T>
void multiply(const T* a, size_t a_stride, const T* b, size_t stride, size_t rows, size_t depth,
              size_t columns, T* HWY_RESTRICT out) {
  const hn::ScalableTag<T> d;
  constexpr size_t kWidth = hn::MaxLanes(d);
  for (size_t j = 0; j < columns; j += 2 * kWidth) {
    for (size_t i = 0; i < rows; i += 4) {
      decltype(hn::Zero(d)) sums[8];
#pragma GCC unroll 8
      for (size_t r = 0; r < 8; ++r) {
        sums[r] =
            kAdd ? hn::LoadU(d, out + (i + r / 2) * stride + j + r % 2 * kWidth) : hn::Zero(d);
      }
      for (size_t k = 0; k < depth; ++k) {
        const auto left = hn::LoadU(d, b + k * stride + j),
                   right = hn::LoadU(d, b + k * stride + j + kWidth);
#pragma GCC unroll 4
        for (size_t r = 0; r < 4; ++r) {
          const auto factor = hn::Set(d, a[(i + r) * a_stride + k]);
          sums[2 * r] = hn::MulAdd(factor, left, sums[2 * r]);
          sums[2 * r + 1] = hn::MulAdd(factor, right, sums[2 * r + 1]);
        }
      }
#pragma GCC unroll 8
      for (size_t r = 0; r < 8; ++r)
        hn::StoreU(sums[r], d, out + (i + r / 2) * stride + j + r % 2 * kWidth);
    }
  }
}

HWY_MAYBE_UNUSED static Matrix product(const Matrix& a, const Matrix& b) {
  Matrix out(a.rows, b.columns);
  multiply(a[0], a.stride, b[0], b.stride, a.rows, a.columns, b.columns, out[0]);
  return out;
}

// Of two rows of matrices.
HWY_INLINE double dot(const double* a, const double* b, size_t count) {
  const Doubles d;
  auto sum = hn::Zero(d);
  for (size_t j = 0; j < count; j += kDoubles)
    sum = hn::MulAdd(hn::LoadU(d, a + j), hn::LoadU(d, b + j), sum);
  return hn::GetLane(hn::SumOfLanes(d, sum));
}

// Σ a[i][j]·b[i][j]
HWY_INLINE double dot(const Matrix& a, const Matrix& b) {
  return dot(a[0], b[0], a.rows * a.stride);
}

// row = kept·row + factor·other
HWY_INLINE void mix(double* row, double kept, double factor, const double* other, size_t count) {
  const Doubles d;
  const auto k = hn::Set(d, kept), f = hn::Set(d, factor);
  for (size_t j = 0; j < count; j += kDoubles) {
    hn::StoreU(hn::MulAdd(f, hn::LoadU(d, other + j), k * hn::LoadU(d, row + j)), d, row + j);
  }
}

// Gauss-Jordan elimination of a positive definite matrix, in place, four pivots at a time.
HWY_MAYBE_UNUSED static void invert(Matrix& m) {
  constexpr size_t kPivots = 4;
  const size_t n = m.rows;
  const double scale = 1 / m.trace();  // so that no pivot is over 1
  mix(m[0], scale, 0, m[0], n * m.stride);
  Matrix pivots(kPivots, n), factors(n, kPivots);
  for (size_t first = 0; first < n; first += kPivots) {
    const size_t count = std::min(kPivots, n - first);
    double block[kPivots * kPivots] = {};
    for (size_t i = 0; i < count; ++i) std::copy_n(m[first + i] + first, count, block + i * count);
    nr::invert_small(block, count);
    multiply(block, count, m[first], m.stride, count, count, n, pivots[0]);
    // With 1 added to the block's diagonal, its columns need no step of their own.
    for (size_t i = 0; i < count; ++i) {
      for (size_t j = 0; j < count; ++j) pivots[i][first + j] = block[i * count + j] + (i == j);
    }
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j < kPivots; ++j) factors[i][j] = -m[i][first + j];
    }
    multiply<true>(factors[0], factors.stride, pivots[0], m.stride, n, count, n, m[0]);
    for (size_t i = 0; i < count; ++i) {
      mix(m[first + i], 0, 1, pivots[i], n);
      m[first + i][first + i] = block[i * count + i];
    }
  }
  mix(m[0], scale, 0, m[0], n * m.stride);
}

// The dot products of an even number of rows with each other. Their length fills whole vectors.
HWY_MAYBE_UNUSED static Matrix row_products(const float* x, size_t rows, size_t length) {
  Matrix out(rows, rows);
  for (size_t i = 0; i < rows; i += 2) {
    for (size_t j = 0; j <= i; j += 4) {
      const float* others[4];
      for (size_t r = 0; r < 4; ++r) others[r] = x + std::min(j + r, rows - 1) * length;
      V sums[8];
#pragma GCC unroll 8
      for (V& sum : sums) sum = zero();
      for (size_t k = 0; k < length; k += kLanes) {
        const V first = hn::LoadU(D(), x + i * length + k),
                second = hn::LoadU(D(), x + (i + 1) * length + k);
#pragma GCC unroll 4
        for (size_t r = 0; r < 4; ++r) {
          const V other = hn::LoadU(D(), others[r] + k);
          sums[r] = hn::MulAdd(first, other, sums[r]);
          sums[r + 4] = hn::MulAdd(second, other, sums[r + 4]);
        }
      }
#pragma GCC unroll 8
      for (size_t r = 0; r < 8; ++r) {
        const size_t row = i + r / 4, column = j + r % 4;
        if (column <= row)
          out[row][column] = out[column][row] = hn::GetLane(hn::SumOfLanes(D(), sums[r]));
      }
    }
  }
  return out;
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
