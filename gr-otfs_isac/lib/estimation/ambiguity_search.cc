// Computes the map a few columns at a time, and finds its local maxima.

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

/// The first cell from `cell` on that is above the floor. Few are, so whole runs are passed over.
MULTIVERSIONED
size_t next_above(const volk::vector<float>& energy, size_t cell, float floor)
{
    constexpr size_t run = 64;
    for (int above = 0; above == 0 && cell + run <= energy.size(); cell += above == 0 ? run : 0) {
        const float* values = &energy[cell];
#pragma omp simd reduction(+ : above)
        for (size_t n = 0; n < run; ++n) {
            above += values[n] > floor ? 1 : 0;
        }
    }
    while (cell < energy.size() && !(energy[cell] > floor)) {
        ++cell;
    }
    return cell;
}

MULTIVERSIONED
void add_energies(float* sums, const sample* cells, float weight, bool is_first, size_t count)
{
    const float* values = parts(cells);
    if (is_first) {
#pragma omp simd
        for (size_t n = 0; n < count; ++n) {
            sums[n] =
                weight * (values[2 * n] * values[2 * n] + values[2 * n + 1] * values[2 * n + 1]);
        }
        return;
    }
#pragma omp simd
    for (size_t n = 0; n < count; ++n) {
        sums[n] += weight * (values[2 * n] * values[2 * n] + values[2 * n + 1] * values[2 * n + 1]);
    }
}

/// At least twice as many. Across columns, FFTW is quick only on powers of two and short lengths.
size_t padded_rows(size_t rows)
{
    size_t length = 32;
    while (length < 2 * rows) {
        length *= 2;
    }
    return rows <= 10 ? fast_length(2 * rows) : length;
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
    constexpr double worst_straddle = 0.65; // sinc(1/4)^4: a quarter of a bin off on both axes
    const auto floor = static_cast<float>(min_energy * worst_straddle);
    std::vector<peak> found;
    for (size_t cell = 0; (cell = next_above(energy, cell, floor)) < energy.size(); ++cell) {
        if (!is_maximum(*this, cell / delays, cell % delays)) {
            continue;
        }
        const size_t row = cell / delays;
        const size_t column = cell % delays;
        const auto across =
            column > 0 && column + 1 < delays ? interpolate(&energy[cell], 1) : vertex{};
        const auto down =
            row > 0 && row + 1 < dopplers ? interpolate(&energy[cell], delays) : vertex{};
        const peak top{ { first.delay_samples + step.delay_samples * (static_cast<double>(column) +
                                                                      across.offset_cells),
                          first.doppler_cycles + step.doppler_cycles * (static_cast<double>(row) +
                                                                        down.offset_cells) },
                        energy[cell] * across.gain * down.gain };
        if (top.energy > min_energy) {
            found.push_back(top);
        }
    }
    std::stable_sort(found.begin(), found.end(),
                     [](const peak& a, const peak& b) { return a.energy > b.energy; });
    return found;
}

ambiguity_search::ambiguity_search(const batching& sizes, const search_region& region)
    : d_rows(padded_rows(sizes.rows())),
      d_tile_columns(std::max<size_t>(8, 128 / d_rows * 16)),
      d_across_batches(d_rows, direction::forward, d_tile_columns),
      d_padded(d_rows * d_tile_columns),
      d_transformed(d_padded.size())
{
    const double step_cycles = 1 / static_cast<double>(d_rows * sizes.row_samples());
    const double reach_cycles =
        region.max_doppler_cycles + margin_doppler_bins / static_cast<double>(sizes.burst_samples);
    const size_t each_side =
        std::min(static_cast<size_t>(std::ceil(reach_cycles / step_cycles)), (d_rows - 1) / 2);
    d_map.first = { static_cast<double>(sizes.first_lag),
                    -static_cast<double>(each_side) * step_cycles };
    d_map.step = { 0.5, step_cycles };
    d_map.delays = sizes.columns();
    d_map.dopplers = 2 * each_side + 1;
    d_map.energy.resize(d_map.delays * d_map.dopplers);
    for (size_t row = 0; row < d_map.dopplers; ++row) {
        const double cycles = d_map.first.doppler_cycles + static_cast<double>(row) * step_cycles;
        d_row_weights.push_back(static_cast<float>(std::pow(sizes.row_gain(cycles).first, -2)));
    }
    for (size_t row = each_side + 1; row < d_rows - each_side; ++row) {
        // The half-band filter passes noise from a Doppler shift and from its alias.
        const double gain = sizes.row_gain(static_cast<double>(row) * step_cycles).first;
        d_outer_weights.push_back(
            1 / ((gain * gain + (1 - gain) * (1 - gain)) * static_cast<double>(d_map.delays)));
    }
    d_outer_cells = static_cast<double>(d_outer_weights.size() * sizes.lags * sizes.rows()) /
                    static_cast<double>(d_rows);
}

const ambiguity_map& ambiguity_search::operator()(const correlation_array& array,
                                                  bool measures_noise)
{
    const auto& correlations = array.rows;
    const auto antennas = static_cast<double>(correlations.size());
    d_outer_levels.assign(measures_noise ? d_outer_weights.size() : 0, 0);
    d_noise_cells = d_outer_cells * antennas;
    for (const auto& batches : correlations) {
        for (size_t first = 0; first < d_map.delays; first += d_tile_columns) {
            const size_t width = std::min(d_tile_columns, d_map.delays - first);
            for (size_t batch = 0; batch < batches.size() / d_map.delays; ++batch) {
                std::copy_n(&batches[batch * d_map.delays + first], width,
                            &d_padded[batch * d_tile_columns]);
            }
            d_across_batches(d_padded.data(), d_transformed.data());
            size_t row = d_rows - d_map.dopplers / 2;
            for (size_t doppler = 0; doppler < d_map.dopplers; ++doppler, ++row) {
                const sample* cells =
                    &d_transformed[(row < d_rows ? row : row - d_rows) * d_tile_columns];
                add_energies(&d_map.energy[doppler * d_map.delays + first], cells,
                             d_row_weights[doppler], &batches == correlations.data(), width);
            }
            for (size_t outer = 0; outer < d_outer_levels.size(); ++outer) {
                const sample* cells =
                    &d_transformed[(d_map.dopplers / 2 + 1 + outer) * d_tile_columns];
                d_outer_levels[outer] += energy(cells, width) * d_outer_weights[outer] / antennas;
            }
        }
    }
    return d_map;
}

double ambiguity_search::noise_power()
{
    const auto middle = d_outer_levels.begin() + static_cast<long>(d_outer_levels.size() / 2);
    std::nth_element(d_outer_levels.begin(), middle, d_outer_levels.end());
    return *middle;
}

} // namespace gr::otfs_isac::dsp
