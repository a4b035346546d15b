#include "ambiguity_search.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// An echo just outside the region must be seen, or its sidelobes inside would pass for paths.
constexpr long margin_lags = 4;
constexpr double margin_doppler_bins = 1;

/// Fills `out` with `count` samples from `first` on, and zeros wherever there are none.
void copy_window(samples& out, const samples& signal, long first, size_t count)
{
    std::fill(out.begin(), out.end(), 0);
    const long begin = std::max(first, 0L);
    const long end = std::min(first + static_cast<long>(count), static_cast<long>(signal.size()));
    if (begin < end) {
        std::copy(signal.begin() + begin, signal.begin() + end, out.begin() + (begin - first));
    }
}

struct vertex {
    double offset_cells = 0;
    double gain = 1;
};

/// The top of the parabola through the amplitudes of a maximum and its two neighbours.
vertex interpolate(const float* energy, size_t stride)
{
    const double before = std::sqrt(*(energy - stride) / *energy);
    const double after = std::sqrt(energy[stride] / *energy);
    const double offset = (after - before) / std::max(2 * (2 - before - after), 1e-9);
    return { offset, std::pow(1 + (after - before) * offset / 4, 2) };
}

bool is_maximum(const ambiguity_map& map, size_t row, size_t column)
{
    const float here = map.energy[row * map.delays + column];
    for (size_t r = row > 0 ? row - 1 : 0; r < std::min(row + 2, map.dopplers); ++r) {
        for (size_t c = column > 0 ? column - 1 : 0; c < std::min(column + 2, map.delays); ++c) {
            if (map.energy[r * map.delays + c] > here) {
                return false;
            }
        }
    }
    return true;
}

} // namespace

std::vector<peak> ambiguity_map::peaks(double min_energy) const
{
    constexpr double worst_straddle = 0.65;
    const auto floor = static_cast<float>(min_energy * worst_straddle);
    std::vector<peak> found;
    for (size_t cell = 0; cell < energy.size(); ++cell) {
        if (energy[cell] <= floor || !is_maximum(*this, cell / delays, cell % delays)) {
            continue;
        }
        const size_t row = cell / delays;
        const size_t column = cell % delays;
        const auto across = column > 0 && column + 1 < delays ? interpolate(&energy[cell], 1) : vertex{};
        const auto down = row > 0 && row + 1 < dopplers ? interpolate(&energy[cell], delays) : vertex{};
        const peak top{
            { first.delay_samples + step.delay_samples * (static_cast<double>(column) + across.offset_cells),
              first.doppler_cycles + step.doppler_cycles * (static_cast<double>(row) + down.offset_cells) },
            energy[cell] * across.gain * down.gain
        };
        if (top.energy > min_energy) {
            found.push_back(top);
        }
    }
    std::stable_sort(found.begin(), found.end(),
                     [](const peak& a, const peak& b) { return a.energy > b.energy; });
    return found;
}

ambiguity_search::blocking ambiguity_search::choose_blocking(size_t burst_samples,
                                                             const search_region& region)
{
    constexpr double max_cycles_in_block = 0.15;
    constexpr double min_blocks = 6;
    blocking sizes{};
    sizes.first_lag = std::lround(region.min_delay_samples) - margin_lags;
    sizes.lags = std::lround(region.max_delay_samples) + margin_lags - sizes.first_lag + 1;
    const auto length = static_cast<double>(burst_samples);
    const double longest = std::max(
        1.0, std::min(max_cycles_in_block / region.max_doppler_cycles, length / min_blocks));
    sizes.blocks = static_cast<size_t>(std::ceil(length / longest));
    sizes.block_samples = (burst_samples + sizes.blocks - 1) / sizes.blocks;
    sizes.block_transform = fast_length(sizes.block_samples + sizes.lags);
    sizes.doppler_transform = fast_length(5 * sizes.blocks / 2);
    return sizes;
}

