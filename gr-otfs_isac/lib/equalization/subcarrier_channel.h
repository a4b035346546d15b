// The channel as an OFDM receiver sees it after its DFT. Within one symbol,
//
//   Y[m] = the sum over k of A[m, k] X[k], plus noise.
//
// A's diagonal has each subcarrier's gain. Doppler shifts put inter-carrier interference (ICI)
// beside it, which falls with the distance m - k. Only a band around the diagonal is kept.

#pragma once

#include "core/shift.h"
#include "modem/symbol_fft.h"

#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

/// A burst's paths as the band of A in each OFDM symbol, and the DFT that goes with them.
class subcarrier_channel
{
public:
    explicit subcarrier_channel(const waveform& shape);

    /// Times the DFT's window for the least inter-symbol interference (ISI), and tunes it to the
    /// paths' mean Doppler shift. The band gets up to `max_reach` subcarriers on each side.
    void set_paths(const std::vector<echo>& paths, size_t max_reach);

    size_t reach() const { return d_reach; }
    size_t diagonals() const { return std::min(2 * d_reach + 1, d_subcarriers); }

    /// The subcarrier k that a diagonal takes to this subcarrier m.
    size_t source(size_t subcarrier, size_t diagonal) const
    {
        const size_t shifted = subcarrier + d_subcarriers + d_reach - diagonal;
        return shifted % d_subcarriers;
    }

    /// The band of one of the burst's symbols, as [diagonal][k]. It holds until the next call.
    const std::vector<samples>& band(size_t symbol, size_t antenna);

    /// Drops the prefixes of one antenna's samples, and writes Y of every symbol.
    void demodulate(const samples& received, samples& cells);

private:
    /// Paths of one delay, such as the rays of a fading tap, share their frequency response.
    struct tap {
        samples response;
        std::vector<echo> rays;
        std::vector<samples> spreads; ///< of each ray, over the diagonals
    };

    long best_timing(const std::vector<echo>& paths) const;
    size_t needed_reach(const std::vector<echo>& paths, size_t max_reach) const;
    std::complex<double> spread(double doppler_cycles, double distance) const;
    samples response(double delay_samples);
    long window_start(size_t symbol) const;

    size_t d_subcarriers;
    size_t d_prefix;
    size_t d_symbols;
    std::vector<float> d_filter_gains; ///< of the transmitter's band limit, as amplitudes
    symbol_fft d_fft;
    long d_timing = 0;          ///< how late the window is, in samples
    double d_tuning_cycles = 0; ///< the Doppler shift that is taken out, per sample
    size_t d_reach = 0;
    std::vector<tap> d_taps;
    std::vector<samples> d_band;
    samples d_window;
};

} // namespace gr::otfs_isac::dsp
