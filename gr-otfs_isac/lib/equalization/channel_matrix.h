// The channel as a linear operator: y = H x, with H = paths x band limit x guards x inverse Zak
// transform. Equalizers need only its products, H x and H^H y, and a sample of its eigenvalues.

#pragma once

#include "channel/batch_channel.h"
#include "channel/path_operator.h"
#include "modem/zak_transform.h"

#include <optional>

namespace gr::otfs_isac::dsp {

/// The paper's H-bar, from a burst's grids to each antenna's samples, never formed as a matrix.
class channel_matrix
{
public:
    explicit channel_matrix(const waveform& shape);

    size_t burst_samples() const { return d_burst.size(); }

    void set_paths(const std::vector<echo>& paths, size_t window);

    /// Switches to the quicker model of one filter per batch if its error per sample is below this
    /// power, and else to the exact one. Returns whether it did the first. set_paths() resets it.
    bool allow_error(double power);

    /// sums += H grids
    void add_product(const samples& grids, antenna_samples& sums);

    /// grids = H^H received
    void correlate(const antenna_samples& received, samples& grids);

    /// An even sample of the eigenvalues of H^H H within a frame. The channel changes slowly
    /// against its delays, so they are its power gains over time and frequency.
    const std::vector<float>& eigenvalues(size_t frame) const { return d_eigenvalues[frame]; }

    double mean_gain(size_t frame) const { return d_mean_gains[frame]; } ///< of those; never zero

private:
    path_operator& exact();
    void sample_eigenvalues(const std::vector<echo>& paths);

    size_t d_frame_samples;
    zak_transform d_transform;
    std::optional<path_operator> d_operator;
    bool d_operator_has_paths = false;
    std::vector<echo> d_paths;
    batch_channel d_batches;
    std::vector<samples> d_responses; ///< of each batch, antenna after antenna
    std::optional<batching> d_sizes;
    double d_batch_error_power = 0;
    bool d_uses_batches = false;
    samples d_spectrum;
    samples d_burst;
    std::vector<float> d_modulator_gains; ///< at the same points as the eigenvalues
    std::vector<samples> d_phases;        ///< likewise, of each path
    std::vector<std::vector<float>> d_eigenvalues;
    std::vector<double> d_mean_gains;
};

} // namespace gr::otfs_isac::dsp
