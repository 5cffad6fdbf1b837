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

template <bool kInverse>
HWY_INLINE void butterfly(Complex a, Complex b, Complex c, Complex d, Complex (&out)[4]) {
  Complex even = a + c, odd = b + d, near = a - c, far = kInverse ? d - b : b - d;
  out[0] = even + odd;
  out[1] = {near.re + far.im, near.im - far.re};
  out[2] = even - odd;
  out[3] = {near.re - far.im, near.im + far.re};
}

// With a `filter`, the input is first multiplied by it.
template <bool kInverse, bool kTwiddled, bool kFiltered = false>
HWY_INLINE void butterflies(const Complex* HWY_RESTRICT x, size_t apart, Complex* HWY_RESTRICT y,
                            size_t stride, const Single* twiddles, size_t index,
                            const Single* filter = nullptr) {
  Complex w1 = spread(twiddles[index]), w2 = spread(twiddles[2 * index]);
  Complex w3 = spread(twiddles[3 * index]);
  for (size_t q = 0; q < stride; ++q) {
    Complex out[4];
    if constexpr (kFiltered) {
      butterfly<kInverse>(mul(x[q], spread(filter[q])),
                          mul(x[q + apart], spread(filter[q + apart])),
                          mul(x[q + 2 * apart], spread(filter[q + 2 * apart])),
                          mul(x[q + 3 * apart], spread(filter[q + 3 * apart])), out);
    } else {
      butterfly<kInverse>(x[q], x[q + apart], x[q + 2 * apart], x[q + 3 * apart], out);
    }
    y[q] = spread(out[0]);
    y[q + stride] = kTwiddled ? twiddled<kInverse>(out[1], w1) : spread(out[1]);
    y[q + 2 * stride] = kTwiddled ? twiddled<kInverse>(out[2], w2) : spread(out[2]);
    y[q + 3 * stride] = kTwiddled ? twiddled<kInverse>(out[3], w3) : spread(out[3]);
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

  // Adds the power of the inverse transform of spectrum × filter to `sums`, for a size that is a
  // power of two and at least 16. The product and the power join the first and the last pass.
  HWY_NOINLINE void add_filtered_power(const Complex* spectrum, const Single* filter,
                                       V* HWY_RESTRICT sums) {
    const size_t quarter = plan_.size / 4, half = 2 * quarter;
    for (size_t p = 0; p < quarter; ++p) {
      butterflies<true, true, true>(spectrum + p, quarter, values + 4 * p, 1, plan_.twiddles.data(),
                                    p, filter + p);
    }
    run<true>(values, 1, 1);
    const Complex* x = values;
    for (size_t q = 0; plan_.radices.back() == 2 && q < half; ++q) {
      add_power(sums[q], x[q] + x[q + half]);
      add_power(sums[q + half], x[q] - x[q + half]);
    }
    for (size_t q = 0; plan_.radices.back() == 4 && q < quarter; ++q) {
      Complex out[4];
      butterfly<true>(x[q], x[q + quarter], x[q + half], x[q + half + quarter], out);
#pragma GCC unroll 4
      for (size_t i = 0; i < 4; ++i) add_power(sums[q + i * quarter], out[i]);
    }
  }

  Complex* values;

 private:
  // All passes but the first `done` and the last `left`.
  template <bool kInverse>
  HWY_NOINLINE void run(const Complex* x, size_t done = 0, size_t left = 0) {
    const Single* twiddles = plan_.twiddles.data();
    size_t stride = done ? plan_.radices[0] : 1;
    for (size_t pass = done; pass + left < plan_.radices.size(); ++pass) {
      const size_t radix = plan_.radices[pass],
                   apart = radix == 4 ? plan_.size / 4 : plan_.size / radix;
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
