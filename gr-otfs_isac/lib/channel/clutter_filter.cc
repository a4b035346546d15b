// Correlates and filters by FFT in batches, and solves for the taps by Levinson's recursion.

#include "clutter_filter.h"

#include "core/multiversioned.h"
#include "core/require.h"
#include "core/wide_vectors.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

using complex = std::complex<double>;

// Keeps the taps small where a band-limited reference says nothing about them. Its bias leaves
// 1e-8 of the clutter's energy, which is below the error of interpolating a delay.
constexpr double ridge = 1e-4;

constexpr long line = 8; // samples in a cache line

/// Levinson's recursion, for the Hermitian Toeplitz matrix with this first column. Real and
/// imaginary parts are kept apart, and what is read backward is stored so, for the vector units.
MULTIVERSIONED
std::vector<complex> solve_toeplitz(const std::vector<complex>& column, const complex* wanted,
                                    size_t size)
{
    std::vector<double> memory(8 * size);
    const auto part = [&](size_t index) { return &memory[index * size]; };
    double* const ahead_re = part(0); // the predictor
    double* const ahead_im = part(1);
    double* const solved_re = part(2);
    double* const solved_im = part(3);
    for (size_t at = 0; at < size; ++at) {
        part(4)[size - 1 - at] = column[at].real();
        part(5)[size - 1 - at] = column[at].imag();
    }
    ahead_re[0] = part(6)[size - 1] = 1;
    double error = column[0].real() * (1 + ridge);
    solved_re[0] = wanted[0].real() / error;
    solved_im[0] = wanted[0].imag() / error;
    for (size_t order = 1; order < size; ++order) {
        const double* const row_re = part(4) + size - 1 - order;
        const double* const row_im = part(5) + size - 1 - order;
        double* const back_re = part(6) + size - 1 - order; // the predictor, reversed and conjugate
        double* const back_im = part(7) + size - 1 - order;
        double mispredicted_re = 0;
        double mispredicted_im = 0;
        double met_re = 0;
        double met_im = 0;
#pragma omp simd reduction(+ : mispredicted_re, mispredicted_im, met_re, met_im)
        for (size_t at = 0; at < order; ++at) {
            mispredicted_re += row_re[at] * ahead_re[at] - row_im[at] * ahead_im[at];
            mispredicted_im += row_re[at] * ahead_im[at] + row_im[at] * ahead_re[at];
            met_re += row_re[at] * solved_re[at] - row_im[at] * solved_im[at];
            met_im += row_re[at] * solved_im[at] + row_im[at] * solved_re[at];
        }
        const complex reflection = -complex(mispredicted_re, mispredicted_im) / error;
        error *= 1 - std::norm(reflection);
        const complex missing = (wanted[order] - complex(met_re, met_im)) / error;
#pragma omp simd
        for (size_t at = 0; at <= order; ++at) {
            const double old_re = ahead_re[at];
            const double old_im = ahead_im[at];
            ahead_re[at] += reflection.real() * back_re[at] - reflection.imag() * back_im[at];
            ahead_im[at] += reflection.real() * back_im[at] + reflection.imag() * back_re[at];
            back_re[at] += reflection.real() * old_re + reflection.imag() * old_im;
            back_im[at] += reflection.real() * old_im - reflection.imag() * old_re;
            solved_re[at] += missing.real() * back_re[at] - missing.imag() * back_im[at];
            solved_im[at] += missing.real() * back_im[at] + missing.imag() * back_re[at];
        }
    }
    std::vector<complex> solution(size);
    for (size_t at = 0; at < size; ++at) {
        solution[at] = { solved_re[at], solved_im[at] };
    }
    return solution;
}

/// sums += a conj(b), for a multiple of eight values.
void add_products(sample* sums, const sample* a, const sample* b, size_t count)
{
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        for (size_t n = 0; n < count; n += vector::width) {
            const auto product = vector::load(a + n).times_conjugate(vector::load(b + n));
            (vector::load(sums + n) + product).store(sums + n);
        }
    });
}

size_t checked_lags(size_t lags)
{
    require(lags <= 4200, "delay samples searched", lags,
            "at most 4096 with reject_static or direct_path");
    return lags;
}

} // namespace

