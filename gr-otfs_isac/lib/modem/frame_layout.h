// The delay-Doppler grid of one frame: D = sqrt(1 - p) data + pilot, with p the pilot's share of
// the power. The pilot is superimposed on the data, unless a guard keeps the cells around it empty.
// For OFDM the cells are subcarriers by symbols, and the guard is the subcarriers outside the band.

#pragma once

#include "qam.h"

#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

/// Where data, pilot and guard lie on one frame's delay-Doppler grid.
class frame_layout
{
public:
    explicit frame_layout(const waveform& shape);

    size_t data_symbols() const { return d_data_cells.size(); }
    size_t data_bits() const { return data_symbols() * d_qam.bits_per_symbol(); }

    const qam& constellation() const { return d_qam; }
    float data_amplitude() const { return d_data_amplitude; }
    const samples& pilot() const { return d_pilot; }
    const std::vector<std::uint32_t>& data_cells() const { return d_data_cells; }
    const std::vector<std::uint32_t>& guard_cells() const { return d_guard_cells; }

    /// Writes the grid that carries data_bits() bits, one per byte.
    void frame(const std::uint8_t* bits, sample* grid) const;

    /// Writes a grid's data symbols, at unit mean power, and their nearest bits.
    void deframe(const sample* grid, sample* symbols, std::uint8_t* bits) const;

private:
    qam d_qam;
    float d_data_amplitude;
    samples d_pilot;
    std::vector<std::uint32_t> d_data_cells;
    std::vector<std::uint32_t> d_guard_cells;
};

} // namespace gr::otfs_isac::dsp
