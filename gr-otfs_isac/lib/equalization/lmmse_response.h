// What the LMMSE filter W = (H^H H + mu)^-1 H^H does, from the eigenvalues g of H^H H.
//
// OTFS spreads each symbol over all of time and frequency, so all symbols of a frame share the
// averages over g.

#pragma once

#include <algorithm>
#include <vector>

namespace gr::otfs_isac::dsp {

struct lmmse_response {
    double gain = 0;         ///< of a symbol: the mean of g / (g + mu)
    double interference = 0; ///< from other symbols of unit power: the variance of g / (g + mu)
    double noise_gain = 0;   ///< the mean of g / (g + mu)^2

    lmmse_response(const std::vector<float>& eigenvalues, double mu)
    {
        double sum = 0;
        double squares = 0;
        double noise = 0;
#pragma omp simd reduction(+ : sum, squares, noise)
        for (size_t index = 0; index < eigenvalues.size(); ++index) {
            const double scale = 1 / (eigenvalues[index] + mu);
            const double share = eigenvalues[index] * scale;
            sum += share;
            squares += share * share;
            noise += share * scale;
        }
        const auto count = static_cast<double>(eigenvalues.size());
        gain = std::max(sum / count, 1e-12);
        interference = std::max(squares / count - gain * gain, 0.0);
        noise_gain = noise / count;
    }

    /// The spectral flatness of the estimate's error, mu / (g + mu): its squared mean over its mean
    /// square. It is 1 for a white error, and small where a few deep fades hold all of it.
    double error_flatness() const
    {
        const double squared_mean = (1 - gain) * (1 - gain);
        return interference > 0 ? squared_mean / (squared_mean + interference) : 1;
    }
};

} // namespace gr::otfs_isac::dsp
