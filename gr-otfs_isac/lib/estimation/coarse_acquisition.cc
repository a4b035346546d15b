// Searches a part of the burst once, and keeps the paths that it places well enough for the whole.

#include "coarse_acquisition.h"

namespace gr::otfs_isac::dsp {

namespace {

// Choices that trade only time: the search of the whole burst refines or drops every path. At
// that energy, a fifth of the burst gives the Doppler shift to 0.2 bins of the whole.
constexpr size_t parts_of_burst = 5;
constexpr double min_energy = 100;            // over the noise
constexpr double max_doppler_std_bins = 0.15; // of the whole burst

/// Counts the gains' time from so many samples later.
void move_start(fitted_path& one, double samples_later, double scale)
{
    for (auto& gain : one.gains) {
        gain *= scale * phasor(one.at.doppler_cycles * samples_later);
    }
}

} // namespace

bool coarse_acquisition::pays(size_t burst_samples, const search_region& region)
{
    return static_cast<double>(burst_samples) >= std::max(32768.0, 100 * region.max_delay_samples);
}

coarse_acquisition::coarse_acquisition(size_t burst_samples, size_t max_window,
                                       const search_region& region, size_t antennas,
                                       size_t max_paths)
    : d_samples(burst_samples / parts_of_burst),
      d_first((burst_samples - d_samples) / 2),
      d_max_paths(max_paths),
      d_search(d_samples, d_samples + max_window - burst_samples, region,
               min_energy + 2 * static_cast<double>(antennas), max_paths, 1)
{
    d_part.reference.resize(d_samples);
    d_part.received.assign(antennas, samples(d_samples + max_window - burst_samples));
}

search_input coarse_acquisition::part() const
{
    search_input input;
    input.signals = &d_part;
    return input;
}

/// Subtracts the paths from the part, and returns the amplitude that is left.
double coarse_acquisition::take_out(fitted_paths known)
{
    for (auto& one : known.paths) {
        move_start(one, static_cast<double>(d_first), 1);
    }
    known.noise_power *= 4; // only strong echoes are sought, so a rougher subtraction will do
    auto left = d_search.residual(part(), known);
    // The edges hold echoes of the neighbouring parts.
    const size_t edge = d_part.window() - d_samples;
    for (auto& signal : left) {
        set_zero(signal.data(), edge);
        set_zero(&signal[d_samples], edge);
    }
    d_part.set_received(left);
    return d_part.received_scale;
}

fitted_paths coarse_acquisition::operator()(const observation& seen, const fitted_paths& known,
                                            const std::vector<expected_path>& expected,
                                            search_scope scope)
{
    copy_window(d_part.reference, seen.reference, static_cast<long>(d_first), d_samples);
    d_part.reference_energy = energy(d_part.reference.data(), d_samples);
    if (std::abs(parts_of_burst * d_part.reference_energy / seen.reference_energy - 1) > 0.3) {
        return known; // the part does not stand for the whole
    }
    for (size_t antenna = 0; antenna < seen.received.size(); ++antenna) {
        copy_window(d_part.received[antenna], seen.received[antenna], static_cast<long>(d_first),
                    d_part.window());
    }
    const double scale = known.paths.empty() ? 1 : take_out(known);
    if (scale == 0) {
        return known;
    }
    auto found = d_search(part(), {}, expected,
                          scope == search_scope::everywhere ? scope : search_scope::expected_once);
    fitted_paths result{ known.paths, known.paths.empty() ? found.noise_power : known.noise_power };
    for (auto& one : found.paths) {
        const bool is_new =
            std::none_of(known.paths.begin(), known.paths.end(), [&](const echo& other) {
                return distance_bins(other.at, one.at, d_samples) < 0.5;
            });
        if (is_new &&
            std::sqrt(one.covariance[3]) * static_cast<double>(seen.reference.size()) <
                max_doppler_std_bins &&
            result.paths.size() < d_max_paths) {
            move_start(one, -static_cast<double>(d_first), scale);
            result.paths.push_back(one);
        }
    }
    return result;
}

} // namespace gr::otfs_isac::dsp
