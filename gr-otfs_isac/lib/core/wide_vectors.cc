// Asks the processor, which a setting of the environment can overrule.

#include "wide_vectors.h"

#include "require.h"

#include <cstdlib>
#include <string>

namespace gr::otfs_isac::dsp {

namespace {

size_t processor_lanes()
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") ? 16 : 8;
    }
#endif
    return 4;
}

} // namespace

size_t widest_lanes()
{
    const char* const set = std::getenv("OTFS_ISAC_VECTOR_BITS");
    const std::string bits = set != nullptr && *set != 0 ? set : "512";
    require(bits == "128" || bits == "256" || bits == "512", "OTFS_ISAC_VECTOR_BITS", bits,
            "128, 256 or 512");
    return std::min(processor_lanes(), std::stoul(bits) / 32);
}

} // namespace gr::otfs_isac::dsp
