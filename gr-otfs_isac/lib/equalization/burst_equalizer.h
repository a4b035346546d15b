// What a receiver asks of an equalizer, whichever the modulation.

#pragma once

#include "core/shift.h"
#include "core/vector_ops.h"

#include <gnuradio/otfs_isac/equalizer_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <memory>

namespace gr::otfs_isac::dsp {

/// What an equalizer makes of one burst.
struct decided_burst {
    samples symbols; ///< of the data cells: unbiased, at unit signal power
    std::vector<std::uint8_t> bits;
    std::vector<float> log_likelihood_ratios; ///< positive for a 1
    double snr_db = 0;                        ///< of all echoes together, per sample and antenna
    double evm = 0;                           ///< the symbols' RMS error, as estimated
    int steps = 0;
};

/// Recovers a burst's data, given its paths.
class burst_equalizer
{
public:
    virtual ~burst_equalizer() = default;

    /// Forgets the last burst's data.
    virtual void begin() = 0;

    /// Goes on from the data so far, with these paths. Without a noise power, it is estimated.
    /// The received samples should have a power near 1. A coarse call is quick, and another call
    /// must follow.
    virtual void equalize(const antenna_samples& received, std::vector<echo> paths,
                          std::optional<double> noise_power = {}, bool is_coarse = false) = 0;

    /// Takes a frame's bits as certain.
    virtual void set_known(size_t frame, const std::uint8_t* bits) = 0;

    /// Writes the burst that the pilot and the symbols' priors make. Being extrinsic, it is
    /// independent of the received noise. So an estimator can take it for what was sent, and its
    /// errors for more noise.
    virtual void write_reference(sample* burst) = 0;

    /// The power that the unknown part of the data brings to an antenna.
    virtual double unknown_power() const = 0;

    /// Whether better paths could change no decision. Even a coarse call then needs no other.
    virtual bool is_sure() const { return false; }

    /// Takes a better estimate of the noise than its own, for the SNR that decide() gives.
    virtual void set_noise_power(double /*power*/) {}

    /// The symbols, bits and log-likelihood ratios (LLRs) so far.
    virtual const decided_burst& decide() = 0;
};

/// The equalizer for the waveform's modulation.
std::unique_ptr<burst_equalizer> make_equalizer(const waveform& shape,
                                                const equalizer_settings& settings);

} // namespace gr::otfs_isac::dsp
