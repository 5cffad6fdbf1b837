// SPDX-License-Identifier: GPL-3.0-or-later
// Complex arithmetic and small matrices, with a problem in each lane.

#if defined(LCGNET_OFDM_ALGEBRA_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_ALGEBRA_INL_H_
#undef LCGNET_OFDM_ALGEBRA_INL_H_
#else
#define LCGNET_OFDM_ALGEBRA_INL_H_
#endif

#include "ofdm/layout.h"
#include "simd/lanes-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// A local Complex is never const: GCC 12 would keep it in memory, and copy it there in halves.

HWY_INLINE V load(const float* values) { return hn::LoadU(D(), values); }
HWY_INLINE void store(V value, float* to) { hn::StoreU(value, D(), to); }
HWY_INLINE Complex spread(Single value) { return {all(value.real()), all(value.imag())}; }
HWY_INLINE Complex nothing() { return {zero(), zero()}; }
HWY_INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
HWY_INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
HWY_INLINE Complex conjugate(Complex a) { return {a.re, hn::Neg(a.im)}; }
HWY_INLINE Complex mul(Complex a, Complex b) {
  return {hn::NegMulAdd(a.im, b.im, a.re * b.re), hn::MulAdd(a.im, b.re, a.re * b.im)};
}
// a·conj(b)
HWY_INLINE Complex mul_conj(Complex a, Complex b) {
  return {hn::MulAdd(a.im, b.im, a.re * b.re), hn::NegMulAdd(a.re, b.im, a.im * b.re)};
}
// sum + factor·a
HWY_INLINE Complex add_times(Complex sum, Complex a, V factor) {
  return {hn::MulAdd(a.re, factor, sum.re), hn::MulAdd(a.im, factor, sum.im)};
}
HWY_INLINE V power(Complex a) { return hn::MulAdd(a.re, a.re, a.im * a.im); }
HWY_INLINE V inverse(V a) { return all(1) / a; }
HWY_INLINE float total(V a) { return hn::GetLane(hn::SumOfLanes(D(), a)); }
HWY_INLINE Single total(Complex a) { return {total(a.re), total(a.im)}; }
HWY_INLINE float highest(V a) { return hn::GetLane(hn::MaxOfLanes(D(), a)); }
HWY_INLINE V first_lanes(size_t count) {
  return hn::IfThenElseZero(hn::FirstN(D(), count), all(1));
}

// One lane of a vector in memory.
typedef float Lane __attribute__((may_alias));
HWY_INLINE Lane& lane(V& a, size_t l) { return reinterpret_cast<Lane*>(&a)[l]; }
HWY_INLINE float lane(const V& a, size_t l) { return reinterpret_cast<const Lane*>(&a)[l]; }
HWY_INLINE Single lane(const Complex& a, size_t l) { return {lane(a.re, l), lane(a.im, l)}; }
HWY_INLINE void set_lane(Complex& a, size_t l, Single value) {
  lane(a.re, l) = value.real();
  lane(a.im, l) = value.imag();
}

template <class T>
HWY_INLINE void clear_all(T* values, size_t count) {
  for (size_t i = 0; i < count; ++i) clear(values[i]);
}

// exp(j·angle), to 1e-6.
HWY_INLINE Complex phasor(V angle) {
  const V turns = angle * all(0.5 / kPi);
  const V x = (turns - hn::Round(turns)) * all(kPi), x2 = x * x;
  V sine = all(-1 / 39916800.f), cosine = all(-1 / 3628800.f);
  for (float c : {1 / 362880.f, -1 / 5040.f, 1 / 120.f, -1 / 6.f, 1.f}) {
    sine = hn::MulAdd(sine, x2, all(c));
  }
  for (float c : {1 / 40320.f, -1 / 720.f, 1 / 24.f, -0.5f, 1.f}) {
    cosine = hn::MulAdd(cosine, x2, all(c));
  }
  sine = sine * x;
  return {hn::NegMulAdd(sine, sine, cosine * cosine), (sine + sine) * cosine};
}

// 2 to the power x, for x of at most 0, to 1e-4.
HWY_INLINE V exp2_of_negative(V x) {
  x = clamp(x, all(-60), all(1));
  const V whole = hn::Round(x), part = x - whole;
  V value = all(0.05517f);
  for (float c : {0.24261f, 0.69326f, 0.99993f}) value = hn::MulAdd(value, part, all(c));
  const hn::RebindToSigned<D> d;
  return hn::BitCast(D(), hn::BitCast(d, value) + hn::ShiftLeft<23>(hn::ConvertTo(d, whole)));
}

// A matrix of vectors, or one whose entries all lanes share.
template <class T>
struct View {
  T* values;
  size_t row, column;
  HWY_INLINE T& operator()(size_t i, size_t j) const { return values[i * row + j * column]; }
};
template <class T>
HWY_INLINE View<T> rows(T* values, size_t length) {
  return {values, length, 1};
}
template <class T>
HWY_INLINE View<T> columns(T* values, size_t length) {
  return {values, 1, length};
}
HWY_INLINE Complex spread(const Complex& value) { return {value.re, value.im}; }

