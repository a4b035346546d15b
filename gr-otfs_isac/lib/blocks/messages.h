// The PMT form of what the compiled blocks send and take. docs/messages.md lists the fields.

#pragma once

#include "equalization/burst_equalizer.h"
#include "estimation/path_estimator.h"
#include "link/reassembler.h"

#include <pmt/pmt.h>

#include <string>

namespace gr::otfs_isac::messages {

using fields = std::initializer_list<std::pair<const char*, pmt::pmt_t>>;

/// A dictionary with more fields, none of which it may have yet.
pmt::pmt_t with(pmt::pmt_t message, fields added);

/// What every message about a node's burst begins with.
pmt::pmt_t about(const std::string& node, double time_s);

std::optional<double> number(const pmt::pmt_t& message, const char* key);
bool flag(const pmt::pmt_t& message, const char* key);

pmt::pmt_t report(const std::string& node, double time_s, const dsp::burst_estimate& found);
pmt::pmt_t status(const std::string& node,
                  std::initializer_list<std::pair<const char*, long>> counts);
pmt::pmt_t end_of_stream(const std::string& node);
pmt::pmt_t map(const std::string& node, double time_s, const dsp::delay_doppler_map& levels);

pmt::pmt_t with_bits(const pmt::pmt_t& message, const std::uint8_t* bits, size_t count);
pmt::pmt_t with_quality(const pmt::pmt_t& message, const dsp::decided_burst& data);
pmt::pmt_t with_counts(const pmt::pmt_t& message, const link::delivery& delivered, size_t frames);
pmt::pmt_t packet(const pmt::pmt_t& message, const link::packet& delivered);

/// One node's share of a predictions message.
std::vector<path_estimate> predictions(const pmt::pmt_t& message, const std::string& node);

/// The paths of a dictionary with delay_s, doppler_hz and gains, such as a report.
std::vector<path> paths(const pmt::pmt_t& message);

} // namespace gr::otfs_isac::messages
