// The eight taps that interpolate a signal from its values at whole and half samples.

#pragma once

#include "path_operator.h"

#include <utility>

namespace gr::otfs_isac::dsp {

/// A changing delay is followed in steps of this size, which leaves an error of -73 dB.
constexpr double max_step_samples = 4e-4;

/// For the value at a time from 1.25 samples on: the first of the samples that give it, and their
/// least-squares weights. The error is below -60 dB.
std::pair<size_t, path_operator::tap_set> interpolation_taps(double time_samples);

} // namespace gr::otfs_isac::dsp
