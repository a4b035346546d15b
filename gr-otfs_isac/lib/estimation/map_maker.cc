// Correlates, transforms, and scales the map to decibels over the noise.

#include "map_maker.h"

#include <volk/volk.h>

namespace gr::otfs_isac::dsp {

map_maker::map_maker(size_t burst_samples, const search_region& region, double sample_rate_hz)
    : d_sample_rate_hz(sample_rate_hz),
      d_correlator({ burst_samples, region, batch_layout::pieces }),
      d_search(d_correlator.sizes(), region)
{
}

delay_doppler_map map_maker::operator()(const observation& seen, const antenna_samples& signals,
                                        double noise_power)
{
    d_correlator.correlate(seen, signals, {});
    const auto& energies = d_search(d_correlator.correlations());
    delay_doppler_map result{ energies.first.delay_samples / d_sample_rate_hz,
                              energies.step.delay_samples / d_sample_rate_hz,
                              energies.first.doppler_cycles * d_sample_rate_hz,
                              energies.step.doppler_cycles * d_sample_rate_hz,
                              energies.delays,
                              energies.dopplers,
                              {} };
    const auto noise = static_cast<float>(noise_power * static_cast<double>(signals.size()));
    auto& levels = result.level_db;
    levels.resize(energies.dopplers * energies.delays);
    constexpr float lowest = 1e-10F;
    for (size_t doppler = 0; doppler < energies.dopplers; ++doppler) {
        const float* row = &energies.energy[doppler * energies.stride];
        std::transform(
            row, row + energies.delays, &levels[doppler * energies.delays],
            [=](float energy) { return energy / noise > lowest ? energy / noise : lowest; });
    }
    constexpr float db_per_octave = 3.01029996F;
    volk_32f_log2_32f(levels.data(), levels.data(), levels.size());
    volk_32f_s32f_multiply_32f(levels.data(), levels.data(), db_per_octave, levels.size());
    return result;
}

} // namespace gr::otfs_isac::dsp
