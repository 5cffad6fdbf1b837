// SPDX-License-Identifier: GPL-3.0-or-later
// Treats denormal numbers as zero for a while. Many x86 processors take a hundred cycles for each,
// and a converged residual is full of them.

#pragma once

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace lcgnet {

class FlushDenormals {
 public:
#ifdef __SSE2__
  FlushDenormals() { _mm_setcsr(saved_ | kFlushInputsAndResults); }
  ~FlushDenormals() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kFlushInputsAndResults = 0x8040;
  const unsigned saved_ = _mm_getcsr();
#else
  ~FlushDenormals() {}  // Not trivial, so that an instance does not count as unused.
#endif
};

}  // namespace lcgnet
