#include "burst_block.h"
#include "messages.h"

#include <gnuradio/otfs_isac/correlation_estimator.h>

namespace gr::otfs_isac {

namespace {

constexpr size_t received_port = 0;
constexpr size_t sent_port = 1;

class correlation_estimator_impl : public correlation_estimator, public burst_block
{
public:
    correlation_estimator_impl(const waveform& shape, const search_settings& search,
                               std::string node, int antennas)
        : gr::block(
              "correlation_estimator",
              io_signature::makev(2, 2, { antenna_item_bytes(antennas), antenna_item_bytes(1) }),
              io_signature::make(0, 0, 0)),
          d_shape(shape),
          d_node(std::move(node)),
          d_antennas(antennas),
          d_estimator(shape, search, antennas)
    {
        message_port_register_out(pmt::mp("reports"));
        message_port_register_out(pmt::mp("map"));
    }

private:
    void process() override
    {
        auto* received = input(received_port);
        auto* sent = input(sent_port);
        // The stream that goes on longer is still read, since other blocks may share it.
        if (received == nullptr ||
            (sent != nullptr && sent->start_sample < received->start_sample)) {
            release(sent_port);
        } else if (sent == nullptr || received->start_sample < sent->start_sample) {
            skip(*received, "nothing is known to have been sent then");
            release(received_port);
        } else {
            estimate(*received, *sent);
            release(received_port);
            release(sent_port);
        }
    }

    double time_s(const burst& which) const
    {
        return static_cast<double>(which.start_sample) / d_shape.sample_rate_hz();
    }

    void skip(const burst& received, const char* reason)
    {
        d_logger->warn("{}: the burst at {} s is skipped: {}", d_node, time_s(received), reason);
    }

    void estimate(burst& received, burst& sent)
    {
        const size_t length = d_shape.burst_samples();
        if (received.items < length || sent.items < length) {
            skip(received, "it is shorter than the waveform's bursts");
            return;
        }
        if (!dsp::all_finite(received.as<gr_complex>(), received.items * d_antennas) ||
            !dsp::all_finite(sent.as<gr_complex>(), length)) {
            skip(received, "it holds samples that are not finite");
            return;
        }
        const auto found =
            d_estimator.estimate(sent.as<gr_complex>(), received.as<gr_complex>(), received.items);
        publish(pmt::mp("reports"), messages::report(d_node, time_s(received), found));
        if (has_subscribers(pmt::mp("map"))) {
            publish(pmt::mp("map"), messages::map(d_node, time_s(received), d_estimator.map()));
        }
    }

    void finish() override { publish(pmt::mp("reports"), messages::end_of_stream(d_node)); }

    waveform d_shape;
    std::string d_node;
    size_t d_antennas;
    dsp::path_estimator d_estimator;
};

} // namespace

correlation_estimator::sptr correlation_estimator::make(const waveform& shape,
                                                        const search_settings& search,
                                                        const std::string& node, int antennas)
{
    return gnuradio::make_block_sptr<correlation_estimator_impl>(shape, search, node, antennas);
}

} // namespace gr::otfs_isac
