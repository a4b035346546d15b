// A quick test for distortion, the model's terms, and one least-squares step on them.

#include "amplifier_model.h"

#include "channel/path_operator.h"
#include "core/multiversioned.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

// Distortion is modelled where it is this share of the residual, and so raises the noise by 0.1 dB,
// and where it has this energy over the noise, which noise alone reaches with probability 2e-9.
constexpr double min_residual_share = 0.02;
constexpr double significant_energy = 20;

// So many samples hold that energy four times over at that share.
constexpr size_t tested_samples = 4096;

// g_0(p) = p is the cubic term. The others are powers of p / (p + knee), which level off as a
// saturating amplifier does. The knee is 6 dB over the mean power, where the data's peaks begin.
constexpr int orders = 4;
constexpr float knee_power = 4;

MULTIVERSIONED
samples distorted(const samples& signal, int order)
{
    samples term(signal.size());
    const float* in = parts(signal.data());
    float* out = parts(term.data());
#pragma omp simd
    for (size_t n = 0; n < signal.size(); ++n) {
        const float power = in[2 * n] * in[2 * n] + in[2 * n + 1] * in[2 * n + 1];
        const float level = power / (power + knee_power);
        const float gain =
            (order == 0 ? power : level) * (order > 1 ? level : 1) * (order > 2 ? level : 1);
        out[2 * n] = gain * in[2 * n];
        out[2 * n + 1] = gain * in[2 * n + 1];
    }
    return term;
}

/// Subtracts the part of `term` that lies along `other`.
void orthogonalize(samples& term, const samples& other)
{
    const auto along =
        dot(other.data(), term.data(), term.size()) / energy(other.data(), other.size());
    add_scaled(term.data(), other.data(), sample(-along), term.size());
}

} // namespace

void amplifier_model::begin()
{
    d_terms.clear();
    d_coefficients.clear();
}

/// Correlates the cubic term with the residual, at the strongest tap alone.
bool amplifier_model::shows_distortion(const samples& reference, const static_fit& statics)
{
    const long lag = statics.filter.strongest_lag();
    const size_t count = std::min(reference.size(), tested_samples);
    const auto first = static_cast<long>(reference.size() - count) / 2;
    d_scratch.resize(count);
    copy_window(d_scratch, reference, first, count);
    auto cubic = distorted(d_scratch, 0);
    orthogonalize(cubic, d_scratch);
    const double cubic_energy = energy(cubic.data(), count);
    double explained = 0;
    double residual_energy = 0;
    for (const auto& residual : statics.residual) {
        copy_window(d_scratch, residual, first + lag, count);
        explained += std::norm(dot(cubic.data(), d_scratch.data(), count)) / cubic_energy;
        residual_energy += energy(d_scratch.data(), count);
    }
    return explained > residual_energy * std::max(min_residual_share,
                                                  significant_energy / static_cast<double>(count));
}

/// Gram-Schmidt, twice over for single precision. A term that adds nothing new is left out.
void amplifier_model::add_term(samples term, const samples& reference)
{
    constexpr double min_new_share = 1e-9; // 50 dB above the rounding errors
    const double whole = energy(term.data(), term.size());
    for (int sweep = 0; sweep < 2; ++sweep) {
        orthogonalize(term, reference);
        for (const auto& other : d_terms) {
            orthogonalize(term, other);
        }
    }
    if (const double left = energy(term.data(), term.size()); left > min_new_share * whole) {
        combine(term.data(), static_cast<float>(1 / std::sqrt(left)), term.data(), 0, term.data(),
                term.size());
        d_terms.push_back(std::move(term));
    }
}

void amplifier_model::make_terms(const samples& reference)
{
    const size_t count = reference.size();
    path_operator interpolator(count, -1, 1);
    const auto delayed = [&](samples signal, double delay_samples) {
        interpolator.set_signal(signal.data(), count);
        interpolator.resample(delay_samples, 0, signal.data(), count);
        return signal;
    };
    const samples between = delayed(reference, -0.5);
    for (int order = 0; order < orders; ++order) {
        add_term(distorted(reference, order), reference);
        add_term(delayed(distorted(between, order), 0.5), reference);
    }
    d_coefficients.resize(d_terms.size());
    d_reference_energy = energy(reference.data(), count);
}

bool amplifier_model::refine(samples& reference, static_fit& statics, double model_energy)
{
    if (d_terms.empty()) {
        if (!shows_distortion(reference, statics)) {
            return false;
        }
        make_terms(reference);
    }
    // The terms are nearly white, so the channel only scales their inner products by its power
    // gain.
    const double power_gain = model_energy / d_reference_energy;
    d_scratch.resize(reference.size());
    statics.filter.match(statics.residual, d_scratch);
    std::vector<std::complex<double>> steps;
    double explained = 0;
    for (const auto& term : d_terms) {
        steps.push_back(dot(term.data(), d_scratch.data(), term.size()) / power_gain);
        explained += std::norm(steps.back()) * power_gain;
    }
    if (!(explained > min_residual_share * energy(statics.residual))) {
        return false;
    }
    for (size_t term = 0; term < d_terms.size(); ++term) {
        add_scaled(reference.data(), d_terms[term].data(), sample(steps[term]), reference.size());
        d_coefficients[term] += steps[term];
    }
    return true;
}

double amplifier_model::distortion_share() const
{
    double sum = 0;
    for (const auto coefficient : d_coefficients) {
        sum += std::norm(coefficient);
    }
    return sum / d_reference_energy;
}

} // namespace gr::otfs_isac::dsp
