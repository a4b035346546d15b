// Correlates by FFT, one batch after another, so that each is read from memory once.

#include "batch_correlator.h"

#include "core/wide_vectors.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

/// The energy, and its mean place in samples.
std::pair<double, double> energy_and_centre(const sample* values, size_t count)
{
    constexpr size_t step = 8; // samples that count as one place
    const size_t steps = count / step;
    auto [total, moment] = on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        vector sum = {};
        // The sum of the sums so far weighs each term by its distance from the end.
        vector running = {};
        for (size_t at = 0; at < steps * step; at += step) {
            vector energies = {};
#pragma GCC unroll 4
            for (size_t n = 0; n < step; n += vector::width) {
                energies += vector::load(values + at + n) * vector::load(values + at + n);
            }
            sum += energies;
            running += sum;
        }
        const double all = sum.sum_of_lanes();
        return std::pair(all, (static_cast<double>(steps * step) + (step - 1) / 2.0) * all -
                                  static_cast<double>(step) * running.sum_of_lanes());
    });
    for (size_t n = step * steps; n < count; ++n) {
        total += std::norm(values[n]);
        moment += static_cast<double>(n) * std::norm(values[n]);
    }
    return { total, moment / (total + 1e-37) };
}

/// The weights for fft::of_first_half() that scale so many samples, and leave out the others.
void set_window(samples& weights, size_t count, float scale)
{
    std::fill_n(parts(weights.data()), 2 * count, scale);
    set_zero(weights.data() + count, weights.size() - count);
}

/// Sums conj(reference) signal over a batch's pieces.
void sum_with_signal(const samples* reference, const std::vector<samples>& signal, sample* out)
{
    const size_t pieces = signal.size();
    const size_t length = signal[0].size();
    on_widest_vectors([=, signal = signal.data()](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t at_once = 4;
        for (size_t bin = 0; bin < length; bin += at_once * vector::width) {
            conjugate_products<vector> sums[at_once];
            for (size_t piece = 0; piece < pieces; ++piece) {
#pragma GCC unroll 4
                for (size_t n = 0; n < at_once; ++n) {
                    const size_t at = bin + n * vector::width;
                    sums[n].add(vector::load(&reference[piece][at]),
                                vector::load(&signal[piece][at]));
                }
            }
#pragma GCC unroll 4
            for (size_t n = 0; n < at_once; ++n) {
                sums[n].sum().store(out + bin + n * vector::width);
            }
        }
    });
}

/// Over all pieces but the first and the last, sums conj(piece) times itself and the piece before
/// it. Also writes by how much the same sum with the piece after it differs from that.
void sum_with_neighbours(const std::vector<samples>& spectra, const std::array<samples, 2>& ramps,
                         sample* behind, sample* difference)
{
    const sample* const behind_ramp = ramps[0].data();
    const sample* const ahead_ramp = ramps[1].data();
    const samples* const first = spectra.data() + 1;
    const samples* const last = &spectra.back();
    const sample* const piece_before = first[-1].data();
    const sample* const first_piece = first->data();
    const sample* const final_piece = last[-1].data();
    const sample* const piece_after = last->data();
    const size_t length = first->size();
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t at_once = 2;
        for (size_t bin = 0; bin < length; bin += at_once * vector::width) {
            // Two neighbours within the batch give both sums the same product, conjugated in one.
            conjugate_products<vector> within[at_once];
            vector squares[at_once] = {};
            for (const samples* piece = first; piece + 1 < last; ++piece) {
#pragma GCC unroll 2
                for (size_t n = 0; n < at_once; ++n) {
                    const size_t at = bin + n * vector::width;
                    const auto own = vector::load(&piece[0][at]);
                    within[n].add(own, vector::load(&piece[1][at]));
                    squares[n] += own * own;
                }
            }
#pragma GCC unroll 2
            for (size_t n = 0; n < at_once; ++n) {
                const size_t at = bin + n * vector::width;
                const auto inner = within[n].sum();
                const auto own = vector::load(final_piece + at);
                squares[n] += own * own;
                const auto before = vector::load(piece_before + at)
                                        .times_conjugate(vector::load(first_piece + at)) +
                                    inner * vector::filled(1, -1);
                const auto after = vector::load(piece_after + at).times_conjugate(own) + inner;
                const auto earlier = before.times(vector::load(behind_ramp + at));
                const auto later = after.times(vector::load(ahead_ramp + at));
                (earlier + (squares[n] + squares[n].swapped()).with_odd_of(zeros))
                    .store(behind + at);
                (later - earlier).store(difference + at);
            }
        }
    });
}

