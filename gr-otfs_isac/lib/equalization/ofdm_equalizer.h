// The equalizers of CP-OFDM: one tap, LMMSE, and expectation propagation (EP).
//
// OTFS gives all symbols of a frame the same SNR. In OFDM each cell has its own, so here each has
// its own variances and its own scale of log-likelihood ratios (LLRs).

#pragma once

#include "banded_system.h"
#include "burst_equalizer.h"
#include "channel_matrix.h"
#include "subcarrier_channel.h"

namespace gr::otfs_isac::dsp {

class ofdm_equalizer final : public burst_equalizer
{
public:
    ofdm_equalizer(const waveform& shape, const equalizer_settings& settings);

    void begin() override;
    double unknown_power() const override;

private:
    struct cell {
        bool is_known = true;   ///< as an empty subcarrier is, or a decoded frame's
        double gain = 0;        ///< the power that it brings to all antennas, within the band
        sample symbol;          ///< the extrinsic LMMSE estimate, z
        double error_power = 0; ///< of that, s
        sample mean;            ///< of the posterior, m
        double variance = 0;    ///< likewise, w
    };
    /// A cell's data as far as it is known without the cell's own noise.
    struct belief {
        sample mean;
        double variance;
    };

    void equalize_scaled(const antenna_samples& received, const std::vector<echo>& paths,
                         std::optional<double> noise_power, bool is_coarse) override;
    void take_known(size_t frame, const sample* grid) override;
    const samples& extrinsic_grids() override;
    void write_soft_decisions() override;

    void measure_leakage(size_t window);
    void cancel(const antenna_samples& received, bool with_data, antenna_samples& cells);
    void estimate_symbols(const antenna_samples& cells, bool with_priors);
    void observe(const antenna_samples& cells, size_t symbol, double unknown_share);
    void read_external_symbols(const antenna_samples& received, const std::vector<echo>& paths);
    void weigh_cells();
    double mean_variance() const { return mean_variance(0, d_cells.size()); }
    double mean_variance(size_t first, size_t end) const;
    double unexplained_power() const;
    std::vector<belief> extrinsic_beliefs() const;

    size_t d_subcarriers;
    size_t d_frame_cells;
    channel_matrix d_matrix;
    subcarrier_channel d_channel;
    banded_system d_system;
    std::vector<cell> d_cells;
    std::vector<double> d_leakage; ///< into each subcarrier, from data of unit power
    antenna_samples d_residual;    ///< of the samples
    antenna_samples d_data;        ///< the received cells without the pilot
    antenna_samples d_rest;        ///< the same without the posterior means either
    samples d_grids;
    size_t d_antennas = 1;
    bool d_has_priors = false;
};

} // namespace gr::otfs_isac::dsp
