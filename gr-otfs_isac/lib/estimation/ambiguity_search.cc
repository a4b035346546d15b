// Computes the map a few columns at a time, and finds its local maxima.
//
// Half of a padded transform's input would be zeros. So its even and its odd Doppler shifts come
// from two transforms of half the length, whose inputs are rotated apart.

#include "ambiguity_search.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// The map reaches one main lobe beyond the region, so that an echo at its edge has a whole peak.
constexpr double margin_doppler_bins = 1;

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

/// Writes two rotated copies of a row's part.
MULTIVERSIONED
void rotate_twice(sample* even, sample* odd, const sample* in, const sample* rotations,
                  size_t count)
{
    const sample first = rotations[0];
    const sample second = rotations[1];
    size_t n = 0;
    for (; n + 4 <= count; n += 4) {
        const lanes values = *as_lanes(parts(in + n));
        lanes turned = {};
        add_times_j(turned, values);
        *as_lanes(parts(even + n)) = first.real() * values + first.imag() * turned;
        *as_lanes(parts(odd + n)) = second.real() * values + second.imag() * turned;
    }
    for (; n < count; ++n) {
        even[n] = first * in[n];
        odd[n] = second * in[n];
    }
}

/// Interleaves the weighted energies of two transforms, and writes them or adds them to the sums.
/// Returns the highest sum. There must be a multiple of eight weights.
MULTIVERSIONED
float add_energies(float* sums, const sample* even, const sample* odd,
                   const std::vector<float>& weights, bool is_first)
{
    const lanes* weight = as_lanes(weights.data());
    lanes most = {};
    for (size_t n = 0, steps = weights.size() / 8; n < steps; ++n) {
        const lanes a = as_lanes(parts(even))[n];
        const lanes b = as_lanes(parts(odd))[n];
        const lanes one{ a[0], b[1], a[2], b[3], a[4], b[5], a[6], b[7] };
        const lanes other{ a[1], b[0], a[3], b[2], a[5], b[4], a[7], b[6] };
        lanes sum = (one * one + other * other) * weight[n];
        if (!is_first) {
            sum += as_lanes(sums)[n];
        }
        as_lanes(sums)[n] = sum;
        most = sum > most ? sum : most;
    }
    return std::max(std::max(std::max(most[0], most[1]), std::max(most[2], most[3])),
                    std::max(std::max(most[4], most[5]), std::max(most[6], most[7])));
}

/// At least as many. Across columns, FFTW is quick only on powers of two and short lengths.
size_t padded_rows(size_t rows)
{
    size_t length = 16;
    while (length < rows) {
        length *= 2;
    }
    return rows <= 10 ? fast_length(rows) : length;
}

size_t in_whole_vectors(size_t floats) { return (floats + 7) / 8 * 8; }

bool is_maximum(const ambiguity_map& map, size_t delay, size_t doppler)
{
    const float here = map.at(delay, doppler);
    for (size_t d = delay > 0 ? delay - 1 : 0; d < std::min(delay + 2, map.delays); ++d) {
        for (size_t f = doppler > 0 ? doppler - 1 : 0; f < std::min(doppler + 2, map.dopplers);
             ++f) {
            if (map.at(d, f) > here) {
                return false;
            }
        }
    }
    return true;
}

peak interpolated(const ambiguity_map& map, size_t delay, size_t doppler)
{
    const float* cell = &map.energy[delay * map.stride + doppler];
    const auto across =
        delay > 0 && delay + 1 < map.delays ? interpolate(cell, map.stride) : vertex{};
    const auto down = doppler > 0 && doppler + 1 < map.dopplers ? interpolate(cell, 1) : vertex{};
    return { { map.first.delay_samples +
                   map.step.delay_samples * (static_cast<double>(delay) + across.offset_cells),
               map.first.doppler_cycles +
                   map.step.doppler_cycles * (static_cast<double>(doppler) + down.offset_cells) },
             *cell * across.gain * down.gain };
}

} // namespace

std::vector<peak> ambiguity_map::peaks(double min_energy) const
{
    constexpr double worst_straddle = 0.65; // sinc(1/4)^4: a quarter of a bin off on both axes
    const auto floor = static_cast<float>(min_energy * worst_straddle);
    std::vector<peak> found;
    for (size_t delay = 0; delay < delays; ++delay) {
        if (!(highest[delay] > floor)) {
            continue;
        }
        for (size_t doppler = 0; doppler < dopplers; ++doppler) {
            if (at(delay, doppler) > floor && is_maximum(*this, delay, doppler)) {
                if (const peak top = interpolated(*this, delay, doppler); top.energy > min_energy) {
                    found.push_back(top);
                }
            }
        }
    }
    std::stable_sort(found.begin(), found.end(),
                     [](const peak& a, const peak& b) { return a.energy > b.energy; });
    return found;
}