clutter_filter::clutter_filter(long first_lag, size_t lags)
    : d_first_lag(first_lag),
      d_origin(first_lag - (first_lag % line + line) % line),
      d_length(fast_length(std::max<size_t>(7 * checked_lags(lags) / 2, 1024))),
      d_batch_samples((d_length - lags - (first_lag - d_origin)) / line * line),
      d_forward(d_length, direction::forward),
      d_inverse(d_length, direction::inverse),
      d_taps(lags),
      d_batch(d_length),
      d_spectrum(d_length),
      d_sum(d_length)
{
    for (size_t tap = 0; tap < lags; ++tap) {
        d_taps[tap].at.delay_samples = static_cast<double>(first_lag) + static_cast<double>(tap);
    }
}

void clutter_filter::add_correlation(const samples& signal, long first,
                                     const samples& reference_spectrum)
{
    d_forward.of_window(signal, first, d_batch, d_spectrum.data());
    add_products(d_sum.data(), d_spectrum.data(), reference_spectrum.data(), d_length);
}

/// Of the batches added to d_sum, from a lag on.
clutter_filter::values clutter_filter::summed_correlation(long first)
{
    d_inverse(d_sum.data(), d_batch.data());
    values sums(d_taps.size());
    for (size_t lag = 0; lag < sums.size(); ++lag) {
        sums[lag] = complex(d_batch[first + lag]) / static_cast<double>(d_length);
    }
    return sums;
}

void clutter_filter::set_reference(const samples& reference, bool is_pilot)
{
    if (is_pilot != d_holds_pilot) {
        d_holds_pilot = is_pilot;
        std::swap(d_reference_spectra, d_other_spectra);
        std::swap(d_autocorrelation, d_other_autocorrelation);
    }
    if (is_pilot && !d_reference_spectra.empty()) {
        return;
    }
    d_reference_spectra.resize((reference.size() + d_batch_samples - 1) / d_batch_samples,
                               d_spectrum);
    set_zero(d_sum.data(), d_length);
    long first = 0;
    for (auto& spectrum : d_reference_spectra) {
        copy_window(d_batch, reference, first, d_batch_samples);
        d_forward(d_batch.data(), spectrum.data());
        add_correlation(reference, first, spectrum);
        first += static_cast<long>(d_batch_samples);
    }
    d_autocorrelation = summed_correlation(0);
}

void clutter_filter::fit(const antenna_samples& received)
{
    d_correlations.resize(received.size());
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        set_zero(d_sum.data(), d_length);
        long first = d_origin;
        for (const auto& spectrum : d_reference_spectra) {
            add_correlation(received[antenna], first, spectrum);
            first += static_cast<long>(d_batch_samples);
        }
        d_correlations[antenna] = summed_correlation(d_first_lag - d_origin);
        const auto gains =
            solve_toeplitz(d_autocorrelation, d_correlations[antenna].data(), d_taps.size());
        for (size_t tap = 0; tap < d_taps.size(); ++tap) {
            d_taps[tap].gains.resize(received.size());
            d_taps[tap].gains[antenna] = gains[tap];
        }
    }
}

/// Leaves their spectrum in d_sum, scaled for the inverse transform.
void clutter_filter::transform_taps(size_t antenna, float scale)
{
    set_zero(d_batch.data(), d_batch.size());
    for (size_t tap = 0; tap < d_taps.size(); ++tap) {
        d_batch[d_first_lag - d_origin + tap] =
            sample(d_taps[tap].gains[antenna]) * (scale / static_cast<float>(d_length));
    }
    d_forward(d_batch.data(), d_sum.data());
}

void clutter_filter::match(const antenna_samples& signals, samples& matched)
{
    set_zero(matched.data(), matched.size());
    for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
        transform_taps(antenna, 1);
        for (size_t first = 0; first < matched.size(); first += d_batch_samples) {
            d_forward.of_window(signals[antenna], d_origin + static_cast<long>(first), d_batch,
                                d_spectrum.data());
            multiply_conjugate(d_spectrum.data(), d_spectrum.data(), d_sum.data(), d_length);
            d_inverse(d_spectrum.data(), d_batch.data());
            add_scaled(&matched[first], d_batch.data(), 1,
                       std::min(d_batch_samples, matched.size() - first));
        }
    }
}

complex clutter_filter::correlation(size_t antenna, long lag) const
{
    const auto tap = static_cast<size_t>(lag - d_first_lag);
    return tap < d_taps.size() ? d_correlations[antenna][tap] : 0;
}

