// Blocks of messages only. The scheduler tells such a block of a publisher's end on its port
// "system", so each takes over that port's handler.

#include "message_block.h"

#include <gnuradio/io_signature.h>

#include <boost/thread/thread.hpp>

namespace gr::otfs_isac {

namespace {

std::vector<std::string> keys_of(const std::map<std::string, size_t>& depths)
{
    std::vector<std::string> keys(depths.size());
    std::transform(depths.begin(), depths.end(), keys.begin(),
                   [](const auto& one) { return one.first; });
    return keys;
}

} // namespace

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
        scheduler::post_end_notice(*this);
    }
}

void message_block::handle_queued()
{
    for (const auto& port : d_inputs) {
        while (const auto message = delete_head_nowait(port)) {
            handle(port, message);
        }
    }
}

void message_block::finish()
{
    handle_queued();
    send(d_on_end());
}

message_viewer::message_viewer(const std::string& name, const std::map<std::string, size_t>& depths)
    : gr::block(name, io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
      message_block(
          name, keys_of(depths), {},
          [this](const std::string& port, const pmt::pmt_t& message) {
              return keep(port, message);
          },
          [] { return outbox{}; }),
      d_depths(depths)
{
}

message_block::outbox message_viewer::keep(const std::string& port, const pmt::pmt_t& message)
{
    const std::scoped_lock lock(d_mutex);
    auto& kept = d_kept[port];
    kept.push_back(message);
    if (kept.size() > d_depths[port]) {
        kept.pop_front();
    }
    return {};
}

bool message_viewer::wants(const pmt::pmt_t& port)
{
    const std::scoped_lock lock(d_mutex);
    const auto name = pmt::symbol_to_string(port);
    return d_kept[name].size() < d_depths[name];
}

message_block::outbox message_viewer::take()
{
    const std::scoped_lock lock(d_mutex);
    outbox taken;
    for (const auto& [port, kept] : std::exchange(d_kept, {})) {
        for (const auto& message : kept) {
            taken.emplace_back(port, message);
        }
    }
    return taken;
}

message_pump::message_pump(const std::string& name, const std::vector<std::string>& inputs,
                           const std::vector<std::string>& outputs, handler on_message, reader next,
                           std::function<outbox()> on_end)
    : gr::block(name, io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
      message_block(name, inputs, outputs, std::move(on_message), std::move(on_end)),
      d_next(std::move(next))
{
    // A block without streams runs only in a message handler. So start() posts a notice, whose
    // handler is the whole run.
    set_msg_handler(pmt::mp("system"), [this](const pmt::pmt_t& message) {
        guarded([this] { run(); });
        end();
        system_handler(message);
    });
}

bool message_pump::start()
{
    message_block::start();
    scheduler::post_end_notice(*this);
    return true;
}

void message_pump::run()
{
    while (!has_ended() && !run_has_failed()) {
        boost::this_thread::interruption_point();
        const bool inputs_have_ended = has_publishers() && publishers_have_ended();
        handle_queued();
        const auto messages = d_next(inputs_have_ended);
        if (!messages) {
            return;
        }
        d_is_sending = true;
        send(*messages);
        d_is_sending = false;
    }
}

} // namespace gr::otfs_isac
