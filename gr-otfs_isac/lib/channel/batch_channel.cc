// Builds each batch's frequency response from phase ramps, and applies it or its adjoint.

#include "batch_channel.h"

#include "core/wide_vectors.h"

namespace gr::otfs_isac::dsp {

namespace {

constexpr size_t piece = batch_channel::piece;

void sum_ramps(sample* out, size_t pieces, const std::vector<batch_channel::ramp>& ramps,
               const std::vector<samples>& phasors, const samples& gains)
{
    on_widest_vectors([&, out, pieces](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t in_piece = piece / vector::width;
        for (size_t at = 0; at < pieces; ++at) {
            vector sums[in_piece] = {};
            for (size_t path = 0; path < ramps.size(); ++path) {
                const sample gain = gains[path] * phasors[path][at];
                const auto& plain = ramps[path][0];
                const auto& times_j = ramps[path][1];
#pragma GCC unroll 16
                for (size_t n = 0; n < in_piece; ++n) {
                    sums[n] += vector::load(&plain[n * vector::width]) * gain.real();
                    sums[n] += vector::load(&times_j[n * vector::width]) * gain.imag();
                }
            }
#pragma GCC unroll 16
            for (size_t n = 0; n < in_piece; ++n) {
                sums[n].store(out + at * piece + n * vector::width);
            }
        }
    });
}

} // namespace

/// The lag of a batch's first output sample, which shares the spare room among both ends.
long batch_channel::origin(const batching& sizes)
{
    return sizes.first_lag -
           static_cast<long>(sizes.transform_length - sizes.batch_samples - sizes.lags) / 4 * 2;
}

double batch_channel::error_power(const batching& sizes, const echo& one)
{
    const auto batch = static_cast<double>(sizes.batch_samples);
    const double before = one.at.delay_samples - static_cast<double>(origin(sizes));
    const double after = static_cast<double>(sizes.transform_length) - batch - before;
    // Each tail is missing where it belongs, and wraps to where it adds to the other.
    const double tails =
        3 / (pi * pi * batch) * std::log((1 + batch / before) * (1 + batch / after));
    const double rotation = std::pow(2 * pi * one.at.doppler_cycles * batch, 2) / 12;
    return one.power() * (rotation + tails * std::pow(std::sin(pi * one.at.delay_samples), 2));
}

void batch_channel::set_paths(const batching& sizes, const std::vector<echo>& paths)
{
    const size_t length = sizes.transform_length;
    d_sizes = sizes;
    if (d_transforms.count(length) == 0) {
        d_transforms.try_emplace(length, fft(length, direction::forward),
                                 fft(length, direction::inverse));
    }
    for (auto* buffer : { &d_batch, &d_spectrum, &d_sum }) {
        buffer->resize(length);
    }
    d_paths = paths;
    for (auto& one : d_paths) {
        for (auto& gain : one.gains) {
            gain *= sizes.coherence(one.at);
        }
    }
    d_ramps.resize(paths.size());
    d_piece_phasors.resize(paths.size());
    for (size_t path = 0; path < paths.size(); ++path) {
        const double delay_samples =
            paths[path].at.delay_samples - static_cast<double>(origin(sizes));
        const auto step = phasor(-delay_samples / static_cast<double>(length));
        std::complex<double> stride = 1;
        for (size_t n = 0; n < piece; ++n, stride *= step) {
            d_ramps[path][0][n] = sample(stride);
            d_ramps[path][1][n] = sample(0, 1) * sample(stride);
        }
        auto& phasors = d_piece_phasors[path];
        phasors.resize(length / piece);
        std::complex<double> rotation = 1;
        for (size_t at = 0; at < phasors.size(); ++at, rotation *= stride) {
            rotation = 2 * at == phasors.size() ? std::conj(rotation)
                                                : rotation; // the negative frequencies
            phasors[at] = sample(rotation);
        }
    }
}

void batch_channel::response(double time, size_t antenna, double scale, sample* out)
{
    d_gains.resize(d_paths.size());
    std::transform(d_paths.begin(), d_paths.end(), d_gains.begin(), [&](const echo& one) {
        return sample(one.gains[antenna] * scale * phasor(one.at.doppler_cycles * time));
    });
    sum_ramps(out, sizes().transform_length / piece, d_ramps, d_piece_phasors, d_gains);
}

void batch_channel::transform(const samples& signal, size_t batch, samples& spectrum)
{
    spectrum.resize(d_batch.size());
    copy_window(d_batch, signal, static_cast<long>(batch * sizes().batch_samples),
                sizes().batch_samples);
    d_transforms.at(d_batch.size()).first(d_batch.data(), spectrum.data());
}

size_t batch_channel::add_echoes(size_t batch, const samples& spectrum, const sample* response,
                                 const samples& base, samples& sum)
{
    multiply(d_spectrum.data(), spectrum.data(), response, d_spectrum.size());
    d_transforms.at(d_batch.size()).second(d_spectrum.data(), d_batch.data());
    const auto length = static_cast<long>(d_batch.size());
    const auto within = [&](long place) {
        return std::clamp(place, 0L, static_cast<long>(sum.size()));
    };
    const long first = first_output(batch);
    const long begin = within(first);
    const long fresh = batch == 0 ? begin : within(first_output(batch - 1) + length);
    const long end = within(first + length);
    const auto add = [&](const samples& to, long from, long until) {
        if (from < until) {
            combine(&sum[from], 1, &to[from], 1, &d_batch[from - first], until - from);
        }
    };
    add(sum, begin, fresh);
    add(base, fresh, end);
    const bool is_last = batch + 1 == sizes().batches;
    if (&base != &sum) {
        std::copy_n(base.begin(), batch == 0 ? begin : 0, sum.begin());
        std::copy(is_last ? base.begin() + end : base.end(), base.end(), sum.begin() + end);
    }
    return is_last ? sum.size() : within(first_output(batch + 1));
}

void batch_channel::correlate(size_t batch, const antenna_samples& received,
                              const sample* responses, samples& signal)
{
    const size_t length = d_batch.size();
    const size_t first = batch * sizes().batch_samples;
    const auto& [forward, inverse] = d_transforms.at(length);
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        auto& product = antenna == 0 ? d_sum : d_spectrum;
        forward.of_window(received[antenna], first_output(batch), d_batch, product.data());
        multiply_conjugate(product.data(), product.data(), responses + antenna * length, length);
        if (antenna > 0) {
            combine(d_sum.data(), 1, d_sum.data(), 1, product.data(), length);
        }
    }
    // The next batch overwrites what lies beyond this one.
    if (first + length <= signal.size() && fft::can_use(&signal[first])) {
        inverse(d_sum.data(), &signal[first]);
        return;
    }
    inverse(d_sum.data(), d_batch.data());
    std::copy_n(d_batch.begin(), std::min(sizes().batch_samples, signal.size() - first),
                &signal[first]);
}

} // namespace gr::otfs_isac::dsp
