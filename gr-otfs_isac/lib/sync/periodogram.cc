// Searches the periodogram at two points to a bin, and refines the highest by Brent's method.

#include "periodogram.h"

#include "core/detection.h"
#include "core/multiversioned.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

/// At the frequencies from -reach to reach steps, in cycles per batch. Horner's rule runs for all
/// of them at once, on the vector units.
MULTIVERSIONED
std::vector<double> heights_at(const batch_sums& sums, double step_cycles, long reach)
{
    const size_t count = 2 * reach + 1;
    std::vector<double> cosines(count);
    std::vector<double> sines(count);
    const auto step = phasor(step_cycles);
    auto rotation = phasor(-step_cycles * static_cast<double>(reach));
    for (size_t at = 0; at < count; ++at, rotation *= step) {
        cosines[at] = rotation.real();
        sines[at] = rotation.imag();
    }
    std::vector<double> heights(count);
    for (const auto& batches : sums) {
        std::vector<double> real(count);
        std::vector<double> imaginary(count);
        for (const auto value : batches) {
#pragma omp simd
            for (size_t at = 0; at < count; ++at) {
                const double before = real[at];
                real[at] = before * cosines[at] - imaginary[at] * sines[at] + value.real();
                imaginary[at] = before * sines[at] + imaginary[at] * cosines[at] + value.imag();
            }
        }
        for (size_t at = 0; at < count; ++at) {
            heights[at] += real[at] * real[at] + imaginary[at] * imaginary[at];
        }
    }
    return heights;
}

} // namespace

double periodogram_peak(const batch_sums& sums, size_t batch_samples, double reach_cycles)
{
    const auto height = [&](double cycles) {
        const auto step = phasor(cycles * static_cast<double>(batch_samples));
        double total = 0;
        for (const auto& batches : sums) {
            std::complex<double> sum = 0;
            for (const auto value : batches) {
                sum = sum * step + value;
            }
            total += std::norm(sum);
        }
        return total;
    };
    const double step_cycles = 0.5 / static_cast<double>(sums.front().size() * batch_samples);
    const long reach = std::lround(reach_cycles / step_cycles);
    const auto heights = heights_at(sums, step_cycles * static_cast<double>(batch_samples), reach);
    const long best = std::max_element(heights.begin(), heights.end()) - heights.begin() - reach;
    return highest_near(height, static_cast<double>(best) * step_cycles, step_cycles / 4);
}

} // namespace gr::otfs_isac::dsp
