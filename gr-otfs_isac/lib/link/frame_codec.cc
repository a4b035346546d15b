// Header and fragment -> CRC-32 -> FEC -> repetition and interleaving -> scrambling, and back.
// The LLRs of a repeated bit are added before decoding.

#include "frame_codec.h"

#include "modem/frame_layout.h"
#include "modem/gold_sequence.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::otfs_isac::link {

namespace {

constexpr std::uint32_t scrambling_seed = 2; // part of the format; the pilot has 1

void put(std::uint8_t* bytes, size_t count, size_t value)
{
    for (size_t at = count; at-- > 0; value >>= 8) {
        bytes[at] = static_cast<std::uint8_t>(value);
    }
}

std::uint32_t get(const std::uint8_t* bytes, size_t count)
{
    return std::accumulate(bytes, bytes + count, 0U, [](std::uint32_t value, std::uint8_t byte) {
        return value << 8 | byte;
    });
}

} // namespace

frame_codec::frame_codec(const waveform& shape)
    : d_sources(dsp::frame_layout(shape).data_bits()),
      d_code(channel_code::make(shape.fec, frame_bits() / shape.code_repeats)),
      d_scrambling(dsp::gold_sequence(scrambling_seed, frame_bits() * shape.frames_per_burst)),
      d_bytes(d_code->data_bits() / 8),
      d_data(d_code->data_bits()),
      d_coded(d_code->coded_bits()),
      d_ratios(d_coded.size())
{
    // The interleaver: a stride near the golden section of the frame spreads neighbouring bits
    // most evenly. The coded bits repeat until the frame is full.
    size_t stride = frame_bits() * 618 / 1000;
    while (std::gcd(stride, frame_bits()) != 1) {
        ++stride;
    }
    for (size_t bit = 0; bit < frame_bits(); ++bit) {
        d_sources[bit * stride % frame_bits()] = bit % d_coded.size();
    }
}

std::uint32_t frame_codec::checksum()
{
    return d_crc.compute(d_bytes.data(), d_bytes.size() - crc_bytes);
}

void frame_codec::encode(const fragment& part, size_t frame, std::uint8_t* bits)
{
    std::fill(d_bytes.begin(), d_bytes.end(), 0);
    put(d_bytes.data(), 4, part.sequence);
    put(&d_bytes[4], 2, part.packet_bytes);
    put(&d_bytes[6], 2, part.offset);
    std::copy(part.bytes.begin(), part.bytes.end(), &d_bytes[header_bytes]);
    put(&d_bytes[d_bytes.size() - crc_bytes], crc_bytes, checksum());
    std::fill(d_data.begin(), d_data.end(), 0);
    for (size_t bit = 0; bit < 8 * d_bytes.size(); ++bit) {
        d_data[bit] = d_bytes[bit / 8] >> (7 - bit % 8) & 1U;
    }
    d_code->encode(d_data.data(), d_coded.data());
    for (size_t place = 0; place < frame_bits(); ++place) {
        bits[place] = d_coded[d_sources[place]] ^ d_scrambling[frame * frame_bits() + place];
    }
}

std::optional<fragment> frame_codec::decode(const float* ratios, size_t frame)
{
    constexpr float certain = 1e6; // keeps sums of LLRs finite
    std::fill(d_ratios.begin(), d_ratios.end(), 0);
    for (size_t place = 0; place < frame_bits(); ++place) {
        const float ratio =
            std::isnan(ratios[place]) ? 0 : std::clamp(ratios[place], -certain, certain);
        d_ratios[d_sources[place]] +=
            d_scrambling[frame * frame_bits() + place] != 0 ? -ratio : ratio;
    }
    if (!d_code->decode(d_ratios.data(), d_data.data())) {
        return {};
    }
    for (size_t bit = 0; bit < 8 * d_bytes.size(); ++bit) {
        d_bytes[bit / 8] = d_bytes[bit / 8] << 1 | d_data[bit];
    }
    fragment part{ get(d_bytes.data(), 4), get(&d_bytes[4], 2), get(&d_bytes[6], 2), {} };
    if (get(&d_bytes[d_bytes.size() - crc_bytes], crc_bytes) != checksum() ||
        part.offset > part.packet_bytes) {
        return {};
    }
    const auto* first = &d_bytes[header_bytes];
    part.bytes.assign(first, first + std::min(fragment_bytes(), part.packet_bytes - part.offset));
    return part;
}

} // namespace gr::otfs_isac::link
