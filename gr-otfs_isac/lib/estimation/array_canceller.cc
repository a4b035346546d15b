// Builds each batch's frequency response from phase ramps, a piece of the spectrum at a time.

#include "array_canceller.h"

#include "core/multiversioned.h"
#include "core/wide_vectors.h"

namespace gr::otfs_isac::dsp {

namespace {

constexpr size_t piece = array_canceller::piece;

/// Writes each path's weight at the start of each piece, and moves `starts` on to the next batch.
MULTIVERSIONED
void weigh_ramps(const array_canceller::ramps& ramps, const samples& gains, samples& starts,
                 samples& weights)
{
    const size_t pieces = ramps.pieces;
    for (size_t path = 0; path < gains.size(); ++path) {
        const sample gain = gains[path];
        float* start = parts(&starts[path * pieces]);
        float* weight = parts(&weights[path * pieces]);
        const float* walk = parts(&ramps.walks[path * pieces]);
#pragma omp simd
        for (size_t at = 0; at < pieces; ++at) {
            const float real = start[2 * at];
            const float imaginary = start[2 * at + 1];
            weight[2 * at] = real * gain.real() - imaginary * gain.imag();
            weight[2 * at + 1] = real * gain.imag() + imaginary * gain.real();
            start[2 * at] = real * walk[2 * at] - imaginary * walk[2 * at + 1];
            start[2 * at + 1] = real * walk[2 * at + 1] + imaginary * walk[2 * at];
        }
    }
}

/// Writes `own` times the response: the static one plus the paths' weighted ramps.
void filter_by_ramps(sample* out, const sample* own, const sample* static_response,
                     const array_canceller::ramps& ramps, const samples& weights)
{
    const size_t pieces = ramps.pieces;
    const size_t paths = weights.size() / pieces;
    const sample* within = ramps.within.data();
    on_widest_vectors([=, weights = weights.data()](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        // Eight sums or more keep the multipliers busy. The pieces are an even number.
        constexpr size_t in_piece = piece / vector::width;
        constexpr size_t at_once = std::max<size_t>(in_piece, 4);
        for (size_t at = 0; at < pieces; at += at_once / in_piece) {
            weighted_sum<vector> sums[at_once];
            for (size_t path = 0; path < paths; ++path) {
#pragma GCC unroll 8
                for (size_t n = 0; n < at_once; ++n) {
                    sums[n].add(weights[path * pieces + at + n / in_piece],
                                vector::load(within + path * piece + n % in_piece * vector::width));
                }
            }
#pragma GCC unroll 8
            for (size_t n = 0; n < at_once; ++n) {
                const size_t bin = at * piece + n * vector::width;
                const auto response = sums[n].sum() + vector::load(static_response + bin);
                response.times(vector::load(own + bin)).store(out + bin);
            }
        }
    });
}

/// exp(j radians) for up to half a radian.
complex small_rotation(double radians)
{
    const double square = radians * radians;
    return { 1 - square / 2 * (1 - square / 12), radians * (1 - square / 6) };
}

/// What the measured half lags keep of the band's edge, for an echo at this lag. They are
/// interpolated from correlations that hold its sinc tails only in part: those fade out over a
/// piece's length, beyond the lags at which a whole piece fits the transform.
/// Without this, a delay would be biased by up to 0.001 bins.
double half_lag_edge_share(const batching& sizes, double lag)
{
    constexpr double lost_by_period =
        0.38; // as the interpolator is a periodic sinc; summed numerically
    const auto length = static_cast<double>(sizes.transform_length);
    const auto piece_samples = static_cast<double>(sizes.piece_samples);
    const double before = lag + static_cast<double>(sizes.spare_lags());
    const double after = length - piece_samples - before;
    const double lost_by_fading = std::log((1 + piece_samples / std::max(before, 1.0)) *
                                           (1 + piece_samples / std::max(after, 1.0))) /
                                  (pi * pi * piece_samples);
    return 1 - static_cast<double>(sizes.own_length) * (lost_by_fading + lost_by_period / length);
}

} // namespace

array_canceller::array_canceller(const batching& sizes, range_migration migration)
    : d_residual{ sizes, {} },
      d_migration(migration),
      d_length(sizes.own_length),
      d_forward(d_length, direction::forward),
      d_rows(sizes, d_length, 0),
      d_ramps{ d_length / piece, {}, {}, {} },
      d_scratch(d_length)
{
}

void array_canceller::begin(bool tapers, size_t antennas)
{
    d_rows.set_taper(tapers);
    d_terms.clear();
    d_gains.clear();
    for (auto* part : { &d_ramps.within, &d_ramps.starts, &d_ramps.walks }) {
        part->clear();
    }
    if (d_has_taps || d_static_responses.size() != antennas) {
        d_static_responses.assign(antennas, samples(d_length));
    }
    d_has_taps = false;
}

void array_canceller::add_path(const echo& path, double factor, complex static_part)
{
    const auto& sizes = d_residual.sizes;
    const auto batch_samples = static_cast<double>(sizes.batch_samples);
    const double doppler_cycles = path.at.doppler_cycles;
    const double lag = path.at.delay_samples - static_cast<double>(sizes.first_lag);
    d_terms.push_back(
        { doppler_cycles,
          phasor(-doppler_cycles * batch_samples * static_cast<double>(sizes.middle_batch())),
          phasor(doppler_cycles * batch_samples),
          static_part,
          { std::cos(pi * lag), std::sin(pi * lag) * half_lag_edge_share(sizes, lag) } });
    for (const auto gain : path.gains) {
        d_gains.push_back(factor * gain);
    }

    const auto length = static_cast<double>(d_length);
    const complex bin_step = phasor(-lag / length);
    complex piece_step = 1;
    for (size_t bin = 0; bin < piece; ++bin, piece_step *= bin_step) {
        d_ramps.within.emplace_back(piece_step);
    }
    // A walking delay rotates each frequency at its own rate, taken in the middle of each piece.
    const double drift = d_migration.drift(doppler_cycles);
    const double first_walk = drift * ((batch_samples - 1) / 2 - d_migration.reference_sample);
    const double batch_walk = drift * batch_samples;
    const double first_middle = (piece - 1) / (2 * length) - 0.5;
    complex start = phasor(lag / 2 - first_middle * first_walk);
    complex walk = phasor(-first_middle * batch_walk);
    const complex start_step = piece_step * phasor(-first_walk * piece / length);
    const complex walk_step = phasor(-batch_walk * piece / length);
    const size_t pieces = d_ramps.pieces;
    const size_t first = d_ramps.starts.size();
    d_ramps.starts.resize(first + pieces);
    d_ramps.walks.resize(first + pieces);
    for (size_t rising = 0; rising < pieces; ++rising, start *= start_step, walk *= walk_step) {
        const size_t at = first + (2 * rising < pieces ? rising + pieces / 2 : rising - pieces / 2);
        d_ramps.starts[at] = sample(start);
        d_ramps.walks[at] = sample(walk);
    }
}

void array_canceller::add_taps(const std::vector<echo>& taps, double factor)
{
    d_has_taps = true;
    const auto length = static_cast<long>(d_length);
    for (size_t antenna = 0; antenna < d_static_responses.size(); ++antenna) {
        set_zero(d_scratch.data(), d_length);
        for (const auto& tap : taps) {
            const long lag = std::lround(tap.at.delay_samples) - d_residual.sizes.first_lag;
            d_scratch[(lag % length + length) % length] += sample(factor * tap.gains[antenna]);
        }
        d_forward(d_scratch.data(), d_static_responses[antenna].data());
    }
}

void array_canceller::subtract_from(const batch_correlator& correlator, size_t antenna)
{
    const auto& own = correlator.own();
    const auto& static_response = d_static_responses[antenna];
    const size_t antennas = d_static_responses.size();
    auto terms = d_terms;
    d_starts_now = d_ramps.starts;
    d_weights.resize(d_starts_now.size());
    d_gains_now.resize(terms.size());
    for (size_t batch = 0; batch < own.spectra.size(); ++batch) {
        // The bin at the band's edge lies half on each side.
        complex edge = static_response[d_length / 2];
        complex half_lag_edge = 0;
        for (size_t path = 0; path < terms.size(); ++path) {
            auto& one = terms[path];
            const complex at_centre = one.rotation * small_rotation(2 * pi * one.doppler_cycles *
                                                                    own.centre_offsets[batch]);
            const complex gain = d_gains[path * antennas + antenna] * (at_centre - one.static_part);
            d_gains_now[path] = sample(gain);
            edge += gain * one.edge_gains.real();
            half_lag_edge += gain * one.edge_gains.imag();
            one.rotation *= one.step;
        }
        weigh_ramps(d_ramps, d_gains_now, d_starts_now, d_weights);
        const auto& own_spectrum = own.spectra[batch];
        sample* spectrum = d_rows.spectrum(batch);
        filter_by_ramps(spectrum, own_spectrum.data(), static_response.data(), d_ramps, d_weights);
        spectrum[d_length / 2] = sample(edge) * own_spectrum[d_length / 2];
        spectrum[d_length] = sample(half_lag_edge) * own_spectrum[d_length / 2];
        d_rows.finish(batch, d_residual.rows[antenna], &correlator.correlations().rows[antenna]);
    }
}

void array_canceller::remove_static(samples& rows, const std::vector<double>& shares)
{
    const auto& sizes = d_residual.sizes;
    const size_t columns = sizes.columns();
    set_zero(d_scratch.data(), columns);
    for (size_t row = 0; row < sizes.rows(); ++row) {
        add_scaled(d_scratch.data(), &rows[row * columns], 1, columns);
    }
    constexpr auto& taps = batching::halving_taps;
    for (size_t row = 0; row < sizes.rows(); ++row) {
        double share = sizes.halves() ? 0 : shares[row];
        for (size_t tap = 0; sizes.halves() && tap < std::min(taps.size(), 2 * row + 1); ++tap) {
            share += 2 * row - tap < sizes.batches ? taps[tap] * shares[2 * row - tap] : 0;
        }
        add_scaled(&rows[row * columns], d_scratch.data(), static_cast<float>(-share), columns);
    }
}

const correlation_array& array_canceller::subtract(const batch_correlator& correlator,
                                                   bool lacks_static)
{
    const auto& measured = correlator.correlations();
    const bool has_model = !d_terms.empty() || d_has_taps;
    if (!has_model && !lacks_static) {
        return measured;
    }
    d_residual.rows.resize(measured.rows.size());
    for (size_t antenna = 0; antenna < measured.rows.size(); ++antenna) {
        if (has_model) {
            subtract_from(correlator, antenna);
        } else {
            d_residual.rows[antenna] = measured.rows[antenna];
        }
        if (lacks_static) {
            remove_static(d_residual.rows[antenna], correlator.own().shares);
        }
    }
    return d_residual;
}

} // namespace gr::otfs_isac::dsp
