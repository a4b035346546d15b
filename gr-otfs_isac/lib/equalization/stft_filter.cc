// The transforms around the one-tap filter, and the error variances that it leaves.

#include "stft_filter.h"

#include "core/multiversioned.h"
#include "core/wide_vectors.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

constexpr double least_gain = 1e-15; // only keeps a division finite

MULTIVERSIONED
void apply_window(sample* out, const sample* in, const float* window, size_t count)
{
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        parts(out)[n] = parts(in)[n] * window[n];
    }
}

/// Adds the first half of a windowed piece to `sum`, and writes the second half after it.
MULTIVERSIONED
void overlap_add(sample* sum, const sample* piece, const float* window, size_t length)
{
#pragma omp simd
    for (size_t n = 0; n < length; ++n) {
        parts(sum)[n] += parts(piece)[n] * window[n];
        parts(sum)[length + n] = parts(piece)[length + n] * window[length + n];
    }
}

// The two loops below take two vectors of cells at once, and one of |H|^2. The gains of the first
// vector's cells are in its even lanes, and the others in its odd ones.

/// Adds one antenna's conj(H) Y and |H|^2 to the sums, or begins them. Returns the energies of Y
/// and of H.
std::pair<float, float> add_matched(sample* matched, float* gains, const sample* response,
                                    const sample* spectrum, bool begins, size_t count)
{
    return on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        vector energies[2] = {};
        vector gain_total = {};
        for (size_t first = 0; first < count; first += vector::lanes) {
            vector powers[2];
#pragma GCC unroll 2
            for (size_t half = 0; half < 2; ++half) {
                const size_t n = first + half * vector::width;
                const auto h = vector::load(response + n);
                const auto y = vector::load(spectrum + n);
                const auto product = y.times_conjugate(h);
                (begins ? product : vector::load(matched + n) + product).store(matched + n);
                powers[half] = h.reals() * h.reals() + h.imags() * h.imags();
                energies[half] += y * y;
            }
            const auto gain = powers[0].with_odd_of(powers[1]);
            (begins ? gain : vector::load(gains + first) + gain).store(gains + first);
            gain_total += gain;
        }
        return std::pair((energies[0] + energies[1]).sum_of_lanes(), gain_total.sum_of_lanes());
    });
}

/// Writes Z = (M - g P) / (g + mu), with M = H^H Y and g = |H|^2. Returns the sums over the cells
/// of g / (g + mu), of its square and of g / (g + mu)^2, and then |Y - H (P + Z)|^2 - |Y|^2.
std::array<float, 4> filter_cells(sample* out, const sample* matched, const float* gains,
                                  const sample* sent, float mu, size_t count)
{
    return on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        vector gain = {};
        vector square = {};
        vector noise = {};
        vector changes[2] = {};
        for (size_t first = 0; first < count; first += vector::lanes) {
            const auto g = vector::load(gains + first);
            const vector s{ 1 / (g.values + mu) };
            const auto share = g * s;
            gain += share;
            square += share * share;
            noise += share * s;
#pragma GCC unroll 2
            for (size_t half = 0; half < 2; ++half) {
                const size_t n = first + half * vector::width;
                const auto own = half == 0 ? g.reals() : g.imags();
                const auto m = vector::load(matched + n);
                const auto p = vector::load(sent + n);
                const auto step = (m - own * p) * (half == 0 ? s.reals() : s.imags());
                const auto x = p + step;
                changes[half] += x * (own * x - m * 2);
                step.store(out + n);
            }
        }
        return std::array{ gain.sum_of_lanes(), square.sum_of_lanes(), noise.sum_of_lanes(),
                           (changes[0] + changes[1]).sum_of_lanes() };
    });
}

/// The filter takes each sample alone, at unit power. For one that was sent with the power gain m,
/// LMMSE also has the weight w = 1 / (m gain + 1 - gain). Writes that, and returns the sums of 1,
/// m w, (m w)^2 and m w^2, in which a sample that was sent twice counts once.
MULTIVERSIONED
std::array<float, 4> write_weights(float* weights, const float* gains, const float* shares,
                                   float gain, size_t count)
{
    float cells = 0;
    float first = 0;
    float second = 0;
    float noise = 0;
#pragma omp simd reduction(+ : cells, first, second, noise)
    for (size_t n = 0; n < count; ++n) {
        const float weight = 1 / (gains[n] * gain + 1 - gain);
        const float weighted = gains[n] * weight;
        weights[n] = weight;
        cells += shares[n];
        first += shares[n] * weighted;
        second += shares[n] * weighted * weighted;
        noise += shares[n] * weighted * weight;
    }
    return { cells, first, second, noise };
}

