// The pilot grids, and the mapping of bits to the data cells.
//
// The impulse pilot is sqrt(M N p) in one cell. The spread pilot is 4-QAM chips of power p in time.
// OFDM has the same pilot in time, so that the same receivers acquire it and estimate from it.

#include "frame_layout.h"

#include "core/fft.h"
#include "core/multiversioned.h"
#include "core/require.h"
#include "gold_sequence.h"
#include "symbol_fft.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

int cyclic_distance(int a, int b, int period)
{
    return std::min(std::abs(a - b), period - std::abs(a - b));
}

bool is_guarded(const waveform& shape, int delay_bin, int doppler_bin)
{
    if (shape.is_ofdm()) { // the band limit would erase the subcarriers beyond it
        return 2 * cyclic_distance(delay_bin, 0, shape.delay_bins) >
               shape.occupied_bandwidth * shape.delay_bins;
    }
    return shape.pilot_guard &&
           cyclic_distance(delay_bin, shape.pilot_cell[0], shape.delay_bins) <=
               (*shape.pilot_guard)[0] &&
           cyclic_distance(doppler_bin, shape.pilot_cell[1], shape.doppler_bins) <=
               (*shape.pilot_guard)[1];
}

/// 4-QAM, in which each bit is the sign of one real or imaginary part.
MULTIVERSIONED
void add_signs(float* out, const float* pilot, const std::uint8_t* bits, float level, size_t count)
{
#pragma omp simd
    for (size_t n = 0; n < count; ++n) {
        out[n] = pilot[n] + level * static_cast<float>(1 - 2 * (bits[n] & 1));
    }
}

samples delay_doppler_pilot(const waveform& shape)
{
    samples grid(shape.frame_cells());
    if (shape.pilot == pilot_kind::impulse) {
        grid[shape.pilot_cell[1] * shape.delay_bins + shape.pilot_cell[0]] =
            static_cast<float>(std::sqrt(static_cast<double>(grid.size()) * shape.pilot_power));
        return grid;
    }
    // A constant envelope keeps the PAPR low. A chirp has one too, but couples delay and Doppler.
    constexpr std::uint32_t pilot_seed = 1; // part of the format: docs/conventions.md
    const auto bits = gold_sequence(pilot_seed, 2 * grid.size());
    const auto amplitude = static_cast<float>(std::sqrt(shape.pilot_power / shape.doppler_bins));
    const qam chips(4);
    samples in_time(grid.size());
    for (size_t n = 0; n < grid.size(); ++n) {
        in_time[n] = amplitude * chips.map(&bits[2 * n]);
    }
    fft(shape.doppler_bins, direction::forward, shape.delay_bins)(in_time.data(), grid.data());
    return grid;
}

samples pilot_grid(const waveform& shape)
{
    auto grid = delay_doppler_pilot(shape);
    if (shape.is_ofdm()) {
        samples in_time(grid.size());
        fft(shape.doppler_bins, direction::inverse, shape.delay_bins)(grid.data(), in_time.data());
        symbol_fft(shape.delay_bins, direction::forward)(in_time.data(), grid.data(), grid.size());
        const auto scale = static_cast<float>(1 / std::sqrt(grid.size()));
        combine(grid.data(), scale, grid.data(), 0, grid.data(), grid.size());
    }
    return grid;
}

} // namespace

frame_layout::frame_layout(const waveform& shape)
    : d_qam(shape.checked().qam),
      d_data_amplitude(static_cast<float>(std::sqrt(1 - shape.pilot_power))),
      d_pilot(pilot_grid(shape))
{
    for (int cell = 0; cell < static_cast<int>(d_pilot.size()); ++cell) {
        if (!is_guarded(shape, cell % shape.delay_bins, cell / shape.delay_bins)) {
            d_data_cells.push_back(cell);
        } else {
            d_guard_cells.push_back(cell);
        }
    }
    require(!d_data_cells.empty(), "cells outside pilot_guard", 0, "at least 1");
}

void frame_layout::frame(const std::uint8_t* bits, sample* grid) const
{
    if (d_guard_cells.empty() && d_qam.bits_per_symbol() == 2) {
        add_signs(parts(grid), parts(d_pilot.data()), bits, d_data_amplitude * std::sqrt(0.5F),
                  2 * d_pilot.size());
        return;
    }
    std::copy(d_pilot.begin(), d_pilot.end(), grid);
    for (const auto cell : d_data_cells) {
        grid[cell] += d_data_amplitude * d_qam.map(bits);
        bits += d_qam.bits_per_symbol();
    }
}

void frame_layout::deframe(const sample* grid, sample* symbols, std::uint8_t* bits) const
{
    for (const auto cell : d_data_cells) {
        *symbols = (grid[cell] - d_pilot[cell]) / d_data_amplitude;
        d_qam.decide(*symbols++, bits);
        bits += d_qam.bits_per_symbol();
    }
}

} // namespace gr::otfs_isac::dsp
