// Reports, skipped bursts, and the requests for predictions.

#include "node_block.h"

#include "messages.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac {

namespace {

const char* why_no_direct_path(const dsp::survey_result& survey)
{
    if (survey.mirror_snr_db) {
        return "its spectrum is inverted: I and Q are swapped, or a converter mixes from above";
    }
    if (survey.carrier_offset_hz) {
        return "its carrier is off by more than max_clock_error_ppm allows: check the frequency";
    }
    return "no direct path was found in it";
}

} // namespace

node_block::node_block(const waveform& shape, std::string node, bool uses_predictions)
    : d_shape(shape),
      d_node(std::move(node)),

      d_uses_predictions(uses_predictions)
{
    borrow_inputs();
    for (const char* port : { "reports", "requests", "map" }) {
        message_port_register_out(pmt::mp(port));
    }
    message_port_register_in(pmt::mp("predictions"));
    set_msg_handler(pmt::mp("predictions"), [this](const pmt::pmt_t& message) {
        guarded([&] {
            d_latest = { messages::number(message, "time_s").value_or(-HUGE_VAL),
                         messages::number(message, "round"),
                         messages::predictions(message, d_node) };
        });
    });
}

double node_block::time_s(const burst& which) const
{
    return static_cast<double>(which.start_sample) / d_shape.sample_rate_hz();
}

pmt::pmt_t node_block::about(const burst& which) const
{
    return messages::about(d_node, time_s(which));
}

bool node_block::releases_placeholder(size_t port)
{
    const bool is_placeholder =
        input(port) != nullptr && input(port)->items == 1 && input(port)->start_sample == 0;
    if (is_placeholder) {
        release(port);
    }
    return is_placeholder;
}

void node_block::unless_faulty(const burst& which, size_t items, const std::function<void()>& work)
{
    if (items < d_shape.burst_samples()) {
        skip(which, "it is shorter than the waveform's bursts");
        return;
    }
    try {
        work();
    } catch (const dsp::not_finite&) { // which measuring the power shows, without a sweep for it
        skip(which, "it holds samples that are not finite");
    }
}

void node_block::skip(const burst& which, const char* reason)
{
    auto message = messages::with(about(which), { { "skipped", pmt::PMT_T } });
    if (reason != nullptr) {
        message = messages::with(message, { { "reason", pmt::mp(reason) } });
        if (std::exchange(d_last_reason, reason) != reason) {
            d_logger->warn("{}: the burst at {} s is skipped: {}", d_node, time_s(which), reason);
        }
    }
    publish(pmt::mp("reports"), message);
}

dsp::node_effort node_block::effort_for(const burst& which)
{
    d_effort = d_shedder(which.backlog);
    if (d_effort > d_least_effort) {
        d_least_effort = d_effort;
        d_logger->warn("{}: has fallen behind, and {} until it has caught up", d_node,
                       d_effort == dsp::node_effort::gated
                           ? "searches mostly where the tracks predict echoes"
                           : "leaves out its weakest paths");
    }
    return d_effort;
}

bool node_block::is_in_lockstep()
{
    return d_uses_predictions && has_subscribers(pmt::mp("requests"));
}

std::vector<path_estimate> node_block::ask(const pmt::pmt_t& request, double at_s, int round)
{
    if (!has_publishers()) {
        throw std::invalid_argument(d_node + ": requests is connected, so predictions must be too");
    }
    publish(pmt::mp("requests"), messages::with(request, { { "round", pmt::from_long(round) } }));
    const bool answered = wait_for(pmt::mp("predictions"), [&] {
        return d_latest && d_latest->time_s == at_s && d_latest->round == round;
    });
    return answered ? d_latest->paths : std::vector<path_estimate>{};
}

std::vector<path_estimate> node_block::extrapolated(double at_s) const
{
    constexpr double max_bursts_late = 3.5;
    const double late_s = d_latest ? at_s - d_latest->time_s : HUGE_VAL;
    const double bursts_late = std::abs(late_s) / d_shape.burst_interval_s;
    if (!d_uses_predictions || bursts_late > max_bursts_late) {
        return {};
    }
    auto paths = d_latest->paths;
    for (auto& one : paths) {
        one.delay_s -= one.doppler_hz / d_shape.carrier_hz * late_s;
        for (auto& entry : one.covariance) {
            entry *= std::pow(1 + bursts_late, 3); // as the position of a random walk in velocity
        }
    }
    return paths;
}

std::vector<path_estimate> node_block::predictions_for(const burst& which)
{
    return is_in_lockstep() ? ask(about(which), time_s(which), 0) : extrapolated(time_s(which));
}

std::vector<path_estimate> node_block::consult(const burst& which, const dsp::burst_estimate& found,
                                               int round)
{
    if (!is_in_lockstep()) {
        return {};
    }
    return ask(messages::report(d_node, time_s(which), found), time_s(which), round);
}

/// A few maps are made even if no subscriber wants them, for a result sink's report. They fall on
/// round burst numbers, so all nodes choose the same bursts.
bool node_block::is_snapshot_due(const burst& which)
{
    // A run of 60 bursts gives three. Later ones cost under 1 % of a node's time.
    constexpr int early_snapshots = 4;
    constexpr std::int64_t early_period = 24;
    constexpr std::int64_t late_period = 8 * early_period;
    if (number_of(which) < d_next_snapshot || !has_subscribers(pmt::mp("map"))) {
        return false;
    }
    d_early_snapshots = std::min(d_early_snapshots + 1, early_snapshots + 1);
    const auto period = d_early_snapshots > early_snapshots ? late_period : early_period;
    d_next_snapshot = (number_of(which) / period + 1) * period;
    return true;
}

void node_block::report(const burst& which, const dsp::burst_estimate& found,
                        const std::function<dsp::delay_doppler_map()>& map)
{
    if (found.lacks_direct_path) {
        skip(which, why_no_direct_path(found.health.survey));
        return;
    }
    auto message = messages::report(d_node, time_s(which), found);
    if (d_effort != dsp::node_effort::full) {
        message =
            messages::with(message, { { "shed", pmt::from_long(static_cast<long>(d_effort)) } });
    }
    publish(pmt::mp("reports"), message);
    if (is_snapshot_due(which) || is_wanted(pmt::mp("map"))) {
        publish(pmt::mp("map"), messages::map(d_node, time_s(which), map()));
    }
}

void node_block::finish() { publish(pmt::mp("reports"), messages::end_of_stream(d_node)); }

} // namespace gr::otfs_isac
