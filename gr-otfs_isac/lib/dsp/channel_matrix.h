#pragma once

#include "path_operator.h"
#include "zak_transform.h"

#include <optional>

namespace gr::otfs_isac::dsp {

/// The paper's H-bar, from a burst's grids to each antenna's samples, never formed as a matrix.
class channel_matrix
{
public:
    explicit channel_matrix(const waveform& shape);

    size_t burst_samples() const { return d_burst.size(); }

    void set_paths(const std::vector<echo>& paths, size_t window);

    /// sums += scale H grids
    void add_product(const samples& grids, float scale, antenna_samples& sums);

    /// grids = H^H received
    void correlate(const antenna_samples& received, samples& grids);

    /// An even sample of the eigenvalues of H^H H within a frame. The channel changes slowly
    /// against its delays, so they are its power gains over time and frequency.
    const std::vector<float>& eigenvalues(size_t frame) const { return d_eigenvalues[frame]; }

    void modulate(const samples& grids, sample* burst)
    {
        d_transform.modulate(grids.data(), burst, d_eigenvalues.size());
    }

private:
    void sample_eigenvalues(const std::vector<echo>& paths);

    size_t d_frame_samples;
    zak_transform d_transform;
    std::optional<path_operator> d_operator;
    samples d_burst;
    std::vector<float> d_modulator_gains; ///< at the same points as the eigenvalues
    std::vector<std::vector<float>> d_eigenvalues;
};

} // namespace gr::otfs_isac::dsp