waveform with_full_band(waveform shape)
{
    shape.occupied_bandwidth = 1;
    return shape;
}

} // namespace

stft_filter::transforms::transforms(const waveform& shape, size_t length)
    : forward(length, direction::forward),
      inverse(length, direction::inverse)
{
    const auto count = static_cast<double>(length);
    for (size_t n = 0; n < length; ++n) {
        // With this scale, the transform keeps the energy.
        const double weight = std::sin(pi * (static_cast<double>(n) + 0.5) / count);
        window.insert(window.end(), 2, static_cast<float>(weight / std::sqrt(count)));
    }
    if (shape.occupied_bandwidth < 1) {
        const zak_transform modem(shape);
        for (size_t n = 0; n < length; ++n) {
            band_gains.push_back(
                static_cast<float>(std::sqrt(modem.band_gain(static_cast<double>(n) / count))));
        }
    }
}

stft_filter::stft_filter(const waveform& shape, samples pilot)
    : d_shape(shape),
      d_modem(with_full_band(shape)),
      d_pilot(std::move(pilot)),
      d_channel(shape.burst_samples()),
      d_fit(shape.burst_samples(), shape.occupied_bandwidth),
      d_responses(shape.frames_per_burst),
      d_weights(shape.frame_samples()),
      d_grid(shape.frame_cells())
{
    const size_t guarded = shape.frame_cells() / shape.guards_per_frame();
    const size_t guard = shape.cyclic_prefix;
    for (size_t n = 0; n < shape.frame_samples(); ++n) {
        const size_t within = n % (guarded + guard);
        const size_t place = shape.has_prefix() ? (within + guarded - guard) % guarded : within;
        const float copies = shape.has_prefix() && place + guard >= guarded ? 2 : 1;
        const float pulse =
            shape.transmit_pulse.empty() ? 1 : shape.transmit_pulse[place % shape.delay_bins];
        d_modulator_gains.push_back(copies * pulse * pulse);
        d_cell_shares.push_back(place < guarded ? 1 / copies : 0);
        d_mean_modulator_gain += d_modulator_gains.back() * d_cell_shares.back() /
                                 static_cast<double>(shape.frame_cells());
    }
}

void stft_filter::set_paths(const std::vector<echo>& paths)
{
    choose_windows(paths);
    d_channel.set_paths(paths);
}

void stft_filter::choose_windows(const std::vector<echo>& paths)
{
    d_channel.choose_windows(paths);
    d_transforms = &d_by_length.try_emplace(length(), d_shape, length()).first->second;
    d_matched.resize(windows() * length());
    d_power_gains.resize(d_matched.size());
    d_sums.resize(windows());
    for (auto* burst : { &d_sent, &d_filtered }) {
        burst->resize((windows() + 1) * hop());
    }
    for (auto* piece : { &d_piece, &d_spectrum, &d_response }) {
        piece->resize(length());
    }
}

/// How many of these samples count as the window's, by its squared weights. Window w has its middle
/// w hops after the burst's start.
double stft_filter::overlap(size_t window, double from, double until) const
{
    const auto size = static_cast<double>(length());
    const auto up_to = [&](double time) {
        const double share =
            std::clamp(time / size - (static_cast<double>(window) - 1) / 2, 0.0, 1.0);
        return size / 2 *
               (share == 0 || share == 1 ? share : share - std::sin(2 * pi * share) / (2 * pi));
    };
    return up_to(until) - up_to(from);
}

void stft_filter::transform_received(const samples& received, size_t window, sample* spectrum)
{
    const long first =
        static_cast<long>(window * hop()) + d_channel.lag_samples() - static_cast<long>(hop());
    const bool is_inside = first >= 0 && first + length() <= received.size();
    if (!is_inside) {
        copy_window(d_piece, received, first, length());
    }
    apply_window(d_piece.data(), is_inside ? &received[first] : d_piece.data(),
                 d_transforms->window.data(), length());
    d_transforms->forward(d_piece.data(), spectrum);
}

/// The spectrum times the band limit's gains. It is written to `scratch` if there is such a limit.
const sample* stft_filter::within_band(const sample* spectrum, sample* scratch) const
{
    if (d_transforms->band_gains.empty()) {
        return spectrum;
    }
    volk_32fc_32f_multiply_32fc(scratch, spectrum, d_transforms->band_gains.data(), length());
    return scratch;
}

