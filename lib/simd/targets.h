// SPDX-License-Identifier: GPL-3.0-or-later
// Which instruction sets the kernels are compiled for, and the dispatch among them. Include this
// before any Highway header.

#pragma once

// The second bit is NEON without AES, which later Highway releases have.
#define LCGNET_NEON (HWY_NEON | (HWY_NEON << 1))

// CMakeLists.txt gives LCGNET_TARGETS. Highway always needs a portable target beside them.
#define HWY_DISABLED_TARGETS (~(LCGNET_TARGETS | HWY_EMU128 | HWY_SCALAR))

// Keep the portable target also where the compiler's baseline is better, so that it can be tested.
#define HWY_COMPILE_ALL_ATTAINABLE

// Highway avoids its emulated vectors with GCC before 14. With GCC 14 they also lose a singular
// channel's flag in nr/equalisation.cc, so with any GCC the portable path has one lane.
#if defined(__GNUC__) && !defined(__clang__)
#define HWY_BROKEN_EMU128 1
#endif

#include "hwy/targets.h"

namespace lcgnet {

// The Highway target in use.
int64_t simd_target();

// Its place in a table from HWY_EXPORT. Highway's own choice is global, and would also change the
// path of every other library in the process that uses it.
inline size_t dispatch_index() {
  hwy::ChosenTarget chosen;
  chosen.Update(simd_target());
  return chosen.GetIndex();
}

}  // namespace lcgnet

#if (HWY_TARGETS & (HWY_TARGETS - 1)) == 0
#define LCGNET_DISPATCH(function) HWY_STATIC_DISPATCH(function)
#else
#define LCGNET_DISPATCH(function) HWY_DISPATCH_TABLE(function)[dispatch_index()]
#endif
