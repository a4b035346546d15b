// Computes the map a few columns at a time, and finds its local maxima.
//
// Half of a padded transform's input would be zeros. So its even and its odd Doppler shifts come
// from two transforms of half the length, whose inputs are rotated apart.

#include "ambiguity_search.h"

#include "core/multiversioned.h"
#include "core/wide_vectors.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::otfs_isac::dsp {

namespace {

// The map reaches one main lobe beyond the region, so that an echo at its edge has a whole peak.
constexpr double margin_doppler_bins = 1;

// The columns that are transformed at once: as many as the widest vector holds.
constexpr size_t tile = 16;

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

/// Writes two rotated copies of each row's part in a tile.
void rotate_twice(sample* out, const sample* in, size_t stride, const samples& rotations)
{
    const size_t rows = rotations.size() / 2;
    on_widest_vectors([=, rotations = parts(rotations.data())](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        for (size_t row = 0; row < rows; ++row) {
            const std::array by{ rotations[4 * row], rotations[4 * row + 1], rotations[4 * row + 2],
                                 rotations[4 * row + 3] };
#pragma GCC unroll 8
            for (size_t n = 0; n < tile; n += vector::width) {
                const auto values = vector::load(in + row * stride + n);
                const auto times_j = values.times_j();
                (values * by[0] + times_j * by[1]).store(out + 2 * row * tile + n);
                (values * by[2] + times_j * by[3]).store(out + (2 * row + 1) * tile + n);
            }
        }
    });
}

/// Writes the weighted energies of a tile's rows, or adds them to the sums.
void add_energies(float* sums, size_t stride, const sample* rows, const float* weights,
                  size_t count, bool is_first)
{
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        for (size_t row = 0; row < count; ++row) {
            const float weight = weights[row];
#pragma GCC unroll 4
            for (size_t n = 0; n < tile; n += vector::lanes) {
                const auto added = vector::energies(rows + row * tile + n) * weight;
                float* own = sums + row * stride + n;
                (is_first ? added : added + vector::load(own)).store(own);
            }
        }
    });
}

/// The first index from `first` on whose value exceeds the floor, or else `count`.
MULTIVERSIONED
size_t next_above(const float* values, size_t first, size_t count, float floor)
{
    constexpr size_t step = 32;
    for (; first + step <= count; first += step) {
        int any = 0;
#pragma omp simd reduction(| : any)
        for (size_t n = 0; n < step; ++n) {
            any |= values[first + n] > floor ? 1 : 0;
        }
        if (any != 0) {
            break;
        }
    }
    while (first < count && !(values[first] > floor)) {
        ++first;
    }
    return first;
}

/// At least as many. Across columns, only powers of two and short lengths are quick.
size_t padded_rows(size_t rows)
{
    size_t length = 16;
    while (length < rows) {
        length *= 2;
    }
    return rows <= 10 ? fast_length(rows) : length;
}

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
    const float* cell = &map.energy[doppler * map.stride + delay];
    const auto across = delay > 0 && delay + 1 < map.delays ? interpolate(cell, 1) : vertex{};
    const auto down =
        doppler > 0 && doppler + 1 < map.dopplers ? interpolate(cell, map.stride) : vertex{};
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
    const auto next = [&](size_t cell) {
        return next_above(energy.data(), cell, energy.size(), floor);
    };
    for (size_t cell = next(0); cell < energy.size(); cell = next(cell + 1)) {
        const size_t delay = cell % stride;
        if (delay < delays && is_maximum(*this, delay, cell / stride)) {
            if (const peak top = interpolated(*this, delay, cell / stride);
                top.energy > min_energy) {
                found.push_back(top);
            }
        }
    }
    std::stable_sort(found.begin(), found.end(),
                     [](const peak& a, const peak& b) { return a.energy > b.energy; });
    return found;
}

ambiguity_search::ambiguity_search(const batching& sizes, const search_region& region)
    : d_length(padded_rows(sizes.rows())),
      d_across_batches(d_length, direction::forward, 2 * tile),
      d_padded(2 * d_length * tile),
      d_transformed(d_padded.size())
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
    d_map.stride = (d_map.delays + tile - 1) / tile * tile;
    d_map.energy.resize(d_map.dopplers * d_map.stride);
    const auto cycles_at = [&](size_t doppler) {
        return d_map.first.doppler_cycles + static_cast<double>(doppler) * step_cycles;
    };
    for (size_t entry = 0; entry < 2 * sizes.rows(); ++entry) {
        const size_t sample_of_row = entry / 2 * sizes.row_samples();
        d_rotations.emplace_back(
            phasor(-cycles_at(entry % 2) * static_cast<double>(sample_of_row)));
    }
    d_outer_shifts = shifts - d_map.dopplers;
    for (size_t doppler = 0; doppler < shifts; ++doppler) {
        const double gain = sizes.row_gain(cycles_at(doppler)).first;
        // Beyond the map, the half-band filter passes noise from a Doppler shift and from its
        // alias.
        const double alias_gain = doppler < d_map.dopplers ? 0 : 1 - gain;
        d_weights.push_back(static_cast<float>(1 / (gain * gain + alias_gain * alias_gain)));
    }
    d_outer_cells = static_cast<double>(d_outer_shifts * sizes.lags * sizes.rows()) /
                    static_cast<double>(shifts);
}

/// Leaves a row of d_transformed for each Doppler shift: an even and an odd one side by side.
void ambiguity_search::transform_tile(const samples& rows, size_t first_column)
{
    const size_t width = d_map.delays - first_column;
    if (width >= tile) {
        rotate_twice(d_padded.data(), &rows[first_column], d_map.delays, d_rotations);
    } else {
        set_zero(d_transformed.data(), d_rotations.size() / 2 * tile);
        for (size_t row = 0; row < d_rotations.size() / 2; ++row) {
            std::copy_n(&rows[row * d_map.delays + first_column], width,
                        &d_transformed[row * tile]);
        }
        rotate_twice(d_padded.data(), d_transformed.data(), tile, d_rotations);
    }
    d_across_batches(d_padded.data(), d_transformed.data());
}

const ambiguity_map& ambiguity_search::operator()(const correlation_array& array,
                                                  bool measures_noise)
{
    d_antennas = array.rows.size();
    d_outer_sums.assign(d_outer_shifts * tile, 0);
    for (const auto& rows : array.rows) {
        for (size_t first = 0; first < d_map.delays; first += tile) {
            transform_tile(rows, first);
            add_energies(&d_map.energy[first], d_map.stride, d_transformed.data(), d_weights.data(),
                         d_map.dopplers, &rows == array.rows.data());
            if (measures_noise) {
                add_energies(d_outer_sums.data(), tile, &d_transformed[d_map.dopplers * tile],
                             &d_weights[d_map.dopplers], d_outer_shifts, false);
            }
        }
    }
    return d_map;
}

double ambiguity_search::noise_power() const
{
    std::vector<float> levels(d_outer_shifts);
    for (size_t outer = 0; outer < levels.size(); ++outer) {
        const float* sums = &d_outer_sums[outer * tile];
        levels[outer] = std::accumulate(sums, sums + tile, 0.0F);
    }
    const auto middle = levels.begin() + static_cast<long>(levels.size() / 2);
    std::nth_element(levels.begin(), middle, levels.end());
    return *middle / static_cast<double>(d_map.delays * d_antennas);
}

} // namespace gr::otfs_isac::dsp
