// SPDX-License-Identifier: GPL-3.0-or-later
// Random channels and noise. Every path gives the same bits as gaussian.py and channels/fading.py.

// A fused multiply-add rounds differently, and not every processor has one.
#if defined(__clang__)
#pragma clang fp contract(off)
#elif defined(__GNUC__)
#pragma GCC optimize("fp-contract=off")
#endif

#include <pybind11/complex.h>

#include <algorithm>

#include "arrays.h"
#include "constants/gaussian_noise.h"
#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channels/gaussian.cc"
#include "hwy/foreach_target.h"

#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace gaussian_noise;

constexpr hn::ScalableTag<uint32_t> du;
constexpr hn::ScalableTag<int32_t> di;
constexpr hn::ScalableTag<float> df;
using Words = hn::Vec<decltype(du)>;
using Floats = hn::Vec<decltype(df)>;

// A counter gives four words, and those give two samples.
constexpr size_t kTileCounters = 64, kTileSamples = 2 * kTileCounters;

HWY_INLINE Words word(uint32_t value) { return hn::Set(du, value); }
HWY_INLINE Floats number(float value) { return hn::Set(df, value); }
HWY_INLINE Floats to_float(Words words) { return hn::ConvertTo(df, hn::BitCast(di, words)); }

template <int kLeft>
HWY_INLINE void mix(Words& a, Words& b) {
  a = a + b;
  b = hn::Xor(hn::RotateRight<32 - kLeft>(b), a);
}

template <int kTurn>
HWY_INLINE void add_key(const uint32_t* key, Words* x) {
  x[0] = x[0] + word(key[kTurn % 5]);
  x[1] = x[1] + word(key[(kTurn + 1) % 5]);
  x[2] = x[2] + word(key[(kTurn + 2) % 5]);
  x[3] = x[3] + word(key[(kTurn + 3) % 5] + kTurn);
}

// Threefry-4x32, from round kRound on. `key` has the parity word appended.
template <size_t kRound = 0>
HWY_INLINE void threefry(const uint32_t* key, Words* x) {
  if constexpr (kRound % 4 == 0) add_key<kRound / 4>(key, x);
  mix<kRotations[kRound % 8][0]>(x[0], x[kRound % 2 ? 3 : 1]);
  mix<kRotations[kRound % 8][1]>(x[2], x[kRound % 2 ? 1 : 3]);
  if constexpr (kRound + 1 < kRounds) threefry<kRound + 1>(key, x);
}

template <size_t kCount>
HWY_INLINE Floats polynomial(Floats x, const float (&coefficients)[kCount]) {
  Floats total = number(coefficients[0]);
#pragma GCC unroll 8
  for (size_t i = 1; i < kCount; ++i) total = total * x + number(coefficients[i]);
  return total;
}

// −ln u, for a uniform u made of 31 bits of `a` and the low 8 bits of `b`.
HWY_INLINE Floats exponential(Words a, Words b) {
  const Floats fraction = (to_float(hn::And(b, word(0xff))) + number(0.5f)) * number(0x1p-8f);
  const Floats u = (to_float(hn::ShiftRight<1>(a)) + fraction) * number(0x1p-31f);
  const auto bits = hn::BitCast(di, u);
  const auto exponent = hn::ShiftRight<23>(bits - hn::Set(di, kSqrtHalfBits));
  const Floats mantissa = hn::BitCast(df, bits - hn::ShiftLeft<23>(exponent));
  const Floats t = (number(1) - mantissa) / (number(1) + mantissa);
  return t * polynomial(t * t, kLogSeries) - hn::ConvertTo(df, exponent) * number(kLn2);
}

// The top 22 bits of `b` give an angle in the first quadrant, and the next two give the signs.
HWY_INLINE void rotate(Floats radius, Words b, Floats& re, Floats& im) {
  const Floats x = (to_float(hn::ShiftRight<10>(b)) - number(0x1p21f - 0.5f)) * number(kAngleStep);
  const Floats xx = x * x;
  const Floats sine = polynomial(xx, kSineSeries) * x, cosine = polynomial(xx, kCosineSeries);
  const Words sign = word(0x80000000);
  re = hn::Xor(radius * (cosine - sine), hn::BitCast(df, hn::And(hn::ShiftLeft<22>(b), sign)));
  im = hn::Xor(radius * (cosine + sine), hn::BitCast(df, hn::And(hn::ShiftLeft<23>(b), sign)));
}

