// SPDX-License-Identifier: GPL-3.0-or-later
// Forms HᴴH and Hᴴy for one channel in each lane.

#if defined(LCGNET_CORRELATOR_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_CORRELATOR_INL_H_
#undef LCGNET_CORRELATOR_INL_H_
#else
#define LCGNET_CORRELATOR_INL_H_
#endif

#include "simd/hermitian-inl.h"
#include "detect/job.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

class Correlator {
 public:
  // `vectors` received vectors for each channel ride along as further columns of H. They lie
  // `step` vectors apart.
  Correlator(const Job& job, size_t vectors, Scratch& scratch, size_t step = 1)
      : job_(job),
        vectors_(vectors),
        step_(step),
        chunk_(HWY_MIN(job.antennas, kChunk)),
        stride_(chunk_ + 1),
        columns_(scratch.take<Complex>((job.users + vectors) * stride_)),
        places_(scratch.take<uint32_t>(2 * chunk_ * job.users)) {
    uint32_t* place = places_;
    for (size_t row = 0; row < chunk_; ++row) {
      for (size_t user = 0; user < job.users; ++user) {
        *place++ = 2 * (user * stride_ + row);
        *place++ = 2 * (user * stride_ + row) + 1;
      }
    }
  }

  struct Sums {
    Complex* gram;     // Below the diagonal.
    V* powers;         // The diagonal.
    Complex* matched;  // [vector][user]
    V* energies;       // ‖y‖² of each vector.
  };

  // `h` and `y` give each lane's data. The floats from `next` to `next_end` are wanted after these.
  HWY_NOINLINE void run(const float* const* h, const float* const* y, const Sums& sums,
                        const float* next, const float* next_end) {
    const size_t n = job_.users;
    const size_t blocks = (job_.antennas + chunk_ - 1) / chunk_ * (n * n / (2 * kRows * 2) + 1);
    ahead_ = next;
    ahead_end_ = next_end;
    ahead_lines_ = (next_end - next) / kLine / blocks + 1;
    for (size_t start = 0; start < job_.antennas; start += chunk_) {
      rows_ = HWY_MIN(chunk_, job_.antennas - start);
      first_ = start == 0;
      load_lanes(h, 2 * start * n, 2 * rows_ * n, parts(columns_), places_);
      for (size_t k = 0; k < vectors_; ++k) {
        Complex* samples = columns_ + (n + k) * stride_;
        load_lanes(y, 2 * (k * step_ * job_.antennas + start), 2 * rows_, parts(samples));
        V re = first_ ? zero() : sums.energies[k], im = zero();
        for (size_t row = 0; row < rows_; ++row) {
          add_power(re, samples[row].re);
          add_power(im, samples[row].im);
        }
        sums.energies[k] = re + im;
      }
      size_t i = 0;
      for (; i < n % kRows; ++i) add_users<1>(i, sums);
      for (; i < n; i += kRows) add_users<kRows>(i, sums);
    }
  }

 private:
  static constexpr size_t kRows = kRegisters / 8;  // Users in a register block.
  static constexpr size_t kChunk = 32;  // Antennas at a time: a block's columns then stay in L1.
  static constexpr size_t kLine = 16;   // Floats in a cache line.

  template <size_t R>
  HWY_INLINE void add_users(size_t i, const Sums& sums) {
    Complex *gram[R], *matched[R];
    for (size_t r = 0; r < R; ++r) {
      gram[r] = sums.gram + triangle(i + r);
      matched[r] = sums.matched + (vectors_ ? i + r : 0);
    }
    // Alone, the diagonal block and an odd vector each have too few sums to fill the FMA units.
    if (vectors_ % 2) {
      add_diagonal<R, true>(i, gram, sums.powers, matched[0] + (vectors_ - 1) * job_.users);
    } else {
      add_diagonal<R, false>(i, gram, sums.powers, nullptr);
    }
    add_blocks<R>(i, 0, i, gram, 1);
    add_blocks<R>(i, job_.users, vectors_ / 2 * 2, matched, job_.users);
  }

  // Users i to i + R against `count` columns from column j. Results lie `step` apart in `out`.
  template <size_t R>
  HWY_INLINE void add_blocks(size_t i, size_t j, size_t count, Complex* const* out, size_t step) {
    size_t c = 0;
    for (; c + 2 <= count; c += 2) add_block<R, 2>(i, j + c, out, c * step, step);
    if (c < count) add_block<R, 1>(i, j + c, out, c * step, step);
  }

  template <size_t R, size_t C>
  HWY_INLINE void add_block(size_t i, size_t j, Complex* const* out, size_t offset, size_t step) {
    Complex sum[R][C];
    for (size_t r = 0; r < R; ++r) {
      for (size_t c = 0; c < C; ++c) {
        sum[r][c] = first_ ? Complex{zero(), zero()} : out[r][offset + c * step];
      }
    }
    const Complex *left = columns_ + i * stride_, *right = columns_ + j * stride_;
    fetch_ahead();
    for (size_t row = 0; row < rows_; ++row) {
      Complex b[C];
      for (size_t c = 0; c < C; ++c) b[c] = right[c * stride_ + row];
      for (size_t r = 0; r < R; ++r) {
        Complex a = left[r * stride_ + row];
        for (size_t c = 0; c < C; ++c) add_conj_product(sum[r][c], a, b[c]);
      }
    }
    for (size_t r = 0; r < R; ++r) {
      for (size_t c = 0; c < C; ++c) out[r][offset + c * step] = sum[r][c];
    }
  }

  template <size_t R, bool kLastVector>
  HWY_INLINE void add_diagonal(size_t i, Complex* const* gram, V* powers, Complex* matched) {
    const Complex* samples = columns_ + (job_.users + vectors_ - 1) * stride_;
    Complex sum[R][R];
    V power[R];
    for (size_t r = 0; r < R; ++r) {
      power[r] = first_ ? zero() : powers[i + r];
      if (kLastVector) sum[r][r] = first_ ? Complex{zero(), zero()} : matched[r];
      for (size_t c = 0; c < r; ++c) sum[r][c] = first_ ? Complex{zero(), zero()} : gram[r][i + c];
    }
    fetch_ahead();
    for (size_t row = 0; row < rows_; ++row) {
      Complex a[R];
      for (size_t r = 0; r < R; ++r) {
        a[r] = columns_[(i + r) * stride_ + row];
        add_power(power[r], a[r]);
        if (kLastVector) add_conj_product(sum[r][r], a[r], samples[row]);
        for (size_t c = 0; c < r; ++c) add_conj_product(sum[r][c], a[r], a[c]);
      }
    }
    for (size_t r = 0; r < R; ++r) {
      powers[i + r] = power[r];
      if (kLastVector) matched[r] = sum[r][r];
      for (size_t c = 0; c < r; ++c) gram[r][i + c] = sum[r][c];
    }
  }

  // Brings a little of the next channels into L2, so that memory works while the FMA units do.
  HWY_INLINE void fetch_ahead() {
    const size_t lines = HWY_MIN(ahead_lines_, static_cast<size_t>(ahead_end_ - ahead_) / kLine);
    for (size_t line = 0; line < lines; ++line) __builtin_prefetch(ahead_ + line * kLine, 0, 2);
    ahead_ += lines * kLine;
  }

  const Job& job_;
  const size_t vectors_, step_, chunk_, stride_;
  Complex* const columns_;  // [user, then vector][antenna]
  uint32_t* const places_;
  size_t rows_ = 0;
  bool first_ = true;
  const float *ahead_ = nullptr, *ahead_end_ = nullptr;
  size_t ahead_lines_ = 0;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