void stft_filter::match(const antenna_samples& received, bool is_kept)
{
    const long lag = d_channel.lag_samples();
    const auto count = static_cast<long>(received.front().size());
    d_antennas = received.size();
    d_energy = d_covered_samples = 0;
    double gain_sum = 0;
    for (size_t window = 0, at = 0; window < windows(); ++window, at += length()) {
        d_sums[window] = {};
        for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
            if (!is_kept) {
                transform_received(received[antenna], window, d_spectrum.data());
            }
            const auto [energy, gain] =
                add_matched(&d_matched[at], power_gains(window),
                            within_band(d_channel.response(window, antenna), d_response.data()),
                            is_kept ? kept_spectrum(window, antenna) : d_spectrum.data(),
                            antenna == 0, length());
            d_energy += energy;
            d_sums[window].channel_gain += gain;
        }
        d_covered_samples +=
            overlap(window, static_cast<double>(-lag), static_cast<double>(count - lag));
        gain_sum += d_sums[window].channel_gain;
    }
    d_mean_channel_gain =
        least_gain + gain_sum / static_cast<double>(d_matched.size()) * d_mean_modulator_gain;
}

void stft_filter::set_received(const antenna_samples& received)
{
    d_origin.clear();
    match(received, false);
}

void stft_filter::set_residual(const antenna_samples& residual, const samples& prior)
{
    d_origin = prior;
    match(residual, false);
}

void stft_filter::keep_spectra(const antenna_samples& received)
{
    d_antennas = received.size();
    d_kept_spectra.resize(d_antennas * d_matched.size());
    for (size_t window = 0; window < windows(); ++window) {
        for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
            transform_received(received[antenna], window, kept_spectrum(window, antenna));
        }
    }
}

void stft_filter::add_to_fit(size_t window, const sample* sent)
{
    sent = within_band(sent, d_response.data());
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        d_fit.add(window, antenna, sent, kept_spectrum(window, antenna));
    }
}

bool stft_filter::set_predicted(const antenna_samples& received,
                                const std::vector<predicted_shift>& predicted,
                                double max_error_share)
{
    const auto with_gain = [&](double gain) {
        std::vector<echo> paths;
        paths.reserve(predicted.size());
        for (const auto& one : predicted) {
            paths.push_back({ one.at, std::vector<std::complex<double>>(received.size(), gain) });
        }
        return paths;
    };
    set_paths(with_gain(1));
    if (error_share() > max_error_share) {
        return false;
    }
    keep_spectra(received);
    const auto& pilot = pilot_spectra();
    d_channel.set_paths(with_gain(0));
    d_fit.begin(d_channel);
    for (size_t window = 0; window < windows(); ++window) {
        add_to_fit(window, &pilot[window * length()]);
    }
    const auto paths = d_fit.corrected(predicted);
    if (!d_channel.suits(paths)) {
        choose_windows(paths);
        keep_spectra(received);
    }
    d_channel.set_paths(paths);
    d_channel.keep_responses(); // for fit_paths()
    d_origin.clear();
    match(received, true);
    return error_share() <= max_error_share;
}

std::vector<echo> stft_filter::fit_paths(const samples& grids,
                                         const std::vector<predicted_shift>& predicted)
{
    modulate([&](size_t at) { return &grids[at]; });
    d_fit.begin(d_channel);
    for (size_t window = 0; window < windows(); ++window) {
        transform_sent(window, d_spectrum.data());
        add_to_fit(window, d_spectrum.data());
    }
    return d_fit.corrected(predicted);
}

/// Makes d_sent. `grid_at` gives each frame's grid, from the index of its first cell.
template <typename Grids>
void stft_filter::modulate(Grids grid_at)
{
    const size_t end = hop() + d_shape.burst_samples();
    set_zero(d_sent.data(), hop());
    set_zero(&d_sent[end], d_sent.size() - end);
    for (size_t frame = 0; frame < d_responses.size(); ++frame) {
        d_modem.modulate(grid_at(frame * d_grid.size()),
                         &d_sent[hop() + frame * d_shape.frame_samples()], 1);
    }
}