enum Form { kPlain = 0, kConjugate = 1, kAdd = 2, kSubtract = 4, kLower = 8 };

template <int kForm, size_t M, size_t N, class A, class B>
HWY_INLINE void product_tile(View<Complex> out, View<A> a, View<B> b, size_t i, size_t j,
                             size_t depth, const Complex* start = nullptr) {
  Complex sums[M][N];
#pragma GCC unroll 2
  for (size_t m = 0; m < M; ++m) {
#pragma GCC unroll 2
    for (size_t n = 0; n < N; ++n) {
      sums[m][n] = nothing();
      if constexpr (kForm & (kAdd | kSubtract))
        sums[m][n] = spread(start[(i + m) * out.row + (j + n) * out.column]);
    }
  }
  for (size_t k = 0; k < depth; ++k) {
#pragma GCC unroll 2
    for (size_t n = 0; n < N; ++n) {
      Complex right = spread(b(j + n, k));
#pragma GCC unroll 2
      for (size_t m = 0; m < M; ++m) {
        Complex left = spread(a(i + m, k));
        if constexpr (kForm & kSubtract) {
          subtract_product(sums[m][n], right, left);
        } else if constexpr (kForm & kConjugate) {
          add_conj_product(sums[m][n], right, left);
        } else {
          add_product(sums[m][n], right, left);
        }
      }
    }
  }
#pragma GCC unroll 2
  for (size_t m = 0; m < M; ++m) {
#pragma GCC unroll 2
    for (size_t n = 0; n < N; ++n) out(i + m, j + n) = sums[m][n];
  }
}

// out(i, j) = Σ a(i, k)·b(j, k) over k, for m × n entries. The form may conjugate b, add to `out`
// (or to `start`, which has its shape) or subtract from it, and leave out most of what lies above
// the diagonal.
template <int kForm = kPlain, class A, class B>
HWY_NOINLINE void product(View<Complex> out, View<A> a, View<B> b, size_t m, size_t n, size_t depth,
                          const Complex* start = nullptr) {
  if (!start) start = out.values;
  size_t i = 0;
  for (; i + 2 <= m; i += 2) {
    const size_t end = kForm & kLower ? i + 2 : n;
    size_t j = 0;
    for (; j + 2 <= end; j += 2) product_tile<kForm, 2, 2>(out, a, b, i, j, depth, start);
    if (j < end) product_tile<kForm, 2, 1>(out, a, b, i, j, depth, start);
  }
  if (i == m) return;
  size_t j = 0;
  for (; j + 2 <= n; j += 2) product_tile<kForm, 1, 2>(out, a, b, i, j, depth, start);
  if (j < n) product_tile<kForm, 1, 1>(out, a, b, i, j, depth, start);
}

// Completes a Hermitian matrix from its lower triangle.
HWY_INLINE void mirror(Complex* matrix, size_t n) {
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j < i; ++j) matrix[j * n + i] = conjugate(matrix[i * n + j]);
  }
}

// The lower triangle becomes the Cholesky factor. The diagonal's imaginary parts hold its inverses.
HWY_INLINE void factorise(Complex* matrix, size_t n) {
  for (size_t j = 0; j < n; ++j) {
    const Complex* row = matrix + j * n;
    V sum = zero();
    for (size_t k = 0; k < j; ++k) add_power(sum, row[k]);
    const V root =
        hn::Sqrt(hn::Max(row[j].re - sum, hn::MulAdd(row[j].re, all(1e-6f), all(1e-20f))));
    const V scale = inverse(root);
    matrix[j * n + j] = {root, scale};
    for (size_t i = j + 1; i < n; ++i) {
      Complex entry = matrix[i * n + j];
      for (size_t k = 0; k < j; ++k) subtract_conj_product(entry, row[k], matrix[i * n + k]);
      matrix[i * n + j] = times(entry, scale);
    }
  }
}

// x becomes L⁻¹ x, for a factor from `factorise`. Its entries before `first` are zero.
HWY_INLINE void substitute(const Complex* factor, size_t n, Complex* x, size_t first = 0) {
  for (size_t i = first; i < n; ++i) {
    Complex sum = x[i];
    for (size_t k = first; k < i; ++k) subtract_product(sum, factor[i * n + k], x[k]);
    x[i] = times(sum, factor[i * n + i].im);
  }
}

// Inverts a positive definite matrix, given by its lower triangle. `work` is as large.
HWY_MAYBE_UNUSED static HWY_NOINLINE void invert(Complex* matrix, size_t n, Complex* work) {
  factorise(matrix, n);
  for (size_t j = 0; j < n; ++j) {
    clear_all(work + j * n + j, n - j);
    work[j * n + j].re = all(1);
    substitute(matrix, n, work + j * n, j);
  }
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j <= i; ++j) {
      Complex sum = nothing();
      for (size_t k = i; k < n; ++k) add_conj_product(sum, work[i * n + k], work[j * n + k]);
      matrix[i * n + j] = sum;
    }
  }
  mirror(matrix, n);
}

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
