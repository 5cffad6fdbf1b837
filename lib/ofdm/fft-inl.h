// SPDX-License-Identifier: GPL-3.0-or-later
// An FFT in each lane, of any size, and the way between that layout and bins in the lanes.
//
// FFT libraries take one array at a time, so around them each antenna would have to be transposed
// out of the samples and back. None that every install route has picks its instructions at run
// time.

#if defined(LCGNET_OFDM_FFT_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_FFT_INL_H_
#undef LCGNET_OFDM_FFT_INL_H_
#else
#define LCGNET_OFDM_FFT_INL_H_
#endif

#include "ofdm/algebra-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

template <bool kInverse>
HWY_INLINE Complex twiddled(Complex value, Complex twiddle) {
  return kInverse ? mul_conj(value, twiddle) : mul(value, twiddle);
}

template <bool kInverse, bool kTwiddled>
HWY_INLINE void butterflies(const Complex* HWY_RESTRICT x, size_t apart, Complex* HWY_RESTRICT y,
                            size_t stride, const Single* twiddles, size_t index) {
  Complex w1 = spread(twiddles[index]), w2 = spread(twiddles[2 * index]);
  Complex w3 = spread(twiddles[3 * index]);
  for (size_t q = 0; q < stride; ++q) {
    Complex a = x[q], b = x[q + apart], c = x[q + 2 * apart], d = x[q + 3 * apart];
    Complex even = a + c, odd = b + d, near = a - c, far = kInverse ? d - b : b - d;
    Complex one = {near.re + far.im, near.im - far.re};
    Complex three = {near.re - far.im, near.im + far.re};
    y[q] = even + odd;
    y[q + stride] = kTwiddled ? twiddled<kInverse>(one, w1) : one;
    y[q + 2 * stride] = kTwiddled ? twiddled<kInverse>(even - odd, w2) : even - odd;
    y[q + 3 * stride] = kTwiddled ? twiddled<kInverse>(three, w3) : three;
  }
}

// Transforms `values`, with no scaling. Each array has room for one more value, which `gather`
// and `scatter` use for padding.
class Fft {
 public:
  Fft(const FftPlan& plan, Scratch& scratch)
      : values(scratch.take<Complex>(plan.size + 1)),
        plan_(plan),
        other_(scratch.take<Complex>(plan.size + 1)) {}

  void clear() { clear_all(values, plan_.size); }
  void forward() { run<false>(values); }
  void forward(const Complex* input) { run<false>(input); }
  void backward() { run<true>(values); }

  Complex* values;

 private:
  template <bool kInverse>
  HWY_NOINLINE void run(const Complex* x) {
    const Single* twiddles = plan_.twiddles.data();
    size_t stride = 1;
    for (const size_t radix : plan_.radices) {
      const size_t apart = plan_.size / radix;
      Complex* y = other_;
      if (radix == 4) {
        butterflies<kInverse, false>(x, apart, y, stride, twiddles, 0);
        for (size_t p = stride; p < apart; p += stride) {
          butterflies<kInverse, true>(x + p, apart, y + 4 * p, stride, twiddles, p);
        }
      } else if (radix == 2 && stride == apart) {
        for (size_t q = 0; q < apart; ++q) {
          y[q] = x[q] + x[q + apart];
          y[q + apart] = x[q] - x[q + apart];
        }
      } else {
        any_radix<kInverse>(x, y, radix, stride);
      }
      std::swap(values, other_);
      x = values;
      stride *= radix;
    }
    values[plan_.size] = nothing();
  }

  template <bool kInverse>
  void any_radix(const Complex* x, Complex* y, size_t radix, size_t stride) const {
    const size_t apart = plan_.size / radix;
    for (size_t p = 0; p < apart; p += stride) {
      for (size_t k = 0; k < radix; ++k) {
        for (size_t q = 0; q < stride; ++q) {
          Complex sum = x[p + q];
          for (size_t j = 1, turn = k; j < radix; ++j, turn = (turn + k) % radix) {
            Complex root = spread(plan_.twiddles[turn * apart]);
            sum = sum + twiddled<kInverse>(x[p + q + j * apart], root);
          }
          y[radix * p + k * stride + q] = twiddled<kInverse>(sum, spread(plan_.twiddles[k * p]));
        }
      }
    }
  }

  const FftPlan& plan_;
  Complex* other_;
};

// Up to kLanes columns of an array that has `blocks` rows of bins, `stride` apart.
struct Columns {
  Columns(size_t blocks, size_t stride) : blocks(blocks), stride(stride) {}
  // Those from `first` on, of `available`.
  Columns(size_t blocks, size_t stride, size_t first, size_t available) : Columns(blocks, stride) {
    while (count < kLanes && first + count < available) add(first + count);
  }
  void add(size_t offset) { offsets[count++] = offset; }

  size_t blocks, stride, count = 0, offsets[kLanes] = {};
};

// Lane l of out[places[k]] becomes bin k of column l, or zero beyond the columns.
HWY_MAYBE_UNUSED static HWY_NOINLINE void gather(const Complex* array, const Columns& from,
                                                 const int32_t* places, Complex* out) {
  for (size_t b = 0; b < from.blocks; ++b, array += from.stride, places += kLanes) {
    for (size_t part = 0; part < 2; ++part) {
      V square[kLanes];
#pragma GCC unroll 16
      for (size_t l = 0; l < kLanes; ++l) {
        square[l] = l < from.count ? parts(array + from.offsets[l])[part] : zero();
      }
      transpose(square);
#pragma GCC unroll 16
      for (size_t l = 0; l < kLanes; ++l) parts(out + places[l])[part] = square[l];
    }
  }
}

HWY_MAYBE_UNUSED static HWY_NOINLINE void scatter(const Complex* in, const int32_t* places,
                                                  const Columns& to, Complex* array) {
  for (size_t b = 0; b < to.blocks; ++b, array += to.stride, places += kLanes) {
    for (size_t part = 0; part < 2; ++part) {
      V square[kLanes];
#pragma GCC unroll 16
      for (size_t l = 0; l < kLanes; ++l) square[l] = parts(in + places[l])[part];
      transpose(square);
#pragma GCC unroll 16
      for (size_t l = 0; l < kLanes; ++l) {
        if (l < to.count) parts(array + to.offsets[l])[part] = square[l];
      }
    }
  }
}

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
