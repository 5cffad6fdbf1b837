// The instruction sets that both this build and this processor have.

#pragma once

#include <string>
#include <vector>

namespace lcgnet {

std::vector<std::string> simd_paths();  // Fastest first.
std::string simd_path();
void use_simd_path(const std::string& name);

}  // namespace lcgnet
