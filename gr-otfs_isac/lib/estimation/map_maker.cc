// Correlates, transforms, and scales the map to decibels over the noise.

#include "map_maker.h"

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
    for (size_t doppler = 0; doppler < energies.dopplers; ++doppler) {
        for (size_t delay = 0; delay < energies.delays; ++delay) {
            result.level_db.push_back(
                10 * std::log10(std::fmax(energies.at(delay, doppler) / noise, 1e-10F)));
        }
    }
    return result;
}

} // namespace gr::otfs_isac::dsp
