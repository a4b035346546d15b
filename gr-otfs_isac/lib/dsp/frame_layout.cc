#include "frame_layout.h"

#include "require.h"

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
    return shape.pilot_guard &&
           cyclic_distance(delay_bin, shape.pilot_cell[0], shape.delay_bins) <=
               (*shape.pilot_guard)[0] &&
           cyclic_distance(doppler_bin, shape.pilot_cell[1], shape.doppler_bins) <=
               (*shape.pilot_guard)[1];
}

} // namespace

frame_layout::frame_layout(const waveform& shape)
    : d_qam(shape.checked().qam),
      d_data_amplitude(static_cast<float>(std::sqrt(1 - shape.pilot_power))),
      d_pilot(shape.frame_cells())
{
    d_pilot[shape.pilot_cell[1] * shape.delay_bins + shape.pilot_cell[0]] =
        static_cast<float>(std::sqrt(static_cast<double>(d_pilot.size()) * shape.pilot_power));
    for (int cell = 0; cell < static_cast<int>(d_pilot.size()); ++cell) {
        if (!is_guarded(shape, cell % shape.delay_bins, cell / shape.delay_bins)) {
            d_data_cells.push_back(cell);
        }
    }
    require(!d_data_cells.empty(), "cells outside pilot_guard", 0, "at least 1");
}

void frame_layout::frame(const std::uint8_t* bits, sample* grid) const
{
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
