#pragma once

#include "dsp/path_estimator.h"

#include <pmt/pmt.h>

#include <string>

/// The PMT form of what the compiled blocks send and take. docs/messages.md lists the fields.
namespace gr::otfs_isac::messages {

pmt::pmt_t report(const std::string& node, double time_s, const dsp::burst_estimate& found);
pmt::pmt_t end_of_stream(const std::string& node);
pmt::pmt_t map(const std::string& node, double time_s, const dsp::delay_doppler_map& levels);

/// The paths of a dictionary with delay_s, doppler_hz and gains, such as a report.
std::vector<path> paths(const pmt::pmt_t& message);

} // namespace gr::otfs_isac::messages
