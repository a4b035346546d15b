// The passive node's block: link::passive_receiver on each burst, with its reports and its data.

#include "link/passive_receiver.h"
#include "messages.h"
#include "node_block.h"

#include <gnuradio/otfs_isac/passive_receiver.h>

namespace gr::otfs_isac {

namespace {

class passive_receiver_impl : public passive_receiver, public node_block
{
public:
    passive_receiver_impl(const waveform& shape, const search_settings& search,
                          const equalizer_settings& equalizing, const passive_settings& limits,
                          std::string node, int antennas)
        : gr::block("passive_receiver", antenna_stream(antennas), decided_streams()),
          node_block(shape, std::move(node), search.feedback),
          d_method(search.method),
          d_max_joint_rounds(limits.max_joint_rounds),
          d_receiver(shape, search, equalizing, limits, antennas)
    {
        message_port_register_out(pmt::mp("link"));
        message_port_register_out(pmt::mp("packets"));
    }

    void set_method(search_method method) override { d_method = method; }

private:
    void process() override
    {
        if (releases_placeholder(0)) {
            return;
        }
        d_receiver.set_method(d_method);
        auto& received = *input(0);
        unless_faulty(received, received.items, [&] {
            d_receiver.set_effort(effort_for(received));
            d_receiver.receive(received.samples(), received.items, predictions_for(received),
                               number_of(received));
            for (int round = 1; round <= d_max_joint_rounds && !d_receiver.knows_all_data() &&
                                d_receiver.revise(consult(received, d_receiver.paths(), round));
                 ++round) {
            }
            report(received, d_receiver.paths(), [this] { return d_receiver.map(); });
            if (!d_receiver.paths().lacks_direct_path) {
                deliver(received);
            }
        });
        release(0);
    }

    void deliver(const burst& received)
    {
        const auto& data = d_receiver.data();
        emit_copy(0, received.start_sample, data.bits);
        emit_copy(1, received.start_sample, data.symbols);
        emit_copy(2, received.start_sample, data.log_likelihood_ratios);
        auto link = messages::with(messages::with_quality(about(received), data),
                                   { { "rounds", pmt::from_long(d_receiver.rounds()) } });
        if (shape().fec == fec_kind::none) {
            link = messages::with_bits(link, data.bits.data(), data.bits.size());
        } else {
            const auto delivered = d_reassembler.add(d_receiver.frames());
            for (const auto& one : delivered.packets) {
                publish(pmt::mp("packets"), messages::packet(about(received), one));
            }
            link = messages::with_counts(link, delivered, d_receiver.frames().size());
        }
        publish(pmt::mp("link"), link);
    }

    std::atomic<search_method> d_method;
    int d_max_joint_rounds;
    link::passive_receiver d_receiver;
    link::reassembler d_reassembler;
};

} // namespace

passive_receiver::sptr passive_receiver::make(const waveform& shape, const search_settings& search,
                                              const equalizer_settings& equalizing,
                                              const passive_settings& limits,
                                              const std::string& node, int antennas)
{
    return gnuradio::make_block_sptr<passive_receiver_impl>(shape, search, equalizing, limits, node,
                                                            antennas);
}

} // namespace gr::otfs_isac