/// spectrum += scale behind + the spectrum of the middle lag, whose sign alternates.
void add_behind(samples& spectrum, const samples& behind, float scale, sample middle)
{
    std::array<sample, 8> alternating;
    for (size_t bin = 0; bin < alternating.size(); ++bin) {
        alternating[bin] = bin % 2 == 0 ? middle : -middle;
    }
    on_widest_vectors([=, sums = spectrum.data(), added = behind.data(),
                       length = spectrum.size()](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        const auto of_middle = vector::load(alternating.data());
        for (size_t bin = 0; bin < length; bin += vector::width) {
            (vector::load(added + bin) * scale + vector::load(sums + bin) + of_middle)
                .store(sums + bin);
        }
    });
}

} // namespace

batch_correlator::batch_correlator(const batching& cut)
    : d_correlations{ cut, {} },
      d_length(sizes().transform_length),
      d_neighbour_samples(sizes().piece_samples < sizes().reach() ? d_length / 2
                                                                  : sizes().piece_samples),
      d_forward(d_length, direction::forward),
      d_inverse(d_length, direction::inverse),
      d_own_forward(sizes().own_length, direction::forward),
      d_own{ {},
             samples(sizes().own_length),
             std::vector<double>(sizes().batches),
             std::vector<double>(sizes().batches) },
      d_reference(sizes().batch_samples / sizes().piece_samples + 2, samples(d_length)),
      d_signal(d_reference.size() - 2, samples(d_length)),
      d_piece_window(d_length / 2),
      d_neighbour_window(d_length / 2),
      d_positive_lags(d_length / 2)
{
    d_scratch.fill(samples(d_length));
    d_ramps.fill(samples(d_length, 1));
    const auto length = static_cast<double>(d_length);
    rotate(d_ramps[0].data(), d_ramps[0].data(), d_length, 0,
           static_cast<double>(d_neighbour_samples) / length);
    rotate(d_ramps[1].data(), d_ramps[1].data(), d_length, 0,
           -static_cast<double>(sizes().piece_samples) / length);
}

/// Of as many samples as the window keeps. There are zeros beyond the reference.
void batch_correlator::transform_piece(const samples& reference, long first, const samples& window,
                                       samples& spectrum)
{
    const bool is_inside = first >= 0 && first + window.size() <= reference.size();
    if (!is_inside) {
        copy_window(d_scratch[1], reference, first, window.size());
    }
    d_forward.of_first_half(is_inside ? &reference[first] : d_scratch[1].data(), window,
                            d_scratch[0], spectrum.data());
}

void batch_correlator::transform_reference(const samples& reference, size_t batch,
                                           bool with_neighbours)
{
    const size_t piece = sizes().piece_samples;
    const size_t pieces = d_signal.size();
    const auto first = static_cast<long>(batch * sizes().batch_samples);
    const bool goes_on = with_neighbours && batch > 0 && d_neighbour_samples == piece;
    if (goes_on) {
        std::rotate(d_reference.begin(), d_reference.end() - 2, d_reference.end());
    } else if (with_neighbours) {
        transform_piece(reference, first - static_cast<long>(d_neighbour_samples),
                        d_neighbour_window, d_reference.front());
    }
    for (size_t index = goes_on ? 1 : 0; index < pieces; ++index) {
        transform_piece(reference, first + static_cast<long>(index * piece), d_piece_window,
                        d_reference[index + 1]);
    }
    if (with_neighbours) {
        transform_piece(reference, first + static_cast<long>(pieces * piece), d_neighbour_window,
                        d_reference.back());
    }
}

