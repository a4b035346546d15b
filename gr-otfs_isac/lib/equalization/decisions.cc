// The equalizer's output: data symbols, log-likelihood ratios (LLRs), SNR and EVM.

#include "equalizer.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// Counted on the paper's channel and on EVA channels: docs/link.md has the resulting calibration.
// Beside the errors that its LLRs state, EP makes about this share more in small clusters. They
// are at most the second share of the errors that LMMSE makes.
constexpr double clustered_error_share = 0.3;
constexpr double max_uncorrected_share = 0.015;

/// Limits each LLR's size to the least limit plus LMMSE's LLR, where that agrees with it.
MULTIVERSIONED
void limit_by_linear(float* ratios, const float* linear, float least_limit, size_t count)
{
#pragma omp simd
    for (size_t bit = 0; bit < count; ++bit) {
        const float ratio = ratios[bit];
        const float limit = least_limit + std::max(ratio > 0 ? linear[bit] : -linear[bit], 0.0F);
        ratios[bit] = std::min(std::max(ratio, -limit), limit);
    }
}

} // namespace

/// A frame's data symbols among these grids. Without guard cells they need no copy.
const sample* equalizer::data_symbols(const samples& grids, size_t frame)
{
    const sample* grid = &grids[frame * d_cells];
    if (d_layout.guard_cells().empty()) {
        return grid;
    }
    std::transform(d_layout.data_cells().begin(), d_layout.data_cells().end(), d_scratch.begin(),
                   [grid](size_t cell) { return grid[cell]; });
    return d_scratch.data();
}

/// Wrong symbols can confirm one another, which EP's own LLRs know nothing of. So a bit is taken to
/// be wrong at least with the probability that LMMSE gave it, times the share of LMMSE's errors
/// that EP leaves: |LLR| <= -ln(share) + max(LMMSE's LLR for the same decision, 0).
void equalizer::limit_ratios(size_t frame, float* ratios)
{
    const auto& state = d_frames[frame];
    if (state.known || state.linear_posterior_variance == 0) {
        return;
    }
    const double share = state.is_trapped
                             ? 0.5
                             : std::min(clustered_error_share * state.posterior_variance /
                                            state.linear_posterior_variance,
                                        max_uncorrected_share);
    d_linear_ratios.resize(d_layout.data_bits());
    d_layout.constellation().log_likelihood_ratios(data_symbols(d_linear_symbols, frame),
                                                   state.linear_symbol_variance,
                                                   d_linear_ratios.data(), d_layout.data_symbols());
    limit_by_linear(ratios, d_linear_ratios.data(), static_cast<float>(-std::log(share)),
                    d_linear_ratios.size());
}

void equalizer::write_soft_decisions()
{
    const size_t per_frame = d_layout.data_symbols();
    auto& [symbols, bits, ratios, snr_db, evm, steps] = d_decided;
    if (d_noise_power == 0) { // nothing was equalized, so these are the last burst's
        set_zero(d_symbols.data(), d_symbols.size());
    }
    double gain = 0;
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        float* own_ratios = &ratios[frame * d_layout.data_bits()];
        const sample* own = data_symbols(d_symbols, frame);
        d_layout.constellation().log_likelihood_ratios(own, d_frames[frame].symbol_variance,
                                                       own_ratios, per_frame);
        std::copy_n(own, per_frame, &symbols[frame * per_frame]);
        limit_ratios(frame, own_ratios);
        gain += mean_gain(frame) * static_cast<double>(d_cells);
    }
    const auto values = static_cast<double>(d_antennas * d_solver.matrix().burst_samples());
    snr_db = 10 * std::log10(gain * (d_data_share + d_pilot_power) / (values * d_noise_power));
    evm = std::sqrt(std::min(mean_symbol_variance(), 1 / min_variance));
}

} // namespace gr::otfs_isac::dsp
