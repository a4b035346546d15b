// A channel as one frequency response for each batch, applied by overlap-add:
//
//   H(f, t) = sum over paths of gain exp(j 2 pi (doppler t - f delay))
//
// Its cost hardly depends on the number of paths. It leaves out the Doppler rotation within a
// batch, and the far sinc tails of a fractional delay.

#pragma once

#include "batching.h"
#include "core/fft.h"

#include <array>
#include <map>
#include <optional>

namespace gr::otfs_isac::dsp {

class batch_channel
{
public:
    /// What this leaves out of an echo, per sample and antenna, of a signal of unit power.
    static double error_power(const batching& sizes, const echo& one);

    void set_paths(const batching& sizes, const std::vector<echo>& paths);
    const batching& sizes() const { return *d_sizes; }

    /// Writes `scale` times the frequency response to what is sent at a time, in samples.
    void response(double time, size_t antenna, double scale, sample* out);

    /// Writes the spectrum of one batch of a signal.
    void transform(const samples& signal, size_t batch, samples& spectrum);

    /// Builds `sum` from `base`, which may be the same, and the echoes of each batch in its order.
    /// Returns how many samples are finished.
    size_t add_echoes(size_t batch, const samples& spectrum, const sample* response,
                      const samples& base, samples& sum);

    /// The adjoint of both: writes one batch of `signal`, given each antenna's response in turn.
    /// Batches must be taken in their order.
    void correlate(size_t batch, const antenna_samples& received, const sample* responses,
                   samples& signal);

    static constexpr size_t piece = 32;

    /// A path's delay as a phase over one piece of the spectrum, and the same times j.
    struct alignas(64) ramp : std::array<std::array<sample, piece>, 2> {
    };

private:
    static long origin(const batching& sizes);

    /// The first sample that a batch's echoes reach.
    long first_output(size_t batch) const
    {
        return static_cast<long>(batch * sizes().batch_samples) + origin(sizes());
    }

    std::optional<batching> d_sizes;
    std::vector<echo> d_paths;
    std::vector<ramp> d_ramps;
    std::vector<samples> d_piece_phasors; ///< of each path, at the start of each piece
    std::map<size_t, std::pair<fft, fft>> d_transforms; ///< forward and inverse, by their length
    samples d_gains;
    samples d_batch;
    samples d_spectrum;
    samples d_sum;
};

} // namespace gr::otfs_isac::dsp