ambiguity_search::ambiguity_search(size_t burst_samples, const search_region& region)
    : d_sizes(choose_blocking(burst_samples, region)),
      d_forward(d_sizes.block_transform, direction::forward),
      d_inverse(d_sizes.block_transform, direction::inverse),
      d_across_blocks(d_sizes.doppler_transform, direction::forward, 2 * d_sizes.lags),
      d_reference_spectra(d_sizes.blocks, samples(d_sizes.block_transform)),
      d_half_sample_advance(d_sizes.block_transform, 1),
      d_time(d_sizes.block_transform),
      d_spectrum(d_sizes.block_transform),
      d_correlations(d_sizes.doppler_transform * 2 * d_sizes.lags),
      d_transformed(d_correlations.size())
{
    delay_spectrum(d_half_sample_advance.data(), d_half_sample_advance.data(),
                   d_sizes.block_transform, -0.5);
    const double step_cycles =
        1 / static_cast<double>(d_sizes.doppler_transform * d_sizes.block_samples);
    const double reach_cycles =
        region.max_doppler_cycles + margin_doppler_bins / static_cast<double>(burst_samples);
    const size_t each_side = std::min(static_cast<size_t>(std::ceil(reach_cycles / step_cycles)),
                                      (d_sizes.doppler_transform - 1) / 2);
    d_map.first = { static_cast<double>(d_sizes.first_lag),
                    -static_cast<double>(each_side) * step_cycles };
    d_map.step = { 0.5, step_cycles };
    d_map.delays = 2 * d_sizes.lags;
    d_map.dopplers = 2 * each_side + 1;
    d_map.energy.resize(d_map.delays * d_map.dopplers);
}

void ambiguity_search::set_reference(const samples& reference)
{
    const auto scale = static_cast<float>(
        1 / (std::sqrt(energy(reference.data(), reference.size())) *
             static_cast<double>(d_sizes.block_transform)));
    for (size_t block = 0; block < d_sizes.blocks; ++block) {
        copy_window(d_time, reference, static_cast<long>(block * d_sizes.block_samples),
                    d_sizes.block_samples);
        auto* parts = reinterpret_cast<float*>(d_time.data());
        volk_32f_s32f_multiply_32f(parts, parts, scale, 2 * d_sizes.block_samples);
        d_forward(d_time.data(), d_reference_spectra[block].data());
    }
}

void ambiguity_search::correlate_blocks(const samples& signal)
{
    const size_t length = d_sizes.block_transform;
    for (size_t block = 0; block < d_sizes.blocks; ++block) {
        sample* row = &d_correlations[block * 2 * d_sizes.lags];
        copy_window(d_time, signal,
                    static_cast<long>(block * d_sizes.block_samples) + d_sizes.first_lag, length);
        d_forward(d_time.data(), d_spectrum.data());
        volk_32fc_x2_multiply_conjugate_32fc(d_spectrum.data(), d_spectrum.data(),
                                             d_reference_spectra[block].data(), length);
        d_inverse(d_spectrum.data(), d_time.data());
        std::copy_n(d_time.begin(), d_sizes.lags, row);
        volk_32fc_x2_multiply_32fc(d_spectrum.data(), d_spectrum.data(),
                                   d_half_sample_advance.data(), length);
        d_inverse(d_spectrum.data(), d_time.data());
        std::copy_n(d_time.begin(), d_sizes.lags, row + d_sizes.lags);
    }
}

void ambiguity_search::add_to_map()
{
    const size_t rows = d_sizes.doppler_transform;
    for (size_t doppler = 0; doppler < d_map.dopplers; ++doppler) {
        const sample* whole =
            &d_transformed[(doppler + rows - d_map.dopplers / 2) % rows * d_map.delays];
        const sample* half = whole + d_sizes.lags;
        float* out = &d_map.energy[doppler * d_map.delays];
        for (size_t lag = 0; lag < d_sizes.lags; ++lag) {
            out[2 * lag] += std::norm(whole[lag]);
            out[2 * lag + 1] += std::norm(half[lag]);
        }
    }
}

const ambiguity_map& ambiguity_search::operator()(const antenna_samples& signals)
{
    std::fill(d_map.energy.begin(), d_map.energy.end(), 0);
    for (const auto& signal : signals) {
        correlate_blocks(signal);
        d_across_blocks(d_correlations.data(), d_transformed.data());
        add_to_map();
    }
    return d_map;
}

} // namespace gr::otfs_isac::dsp
