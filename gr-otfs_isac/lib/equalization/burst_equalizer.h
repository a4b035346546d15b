// What a receiver asks of an equalizer, and what the equalizers of OTFS and OFDM share: the way
// between bits, grids and the burst as sent. Both work in the scale of unit-power data symbols.

#pragma once

#include "core/shift.h"
#include "modem/frame_layout.h"
#include "modem/zak_transform.h"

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

/// Where a track says that a path is.
struct predicted_shift {
    shift at;
    double delay_variance = 0;
    double doppler_variance = 0;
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
    void equalize(const antenna_samples& received, std::vector<echo> paths,
                  std::optional<double> noise_power = {}, bool is_coarse = false);

    /// A burst's first, coarse call where the paths' shifts are nearly known. It fits the paths to
    /// the pilot, equalizes, and returns them as fitted to the data too. It returns none, and
    /// forgets the data, if it has no quick way to leave as little as about the expected noise.
    std::vector<echo> equalize_predicted(const antenna_samples& received,
                                         const std::vector<predicted_shift>& predicted,
                                         double expected_noise_power);

    /// Takes a frame's bits as certain.
    void set_known(size_t frame, const std::uint8_t* bits);

    /// Writes the burst that the pilot and the symbols' priors make. Being extrinsic, it is
    /// independent of the received noise. So an estimator can take it for what was sent, and its
    /// errors for more noise.
    void write_reference(sample* burst);

    /// The power that the unknown part of the data brings to an antenna.
    virtual double unknown_power() const = 0;

    /// Whether better paths could change no decision. Even a coarse call then needs no other.
    virtual bool is_sure() const { return false; }

    /// Takes a better estimate of the noise than its own, for the SNR that decide() gives.
    virtual void set_noise_power(double /*power*/) {}

    /// The symbols, bits and log-likelihood ratios (LLRs) so far.
    const decided_burst& decide();

protected:
    static constexpr double min_variance = 1e-7; ///< about the rounding error of single precision

    burst_equalizer(const waveform& shape, const equalizer_settings& settings);

    /// The received power less that of the data's echoes. That is a small difference of large
    /// numbers, so it is kept from falling below 2 % of the power.
    static double first_noise_guess(double power, double echo_power);

    /// Of the pilot and the symbols' priors, times an amplitude.
    const samples& believed_grids(float amplitude);

    /// The burst that the pilot alone makes.
    samples pilot_burst();

    const waveform d_shape;
    const equalizer_settings d_settings;
    const frame_layout d_layout;
    const samples d_pilot; ///< one frame's grid
    double d_noise_power = 0;
    decided_burst d_decided;

private:
    /// equalize(), with gains that include the data's amplitude.
    virtual void equalize_scaled(const antenna_samples& received, const std::vector<echo>& paths,
                                 std::optional<double> noise_power, bool is_coarse) = 0;

    /// equalize_predicted(), with the same scale of gains.
    virtual std::vector<echo> fit_scaled(const antenna_samples& /*received*/,
                                         const std::vector<predicted_shift>& /*predicted*/,
                                         double /*expected_noise_power*/)
    {
        return {};
    }

    /// Takes a frame's grid, without the pilot, as certain.
    virtual void take_known(size_t frame, const sample* grid) = 0;

    /// The burst's grids without the pilot, as far as they are known without their own noise.
    virtual const samples& extrinsic_grids() = 0;

    /// The factor by which a frame's grid among those is too large.
    virtual double grid_scale(size_t /*frame*/) const { return 1; }

    /// Writes d_decided's symbols and LLRs, which have their sizes, and its SNR and EVM.
    virtual void write_soft_decisions() = 0;

    zak_transform d_modulator;
    samples d_grids;
};

/// The equalizer for the waveform's modulation.
std::unique_ptr<burst_equalizer> make_equalizer(const waveform& shape,
                                                const equalizer_settings& settings);

} // namespace gr::otfs_isac::dsp
