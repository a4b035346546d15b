// Searches the periodogram at two points to a bin, and refines the highest by Brent's method.

#include "periodogram.h"

#include "core/detection.h"

namespace gr::otfs_isac::dsp {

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
    std::pair<double, double> best;
    for (long step = -reach; step <= reach; ++step) {
        const double cycles = static_cast<double>(step) * step_cycles;
        best = std::max(best, { height(cycles), cycles });
    }
    return highest_near(height, best.second, step_cycles / 4);
}

} // namespace gr::otfs_isac::dsp
