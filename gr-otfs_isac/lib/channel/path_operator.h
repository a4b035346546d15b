// The exact channel of band-limited paths, and its adjoint:
//
//   y[n] = sum over paths of gain s(n - delay) exp(j 2 pi doppler (n - delay))
//
// With range migration, a path's delay falls within the burst as its Doppler shift says:
// delay(n) = delay - doppler (n - n0) sample rate / carrier.
//
// The signal fills its band, so no short filter can delay it by a fraction of a sample. It is
// therefore oversampled by two, after which eight taps do.

#pragma once

#include "core/shift.h"
#include "half_sample_shift.h"

#include <array>

namespace gr::otfs_isac::dsp {

/// Turns a spectrum in FFT order into that of the same signal, `delay_samples` later.
void delay_spectrum(sample* out, const sample* in, size_t length, double delay_samples);

struct range_migration {
    double samples_per_cycle = 0; ///< the sample rate over the carrier; 0 keeps every delay fixed
    double reference_sample = 0;  ///< n0, at which a path has its stated delay

    /// The change of a path's delay from one sample to the next.
    double drift(double doppler_cycles) const { return -doppler_cycles * samples_per_cycle; }
};

class path_operator
{
public:
    /// For delays within these limits, and up to `window` received samples.
    path_operator(size_t window, double min_delay_samples, double max_delay_samples);

    bool covers(size_t window, double delay_samples) const;
    void set_signal(const sample* signal, size_t count);

    /// Takes `echo`s, or what derives from them.
    template <typename Paths>
    void set_paths(const Paths& paths)
    {
        d_paths.clear();
        for (const echo& one : paths) {
            add_path(one);
        }
    }

    /// Adds `scale` times the signal's echoes to each antenna's samples. A delay that
    /// migrates out of the operator's limits stays at the limit.
    void add_echoes(float scale, antenna_samples& sums, range_migration migration = {});

    /// Writes `count` samples of the adjoint applied to these. The signal is lost.
    void correlate(const antenna_samples& received, sample* out, size_t count);

    /// Writes the signal, delayed by `delay_samples` at first and by `drift` more at each sample.
    void resample(double delay_samples, double drift, sample* out, size_t count) const;

    static constexpr size_t piece = 256;
    static constexpr size_t taps = 4; ///< on the whole samples, and as many on the half samples
    using tap_set = std::array<std::array<float, taps>, 2>;

private:
    struct tapped_path {
        shift at;
        double tapped_delay; ///< for which the taps are
        size_t first_tap;    ///< where those of output sample 0 begin, in d_phases
        tap_set weights;
        std::array<sample, piece> phasors; ///< of the Doppler phase within a piece
        std::complex<double> piece_rotation;
        std::vector<std::complex<double>> gains; ///< at output sample 0
    };

    std::pair<size_t, tap_set> taps_for(double delay_samples) const;
    void retap(tapped_path& one, double delay_samples) const;
    void add_path(const echo& one);

    size_t d_window;
    long d_min_delay;
    long d_max_delay;
    size_t d_lead;                   ///< where the signal begins in d_phases
    std::array<samples, 2> d_phases; ///< the signal at each sample, and half a sample later
    half_sample_shift d_shift;
    samples d_shifted; ///< by the adjoint
    std::vector<tapped_path> d_paths;
};

} // namespace gr::otfs_isac::dsp