// Each step has a loop of its own, so that its long chains of operations overlap.
void fill_tile(const uint32_t* key, uint64_t tile, float scale, float* out) {
  HWY_ALIGN uint32_t words[4][kTileCounters];
  HWY_ALIGN float radii[2][kTileCounters];
  const uint64_t first = tile * kTileCounters;
  const size_t lanes = hn::Lanes(du);
  for (size_t i = 0; i < kTileCounters; i += lanes) {
    Words x[4] = {hn::Iota(du, 0) + word(static_cast<uint32_t>(first + i)),
                  word(static_cast<uint32_t>(first >> 32)), word(0), word(0)};
    threefry(key, x);
    for (size_t j = 0; j < 4; ++j) hn::Store(x[j], du, words[j] + i);
  }
  for (size_t j = 0; j < 2; ++j) {
    for (size_t i = 0; i < kTileCounters; i += lanes) {
      const Words a = hn::Load(du, words[2 * j] + i), b = hn::Load(du, words[2 * j + 1] + i);
      hn::Store(exponential(a, b), df, radii[j] + i);
    }
  }
  for (size_t i = 0; i < kTileCounters; i += lanes) {
    Floats re[2], im[2];
    for (size_t j = 0; j < 2; ++j) {
      const Floats radius = hn::Sqrt(hn::Load(df, radii[j] + i)) * number(scale);
      rotate(radius, hn::Load(du, words[2 * j + 1] + i), re[j], im[j]);
    }
    hn::StoreInterleaved4(re[0], im[0], re[1], im[1], df, out + 4 * i);
  }
}

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {

HWY_EXPORT(fill_tile);

namespace {

// Samples `position` onwards of the stream with this key. Each part's deviation is `scale`.
void gaussian(const py::array& given_key, uint64_t position, float scale, const py::array& given) {
  constexpr size_t kTile = HWY_STATIC_DISPATCH(kTileSamples);
  const uint32_t* key = input<uint32_t>(given_key, 5);
  size_t left = given.size();
  Sample* out = output<Sample>(given, left);
  const auto fill = LCGNET_DISPATCH(fill_tile);
  const py::gil_scoped_release release;
  while (left) {
    const size_t skip = position % kTile, count = std::min(left, kTile - skip);
    if (count == kTile) {
      fill(key, position / kTile, scale, floats(out));
    } else {
      Sample whole[kTile];
      fill(key, position / kTile, scale, floats(whole));
      std::copy_n(whole + skip, count, out);
    }
    position += count;
    out += count;
    left -= count;
  }
}

// x[i] = fresh x[i] + kept x[i − 1] along one axis of each matrix, in place.
void autoregress(const py::array& given, bool along_rows, Sample kept, float fresh) {
  if (given.ndim() != 3) throw py::value_error("the matrices need three axes");
  const size_t count = given.shape(0), rows = given.shape(1), columns = given.shape(2);
  float* matrix = floats(output<Sample>(given, count * rows * columns));
  const size_t steps = along_rows ? columns : rows, step = along_rows ? 2 : 2 * columns;
  const size_t chains = along_rows ? rows : columns, chain = along_rows ? 2 * columns : 2;
  const float re = kept.real(), im = kept.imag();
  const py::gil_scoped_release release;
  for (size_t m = 0; m < count; ++m, matrix += 2 * rows * columns) {
    for (size_t i = 1; i < steps; ++i) {
      for (size_t j = 0; j < chains; ++j) {
        float* x = matrix + i * step + j * chain;
        const float last_re = (x - step)[0], last_im = (x - step)[1];
        x[0] = fresh * x[0] + (re * last_re - im * last_im);
        x[1] = fresh * x[1] + (re * last_im + im * last_re);
      }
    }
  }
}

}  // namespace

void bind_channels(py::module_& module) {
  module.def("gaussian", &gaussian);
  module.def("autoregress", &autoregress);
}

}  // namespace lcgnet
#endif
