// SPDX-License-Identifier: GPL-3.0-or-later
// Hermitian matrices with a unit diagonal, one to a lane: products, and Cholesky factors.
//
// Only the part below the diagonal is stored, row after row.

#if defined(LCGNET_HERMITIAN_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_HERMITIAN_INL_H_
#undef LCGNET_HERMITIAN_INL_H_
#else
#define LCGNET_HERMITIAN_INL_H_
#endif

#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// Where row i starts; for i = n, the number of entries.
constexpr size_t triangle(size_t i) { return i * (i - 1) / 2; }

// Rows i to i + R of a product. Each entry is loaded once, and serves its mirror image too.
template <size_t R>
HWY_INLINE void multiply_rows(const Complex* HWY_RESTRICT matrix, size_t i,
                              const Complex* HWY_RESTRICT x, Complex* HWY_RESTRICT y) {
  const Complex* row[R];
  Complex own[R], sum[R];
  for (size_t r = 0; r < R; ++r) {
    row[r] = matrix + triangle(i + r);
    sum[r] = own[r] = x[i + r];
  }
  for (size_t r = 1; r < R; ++r) {
    for (size_t c = 0; c < r; ++c) {
      add_product(sum[r], row[r][i + c], own[c]);
      add_conj_product(sum[c], row[r][i + c], own[r]);
    }
  }
  for (size_t j = 0; j < i; ++j) {
    Complex other = x[j];
    Complex mirrored = y[j];
    for (size_t r = 0; r < R; ++r) {
      Complex entry = row[r][j];
      add_product(sum[r], entry, other);
      add_conj_product(mirrored, entry, own[r]);
    }
    y[j] = mirrored;
  }
  for (size_t r = 0; r < R; ++r) y[i + r] = sum[r];
}

// y = matrix·x
HWY_MAYBE_UNUSED static HWY_NOINLINE void multiply(const Complex* matrix, size_t n,
                                                   const Complex* x, Complex* y) {
  constexpr size_t R = kRegisters / 8;
  size_t i = 0;
  for (; i < n % R; ++i) multiply_rows<1>(matrix, i, x, y);
  for (; i < n; i += R) multiply_rows<R>(matrix, i, x, y);
}

// L with L Lᴴ = A, for real (T = V) or complex entries.
template <class T>
struct Cholesky {
  // Rows are taken in blocks, to keep enough independent sums in flight.
  static constexpr size_t kBlock = sizeof(T) == sizeof(V) ? 8 : 4;

  size_t n;
  T* lower;       // triangle(n) entries.
  V* reciprocal;  // Of L's diagonal.

  // `matrix` may be `lower`. A null `diagonal` is all ones. A singular matrix gives NaN or Inf.
  HWY_NOINLINE void factor(const T* matrix, const V* diagonal) const {
    size_t i = 0;
    for (; i < n % kBlock; ++i) factor_rows<1>(matrix, diagonal, i);
    for (; i < n; i += kBlock) factor_rows<kBlock>(matrix, diagonal, i);
  }

  // x = L⁻¹ x
  HWY_INLINE void whiten(T* x) const {
    size_t i = 0;
    for (; i < n % kBlock; ++i) solve_forward<1>(x, i);
    for (; i < n; i += kBlock) solve_forward<kBlock>(x, i);
  }

  // x = A⁻¹ x
  HWY_NOINLINE void solve(T* x) const {
    whiten(x);
    size_t i = n;
    for (; i >= kBlock; i -= kBlock) solve_backward<kBlock>(x, i - kBlock);
    for (; i > 0; --i) solve_backward<1>(x, i - 1);
  }

  // The diagonal of A⁻¹, from the columns of L⁻¹. `work` has room for kBlock·n values.
  HWY_NOINLINE void inverse_diagonal(V* diagonal, T* work) const {
    size_t j = 0;
    for (; j + kBlock <= n; j += kBlock) inverse_columns<kBlock>(diagonal, work, j);
    for (; j < n; ++j) inverse_columns<1>(diagonal, work, j);
  }

 private:
  template <size_t R>
  HWY_INLINE void factor_rows(const T* matrix, const V* diagonal, size_t i) const {
    T* row[R];
    V used[R];
    for (size_t r = 0; r < R; ++r) {
      row[r] = lower + triangle(i + r);
      used[r] = zero();
    }
    for (size_t j = 0; j < i + R; ++j) {
      for (size_t r = 0; r < R; ++r) {
        if (j != i + r) continue;
        reciprocal[j] = all(1) / hn::Sqrt((diagonal ? diagonal[j] : all(1)) - used[r]);
      }
      if (j + 1 == i + R) break;
      // Rows that end before column j ride along on row j, and their sums are dropped.
      const T* above = lower + triangle(j);
      const T* source[R];
      T sum[R];
      for (size_t r = 0; r < R; ++r) {
        source[r] = j < i + r ? row[r] : above;
        sum[r] = matrix[triangle(j < i + r ? i + r : i + R - 1) + j];
      }
      for (size_t k = 0; k < j; ++k) {
        T entry = above[k];
        for (size_t r = 0; r < R; ++r) subtract_conj_product(sum[r], entry, source[r][k]);
      }
      for (size_t r = 0; r < R; ++r) {
        if (j >= i + r) continue;
        row[r][j] = times(sum[r], reciprocal[j]);
        add_power(used[r], row[r][j]);
      }
    }
  }

  template <size_t R>
  HWY_INLINE void solve_forward(T* x, size_t i) const {
    T sum[R];
    for (size_t r = 0; r < R; ++r) sum[r] = x[i + r];
    for (size_t k = 0; k < i; ++k) {
      T known = x[k];
      for (size_t r = 0; r < R; ++r) subtract_product(sum[r], lower[triangle(i + r) + k], known);
    }
    for (size_t r = 0; r < R; ++r) {
      for (size_t c = 0; c < r; ++c) {
        subtract_product(sum[r], lower[triangle(i + r) + i + c], sum[c]);
      }
      x[i + r] = sum[r] = times(sum[r], reciprocal[i + r]);
    }
  }

  template <size_t R>
  HWY_INLINE void solve_backward(T* x, size_t i) const {
    T known[R];
    for (size_t r = R; r-- > 0;) {
      T sum = x[i + r];
      for (size_t c = r + 1; c < R; ++c) {
        subtract_conj_product(sum, lower[triangle(i + c) + i + r], known[c]);
      }
      x[i + r] = known[r] = times(sum, reciprocal[i + r]);
    }
    for (size_t k = 0; k < i; ++k) {
      T sum = x[k];
      for (size_t r = 0; r < R; ++r) {
        subtract_conj_product(sum, lower[triangle(i + r) + k], known[r]);
      }
      x[k] = sum;
    }
  }

  template <size_t R>
  HWY_INLINE void inverse_columns(V* diagonal, T* HWY_RESTRICT columns, size_t j) const {
    V total[R];
    for (size_t r = 0; r < R; ++r) total[r] = zero();
    for (size_t i = j; i < n; ++i) {
      const T* row = lower + triangle(i);
      T sum[R];
      for (size_t r = 0; r < R; ++r) set_real(sum[r], all(i == j + r ? 1 : 0));
      for (size_t k = j; k < i; ++k) {
        T entry = row[k];
        for (size_t r = 0; r < R; ++r) subtract_product(sum[r], entry, columns[k * R + r]);
      }
      for (size_t r = 0; r < R; ++r) {
        columns[i * R + r] = times(sum[r], reciprocal[i]);
        add_power(total[r], columns[i * R + r]);
      }
    }
    for (size_t r = 0; r < R; ++r) diagonal[j + r] = total[r];
  }
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
