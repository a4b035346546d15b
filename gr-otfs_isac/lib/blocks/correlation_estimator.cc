// The active node's block: pairs received and sent bursts by time, for path_estimator.

#include "node_block.h"

#include <gnuradio/otfs_isac/correlation_estimator.h>

namespace gr::otfs_isac {

namespace {

constexpr size_t received_port = 0;
constexpr size_t sent_port = 1;

class correlation_estimator_impl : public correlation_estimator, public node_block
{
public:
    correlation_estimator_impl(const waveform& shape, const search_settings& search,
                               std::string node, int antennas)
        : gr::block(
              "correlation_estimator",
              io_signature::makev(2, 2, { antenna_item_bytes(antennas), antenna_item_bytes(1) }),
              io_signature::make(0, 0, 0)),
          node_block(shape, std::move(node), search.feedback),
          d_method(search.method),
          d_estimator(shape, search, antennas)
    {
    }

    void set_method(search_method method) override { d_method = method; }

private:
    void process() override
    {
        if (releases_placeholder(received_port) || releases_placeholder(sent_port)) {
            return;
        }
        d_estimator.set_method(d_method);
        auto* received = input(received_port);
        auto* sent = input(sent_port);
        // The stream that goes on longer is still read, since other blocks may share it.
        if (received == nullptr ||
            (sent != nullptr && sent->start_sample < received->start_sample)) {
            skip(*sent, nullptr);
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

    void estimate(burst& received, burst& sent)
    {
        unless_faulty(received, std::min(received.items, sent.items), [&] {
            d_estimator.set_effort(effort_for(received));
            d_estimator.begin(received.samples(), received.items, predictions_for(received),
                              number_of(received));
            report(received, d_estimator.estimate(sent.samples()),
                   [this] { return d_estimator.map(); });
        });
    }

    std::atomic<search_method> d_method;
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