void batch_correlator::correlate_with_itself(size_t batch, float scale)
{
    auto& [behind, difference, lags] = d_scratch;
    sum_with_neighbours(d_reference, d_ramps, behind.data(), difference.data());

    // The negative lags, which go last, are whole with the pieces behind. The positive ones are
    // whole with those ahead, so they get the difference. The lag in the middle is of both signs.
    const size_t own_length = sizes().own_length;
    const size_t half = own_length / 2;
    auto& joined = difference;
    auto& spectrum = d_own.spectra[batch];
    spectrum.resize(own_length);
    d_inverse(difference.data(), lags.data());
    const sample middle = scale / 2 * lags[half];
    if (own_length == d_length) {
        // The sums with the pieces behind are then a spectrum of the right length already.
        d_own_forward.of_first_half(lags.data(), d_positive_lags, joined, spectrum.data());
        add_behind(spectrum, behind, scale * static_cast<float>(d_length), middle);
    } else {
        combine(joined.data(), scale, lags.data(), 0, lags.data(), half);
        set_zero(&joined[half], half);
        joined[half] = middle;
        d_inverse(behind.data(), lags.data());
        sample* negative = &lags[d_length - half];
        *negative = (*negative + lags[half]) / 2.0F;
        combine(joined.data(), 1, joined.data(), scale, lags.data(), half);
        combine(&joined[half], 1, &joined[half], scale, negative, half);
        d_own_forward(joined.data(), spectrum.data());
    }
    auto& total = d_own.total_spectrum;
    combine(total.data(), batch == 0 ? 0 : 1, (batch == 0 ? spectrum : total).data(), 1,
            spectrum.data(), spectrum.size());
}

void batch_correlator::correlate(const observation& seen, const antenna_samples& signals,
                                 options chosen)
{
    const auto& reference = seen.reference;
    const size_t batch_samples = sizes().batch_samples;
    const auto length = static_cast<double>(d_length);
    const auto reference_scale =
        static_cast<float>(chosen.scale / (std::sqrt(seen.reference_energy) * length));
    const auto own_scale = static_cast<float>(
        length / (std::pow(chosen.scale, 2) * static_cast<double>(sizes().own_length)));
    set_window(d_piece_window, sizes().piece_samples, reference_scale);
    set_window(d_neighbour_window, d_neighbour_samples, reference_scale);
    set_window(d_positive_lags, d_positive_lags.size(), own_scale);
    while (d_rows.size() < signals.size()) {
        d_rows.emplace_back(sizes(), d_length, sizes().spare_lags());
    }
    for (auto& rows : d_rows) {
        rows.set_taper(chosen.tapers);
    }
    d_correlations.rows.resize(signals.size());
    d_own.spectra.resize(sizes().batches);
    d_energy = 0;
    for (size_t batch = 0, first = 0; batch < sizes().batches; ++batch, first += batch_samples) {
        // The sums of energy read straight through, so they go first and fetch the batch.
        if (chosen.with_own) {
            const auto [energy, centre] = energy_and_centre(
                &reference[first], std::min(batch_samples, reference.size() - first));
            d_own.shares[batch] = energy / seen.reference_energy;
            d_own.centre_offsets[batch] = centre - static_cast<double>(batch_samples - 1) / 2;
        }
        transform_reference(reference, batch, chosen.with_own);
        if (chosen.with_own) {
            correlate_with_itself(batch, own_scale);
        }
        for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
            if (const auto& signal = signals[antenna]; chosen.with_energy) {
                const bool is_last = batch + 1 == sizes().batches;
                d_energy +=
                    dsp::energy(&signal[first], is_last ? signal.size() - first : batch_samples);
            }
            long from = static_cast<long>(first) + sizes().first_lag -
                        static_cast<long>(sizes().spare_lags());
            for (auto& spectrum : d_signal) {
                d_forward.of_window(signals[antenna], from, d_scratch[0], spectrum.data());
                from += static_cast<long>(sizes().piece_samples);
            }
            sum_with_signal(&d_reference[1], d_signal, d_rows[antenna].spectrum(batch));
            d_rows[antenna].finish(batch, d_correlations.rows[antenna]);
        }
    }
}

} // namespace gr::otfs_isac::dsp