const samples& stft_filter::pilot_spectra()
{
    auto& spectra = d_transforms->pilot_spectra;
    if (spectra.empty()) {
        modulate([&](size_t) { return d_pilot.data(); });
        spectra.resize(d_matched.size());
        for (size_t window = 0; window < windows(); ++window) {
            transform_sent(window, &spectra[window * length()]);
        }
    }
    return spectra;
}

void stft_filter::transform_sent(size_t window, sample* spectrum)
{
    apply_window(d_piece.data(), &d_sent[window * hop()], d_transforms->window.data(), length());
    d_transforms->forward(d_piece.data(), spectrum);
}

void stft_filter::filter_windows(bool is_unchanged, double mu)
{
    const sample* pilot = is_unchanged && d_origin.empty() ? pilot_spectra().data() : nullptr;
    set_zero(d_response.data(), length());
    set_zero(d_filtered.data(), hop());
    double left = d_energy;
    double gain = 0;
    for (size_t window = 0, at = 0; window < windows(); ++window, at += length()) {
        if (!is_unchanged) {
            transform_sent(window, d_response.data());
        }
        const auto sums = filter_cells(d_spectrum.data(), &d_matched[at], power_gains(window),
                                       pilot != nullptr ? pilot + at : d_response.data(),
                                       static_cast<float>(mu), length());
        d_sums[window] = { d_sums[window].channel_gain, sums[0], sums[1], sums[2] };
        gain += sums[0];
        left += sums[3];
        d_transforms->inverse(d_spectrum.data(), d_piece.data());
        overlap_add(&d_filtered[window * hop()], d_piece.data(), d_transforms->window.data(),
                    length());
    }
    d_mean_gain = gain / static_cast<double>(d_matched.size());
    const double freedom = d_covered_samples * (static_cast<double>(d_antennas) - d_mean_gain);
    d_noise_power = left / std::max(freedom, 1.0);
}

void stft_filter::demodulate(const samples& prior, samples& symbols)
{
    const size_t count = d_weights.size();
    // The limit keeps a weight finite where the pulse is zero.
    const auto [cells, first, second, noise] =
        write_weights(d_weights.data(), d_modulator_gains.data(), d_cell_shares.data(),
                      static_cast<float>(std::min(d_mean_gain, 0.999)), count);
    const double mean_weight = first / cells;
    const double unevenness = std::max(second * cells / (first * first) - 1, 0.0F);
    const double error_gain = noise * cells / (first * first);
    for (size_t frame = 0, at = 0; frame < d_responses.size(); ++frame, at += d_grid.size()) {
        const size_t begin = frame * count;
        window_sums mean;
        for (size_t window = begin / hop(); window <= (begin + count - 1) / hop() + 1; ++window) {
            const double share =
                overlap(window, static_cast<double>(begin), static_cast<double>(begin + count)) /
                static_cast<double>(count * length());
            mean.channel_gain += share * d_sums[window].channel_gain;
            mean.gain += share * d_sums[window].gain;
            mean.gain_square += share * d_sums[window].gain_square;
            mean.noise_gain += share * d_sums[window].noise_gain;
        }
        const double gain = std::max(mean.gain, 1e-12);
        const double interference = std::max(mean.gain_square / (gain * gain) - 1, 0.0);
        const double squared_error = (1 - gain) * (1 - gain) + least_gain;
        d_responses[frame] = { least_gain + mean.channel_gain * d_mean_modulator_gain,
                               unevenness + error_gain * interference,
                               error_gain * mean.noise_gain / (gain * gain),
                               squared_error / (squared_error + interference * gain * gain) };
        sample* filtered = &d_filtered[hop() + begin];
        volk_32fc_32f_multiply_32fc(filtered, filtered, d_weights.data(), count);
        d_modem.correlate(filtered, d_grid.data(), 1);
        combine(&symbols[at], 1, &prior[at], static_cast<float>(1 / (gain * mean_weight)),
                d_grid.data(), d_grid.size());
    }
}

void stft_filter::step(const samples& prior, bool is_unchanged, double mu, samples& symbols)
{
    if (!is_unchanged) {
        // The burst whose echoes Y should hold, by this prior.
        modulate([&](size_t at) {
            combine(d_grid.data(), 1, &prior[at], d_origin.empty() ? 1 : -1,
                    d_origin.empty() ? d_pilot.data() : &d_origin[at], d_grid.size());
            return d_grid.data();
        });
    }
    filter_windows(is_unchanged, mu);
    demodulate(prior, symbols);
}

} // namespace gr::otfs_isac::dsp