ambiguity_search::ambiguity_search(const batching& sizes, const search_region& region)
    : d_length(padded_rows(sizes.rows())),
      d_tile_columns(std::max<size_t>(4, 64 / d_length * 12)),
      d_across_batches(fft::transposing(d_length, direction::forward, 2 * d_tile_columns)),
      d_padded(2 * d_length * d_tile_columns),
      d_transformed(d_padded.size() + 4) // the last vector of a column may reach beyond it
{
    const size_t shifts = 2 * d_length;
    const double step_cycles = 1 / static_cast<double>(shifts * sizes.row_samples());
    const double reach_cycles =
        region.max_doppler_cycles + margin_doppler_bins / static_cast<double>(sizes.burst_samples);
    const size_t each_side =
        std::min(static_cast<size_t>(std::ceil(reach_cycles / step_cycles)), d_length - 1);
    d_map.first = { static_cast<double>(sizes.first_lag),
                    -static_cast<double>(each_side) * step_cycles };
    d_map.step = { 0.5, step_cycles };
    d_map.delays = sizes.columns();
    d_map.dopplers = 2 * each_side + 1;
    d_map.stride = in_whole_vectors(d_map.dopplers);
    d_map.energy.resize(d_map.delays * d_map.stride);
    d_map.highest.resize(d_map.delays);
    const auto cycles_at = [&](size_t doppler) {
        return d_map.first.doppler_cycles + static_cast<double>(doppler) * step_cycles;
    };
    for (size_t entry = 0; entry < 2 * sizes.rows(); ++entry) {
        const size_t sample_of_row = entry / 2 * sizes.row_samples();
        d_rotations.emplace_back(
            phasor(-cycles_at(entry % 2) * static_cast<double>(sample_of_row)));
    }
    d_outer_shifts = shifts - d_map.dopplers;
    d_weights.resize(d_map.stride);
    d_outer_weights.resize(in_whole_vectors(1 + d_outer_shifts));
    for (size_t doppler = 0; doppler < shifts; ++doppler) {
        const double gain = sizes.row_gain(cycles_at(doppler)).first;
        if (doppler < d_map.dopplers) {
            d_weights[doppler] = static_cast<float>(1 / (gain * gain));
        } else {
            // The half-band filter passes noise from a Doppler shift and from its alias.
            d_outer_weights[doppler + 1 - d_map.dopplers] =
                static_cast<float>(1 / (gain * gain + (1 - gain) * (1 - gain)));
        }
    }
    d_outer_cells = static_cast<double>(d_outer_shifts * sizes.lags * sizes.rows()) /
                    static_cast<double>(shifts);
}

/// Leaves each column's even Doppler shifts in d_transformed, and then each one's odd ones.
void ambiguity_search::transform_tile(const samples& rows, size_t first_column, size_t width)
{
    for (size_t row = 0; row < d_rotations.size() / 2; ++row) {
        sample* even = &d_padded[2 * row * d_tile_columns];
        rotate_twice(even, even + d_tile_columns, &rows[row * d_map.delays + first_column],
                     &d_rotations[2 * row], width);
    }
    d_across_batches(d_padded.data(), d_transformed.data());
}

const ambiguity_map& ambiguity_search::operator()(const correlation_array& array,
                                                  bool measures_noise)
{
    d_antennas = array.rows.size();
    d_outer_levels.assign(d_outer_weights.size(), 0);
    for (const auto& rows : array.rows) {
        for (size_t first = 0; first < d_map.delays; first += d_tile_columns) {
            const size_t width = std::min(d_tile_columns, d_map.delays - first);
            transform_tile(rows, first, width);
            for (size_t column = 0; column < width; ++column) {
                const sample* even = &d_transformed[column * d_length];
                const sample* odd = even + d_tile_columns * d_length;
                d_map.highest[first + column] =
                    add_energies(&d_map.energy[(first + column) * d_map.stride], even, odd,
                                 d_weights, &rows == array.rows.data());
                if (const size_t last = d_map.dopplers / 2; measures_noise) {
                    add_energies(d_outer_levels.data(), even + last, odd + last, d_outer_weights,
                                 false);
                }
            }
        }
    }
    return d_map;
}

double ambiguity_search::noise_power()
{
    const auto first = d_outer_levels.begin() + 1;
    const auto middle = first + static_cast<long>(d_outer_shifts / 2);
    std::nth_element(first, middle, first + static_cast<long>(d_outer_shifts));
    return *middle / static_cast<double>(d_map.delays * d_antennas);
}

} // namespace gr::otfs_isac::dsp