long clutter_filter::strongest_lag() const
{
    std::pair<double, long> best{ 0, d_first_lag };
    for (size_t tap = 0; tap < d_taps.size(); ++tap) {
        double sum = 0;
        for (const auto& correlations : d_correlations) {
            sum += std::norm(correlations[tap]);
        }
        best = std::max(best, { sum, d_first_lag + static_cast<long>(tap) });
    }
    return best.second;
}

/// sum = base + the reference, filtered by the response in d_sum. They may be the same.
void clutter_filter::add_filtered(const samples& base, samples& sum)
{
    const auto within = [&](long place) {
        return std::clamp(place, 0L, static_cast<long>(sum.size()));
    };
    const auto keep = [&](long from, long until) {
        if (&base != &sum) {
            std::copy(base.begin() + from, base.begin() + until, sum.begin() + from);
        }
    };
    long first = d_origin;
    long written = within(first);
    keep(0, written);
    for (const auto& reference : d_reference_spectra) {
        multiply(d_spectrum.data(), d_sum.data(), reference.data(), d_length);
        d_inverse(d_spectrum.data(), d_batch.data());
        const auto add = [&](const samples& to, long from, long until) {
            if (from < until) {
                combine(&sum[from], 1, &to[from], 1, &d_batch[from - first], until - from);
            }
        };
        const long end = within(first + static_cast<long>(d_length));
        add(sum, within(first), written);
        add(base, written, end);
        written = end;
        first += static_cast<long>(d_batch_samples);
    }
    keep(written, static_cast<long>(sum.size()));
}

void clutter_filter::subtract(const antenna_samples& received, antenna_samples& residual)
{
    residual.resize(received.size());
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        residual[antenna].resize(received[antenna].size());
        transform_taps(antenna, -1);
        add_filtered(received[antenna], residual[antenna]);
    }
}

double clutter_filter::echo_energy() const
{
    double sum = 0;
    for (size_t antenna = 0; antenna < d_correlations.size(); ++antenna) {
        for (size_t tap = 0; tap < d_taps.size(); ++tap) {
            sum += (std::conj(d_taps[tap].gains[antenna]) * d_correlations[antenna][tap]).real();
        }
    }
    return sum;
}

void clutter_filter::add_echoes(float scale, antenna_samples& sums, bool slope)
{
    const auto length = static_cast<long>(d_length);
    for (size_t antenna = 0; antenna < sums.size(); ++antenna) {
        transform_taps(antenna, scale);
        for (long bin = 0; slope && bin < length; ++bin) {
            const double cycles = static_cast<double>(2 * bin < length ? bin : bin - length) /
                                  static_cast<double>(length);
            d_sum[bin] *= sample(0, static_cast<float>(2 * pi * cycles));
        }
        add_filtered(sums[antenna], sums[antenna]);
    }
}

std::vector<double> clutter_filter::neighbour_shares(long lag, long reach) const
{
    std::vector<double> shares(2 * reach + 1);
    double own_energy = 1e-30;
    for (const auto& correlations : d_correlations) {
        const complex* own = &correlations[lag - d_first_lag];
        const complex gain = *own / d_autocorrelation[0].real();
        own_energy += std::norm(*own);
        for (long tap = 1; tap <= reach; ++tap) {
            shares[reach - tap] += std::norm(own[-tap] - gain * std::conj(d_autocorrelation[tap]));
            shares[reach + tap] += std::norm(own[tap] - gain * d_autocorrelation[tap]);
        }
    }
    for (auto& share : shares) {
        share /= own_energy;
    }
    return shares;
}

samples clutter_filter::response_around(long lag, long reach) const
{
    samples response(2 * reach + 1);
    double weights = 0;
    for (const auto& correlations : d_correlations) {
        const complex* near = &correlations[lag - reach - d_first_lag];
        const complex gain = near[reach] / d_autocorrelation[0].real();
        const auto taps = solve_toeplitz(d_autocorrelation, near, response.size());
        for (size_t tap = 0; tap < taps.size(); ++tap) {
            response[tap] += sample(std::conj(gain) * taps[tap]);
        }
        weights += std::norm(gain);
    }
    combine(response.data(), static_cast<float>(1 / weights), response.data(), 0, response.data(),
            response.size());
    return response;
}

} // namespace gr::otfs_isac::dsp
