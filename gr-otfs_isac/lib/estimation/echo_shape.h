// The inner product of two echoes, as a fit needs it: the reference's ambiguity function, taken as
// its cut along delay times its cut along Doppler. That leaves out only the data's random sidelobes
// away from the two cuts, which are as weak as 1 / burst samples.
//
// An echo here has unit energy, and its phase is zero at batching::middle_sample().

#pragma once

#include "batch_correlator.h"

namespace gr::otfs_isac::dsp {

/// One cut, f(x) = sum over k of weight[k] exp(j 2 pi k x / period), as a table of a quintic
/// spline.
class ambiguity_cut
{
public:
    /// For k from -reach to reach. Sidelobes are looked for up to `span` from the peak.
    ambiguity_cut(size_t reach, double period, double span);

    /// Takes 2 reach + 1 weights. Sidelobes under `chance` are taken for the data's random ones.
    void set(const std::vector<double>& weights, double chance);

    /// f and its first two derivatives. Only for echo_shape, into which it is inlined.
    std::array<complex, 3> operator()(double x) const;

    /// A bound on |f| from about x on: a sinc's, or the highest sidelobe that the waveform's own
    /// repetitions make. The impulse pilot and OFDM's prefixes make such ones.
    double envelope(double x) const
    {
        return std::max(1 / std::max(1.0, pi * (std::abs(x) - 0.5)), d_repeat_level);
    }

    /// The highest product of such a sidelobe's amplitude and its distance.
    double repeat_moment() const { return d_repeat_moment; }

private:
    size_t d_length;
    double d_steps_per_unit;
    double d_span;
    fft d_inverse;
    std::vector<double> d_prefilter;
    samples d_spectrum;
    samples d_period;
    std::vector<complex> d_table;
    double d_repeat_level = 0;
    double d_repeat_moment = 0;
};

/// An echo's place in bins, and the part of it that dense clutter cancellation removes.
struct echo_place {
    double delay_bins = 0;
    double doppler_bins = 0;
    std::array<complex, 2> static_part{}; ///< and its derivative by Doppler
};

class echo_shape
{
public:
    explicit echo_shape(const batching& sizes);

    /// With `lacks_static`, zero Doppler is projected out of every echo.
    void set(const own_correlation& own, bool tapers, bool lacks_static);

    echo_place place(shift at) const;

    /// The cross-ambiguity function that an echo at `source` gives at a place.
    with_slopes seen_at(const echo_place& at, const echo_place& source) const;

    /// The same, followed by its derivatives by the source's delay and Doppler.
    std::array<with_slopes, 3> gram(const echo_place& at, const echo_place& source) const;

    /// A bound on the amplitude that an echo has at about another shift.
    double envelope(shift a, shift b) const
    {
        return d_delay.envelope(a.delay_samples - b.delay_samples) *
               d_doppler.envelope((a.doppler_cycles - b.doppler_cycles) * d_burst_samples);
    }

    /// The share of white noise's power that the taper leaves on the array.
    double noise_gain() const { return d_noise_gain; }

    const ambiguity_cut& delay_cut() const { return d_delay; }

private:
    double d_burst_samples;
    ambiguity_cut d_delay;
    ambiguity_cut d_doppler;
    bool d_lacks_static = false;
    double d_noise_gain = 1;
    std::vector<double> d_weights;
};

} // namespace gr::otfs_isac::dsp
