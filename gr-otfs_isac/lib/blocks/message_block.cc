#include "message_block.h"

#include <gnuradio/io_signature.h>

#include <algorithm>

namespace gr::otfs_isac {

message_block::message_block(const std::string& name, const std::vector<std::string>& inputs,
                             const std::vector<std::string>& outputs, handler on_message,
                             std::function<outbox()> on_end)
    : gr::block(name, io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
      d_on_message(std::move(on_message)),
      d_on_end(std::move(on_end))
{
    for (const auto& input : inputs) {
        const auto port = d_inputs.emplace_back(pmt::intern(input));
        message_port_register_in(port);
        set_msg_handler(port, [this, port](const pmt::pmt_t& message) { handle(port, message); });
    }
    for (const auto& output : outputs) {
        message_port_register_out(pmt::intern(output));
    }
    set_msg_handler(pmt::mp("system"), [this](const pmt::pmt_t& message) {
        if (publishers_have_ended() || run_has_failed()) {
            end();
            system_handler(message);
        }
    });
}

void message_block::outlive(const std::shared_ptr<guarded_block>& publisher)
{
    const std::scoped_lock lock(d_publishers_mutex);
    d_publishers.push_back(publisher);
}

void message_block::notice_an_end()
{
    _post(pmt::mp("system"), pmt::cons(pmt::mp("done"), pmt::from_long(1)));
}

bool message_block::publishers_have_ended()
{
    const std::scoped_lock lock(d_publishers_mutex);
    return std::all_of(d_publishers.begin(), d_publishers.end(), [](const auto& weak) {
        const auto publisher = weak.lock();
        return !publisher || publisher->has_ended();
    });
}

void message_block::send(const outbox& messages)
{
    for (const auto& [port, message] : messages) {
        publish(pmt::intern(port), message);
    }
}

void message_block::handle(const pmt::pmt_t& port, const pmt::pmt_t& message)
{
    if (has_ended() || run_has_failed()) {
        return;
    }
    guarded([&] { send(d_on_message(pmt::symbol_to_string(port), message)); });
    if (run_has_failed()) {
        notice_an_end();
    }
}

void message_block::finish()
{
    for (const auto& port : d_inputs) {
        while (const auto message = delete_head_nowait(port)) {
            handle(port, message);
        }
    }
    send(d_on_end());
}

} // namespace gr::otfs_isac
