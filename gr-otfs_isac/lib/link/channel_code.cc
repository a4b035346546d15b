// The convolutional code with Viterbi decoding, and the LDPC code with belief propagation. Both
// take log-likelihood ratios (LLRs).

#include "channel_code.h"

#include "core/require.h"

#include <gnuradio/constants.h>
#include <gnuradio/fec/awgn_bp.h>
#include <gnuradio/fec/cc_decoder.h>
#include <gnuradio/fec/cc_encoder.h>
#include <gnuradio/fec/cldpc.h>
#include <volk/volk_alloc.hh>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <map>
#include <mutex>
#include <numeric>

namespace gr::otfs_isac::link {

namespace {

/// Constraint length 7, with the polynomials of CCSDS and 802.11, terminated in each frame.
class convolutional_code : public channel_code
{
public:
    explicit convolutional_code(size_t room_bits)
        : d_data_bits((room_bits / 2 - memory) / 8 * 8),
          d_encoder(fec::code::cc_encoder::make(static_cast<int>(d_data_bits), memory + 1, 2,
                                                { 109, 79 }, 0, CC_TERMINATED)),
          d_decoder(fec::code::cc_decoder::make(static_cast<int>(d_data_bits), memory + 1, 2,
                                                { 109, 79 }, 0, 0, CC_TERMINATED)),
          d_soft(2 * (d_data_bits + memory))
    {
    }

    size_t data_bits() const override { return d_data_bits; }
    size_t coded_bits() const override { return d_soft.size(); }

    void encode(const std::uint8_t* data, std::uint8_t* coded) override
    {
        d_encoder->generic_work(const_cast<std::uint8_t*>(data), coded);
    }

    bool decode(const float* ratios, std::uint8_t* data) override
    {
        // The decoder takes bytes around 128. At a mean level of 48, an LLR is clipped only beyond
        // 2.7 times the mean, and is still resolved to 2 % of it.
        constexpr float typical_level = 48;
        const float sum =
            std::accumulate(ratios, ratios + d_soft.size(), 1e-9F,
                            [](float so_far, float ratio) { return so_far + std::abs(ratio); });
        const float scale = typical_level * static_cast<float>(d_soft.size()) / sum;
        std::transform(ratios, ratios + d_soft.size(), d_soft.begin(), [&](float ratio) {
            return static_cast<std::uint8_t>(std::clamp(128 + scale * ratio, 0.0F, 255.0F));
        });
        d_decoder->generic_work(d_soft.data(), data);
        return true;
    }

private:
    static constexpr int memory = 6;
    size_t d_data_bits;
    fec::generic_encoder::sptr d_encoder;
    fec::generic_decoder::sptr d_decoder;
    volk::vector<std::uint8_t> d_soft;
};

/// One of the parity-check matrices that gr-fec installs, and what is derived from it.
struct ldpc_matrix {
    alist checks;
    std::vector<std::vector<int>> check_bits; ///< counted from 1, with zeros as filler
    std::vector<size_t> data_places;
    std::vector<std::vector<std::uint8_t>> unit_codewords;

    explicit ldpc_matrix(const std::string& name)
    {
        const auto file = std::filesystem::path(gr::prefix()) / "share/gnuradio/fec/ldpc" / name;
        require(std::filesystem::exists(file), "the LDPC matrix", file, "installed with gr-fec");
        checks.read(file.c_str());
        check_bits = checks.get_mlist();
        // gr-fec's encoder takes a millisecond. The code is linear, so it runs once per data bit.
        cldpc code(checks);
        for (int bit = 0; bit < code.dimension(); ++bit) {
            std::vector<std::uint8_t> unit(code.dimension());
            unit[bit] = 1;
            unit_codewords.push_back(code.encode(unit));
        }
        // gr-fec does not say where a codeword's data bits lie, but it will pick them from a word.
        // So it is given words whose entries are their own indices: the low bytes, then the high.
        data_places.resize(code.dimension());
        for (const int shift : { 0, 8 }) {
            std::vector<std::uint8_t> places(code.get_N());
            for (size_t place = 0; place < places.size(); ++place) {
                places[place] = static_cast<std::uint8_t>(place >> shift);
            }
            const auto picked = code.get_systematic_bits(places);
            for (size_t bit = 0; bit < picked.size(); ++bit) {
                data_places[bit] |= size_t{ picked[bit] } << shift;
            }
        }
    }

    static const ldpc_matrix& named(const std::string& name)
    {
        static std::mutex mutex;
        static std::map<std::string, ldpc_matrix> loaded;
        const std::scoped_lock lock(mutex);
        return loaded.try_emplace(name, name).first->second;
    }

    size_t length() const { return unit_codewords.front().size(); }

    bool is_codeword(const std::vector<std::uint8_t>& word) const
    {
        return std::all_of(check_bits.begin(), check_bits.end(), [&](const auto& bits) {
            return std::count_if(bits.begin(), bits.end(),
                                 [&](int bit) { return bit > 0 && word[bit - 1] != 0; }) %
                       2 ==
                   0;
        });
    }
};

/// Older releases of gr-fec take samples and a noise deviation, and scale them to LLRs themselves.
/// This deviation makes that scale 1.
template <typename Decoder>
Decoder decoder_of_ratios(const alist& checks)
{
    if constexpr (std::is_constructible_v<Decoder, alist, float>) {
        return Decoder(checks, std::sqrt(0.5F));
    } else {
        return Decoder(checks);
    }
}

/// As many codewords as fit, decoded by belief propagation.
class ldpc_code : public channel_code
{
public:
    explicit ldpc_code(size_t room_bits)
        : d_matrix(ldpc_matrix::named(room_bits >= 3600 ? "n_1800_k_0902_gap_28.alist"
                                                        : "n_0300_k_0152_gap_03.alist")),
          d_words(room_bits / d_matrix.length())
    {
    }

    size_t data_bits() const override { return d_words * d_matrix.data_places.size(); }
    size_t coded_bits() const override { return d_words * d_matrix.length(); }

    void encode(const std::uint8_t* data, std::uint8_t* coded) override
    {
        std::fill_n(coded, coded_bits(), 0);
        for (size_t word = 0; word < d_words; ++word, coded += d_matrix.length()) {
            for (const auto& unit : d_matrix.unit_codewords) {
                if (*data++ != 0) {
                    std::transform(unit.begin(), unit.end(), coded, coded, std::bit_xor<>());
                }
            }
        }
    }

    bool decode(const float* ratios, std::uint8_t* data) override
    {
        for (size_t word = 0; word < d_words; ++word, ratios += d_matrix.length()) {
            const auto decided = decode_word(ratios);
            if (!decided) {
                return false;
            }
            for (const auto place : d_matrix.data_places) {
                *data++ = (*decided)[place];
            }
        }
        return true;
    }

private:
    /// gr-fec's own loop tests a dense syndrome, which costs fifty times the iteration itself.
    std::optional<std::vector<std::uint8_t>> decode_word(const float* ratios)
    {
        constexpr int max_iterations = 40; // near gr-fec's own default of 50
        // Beside a direct path most words have no error at all.
        std::vector<std::uint8_t> signs(d_matrix.length());
        std::transform(ratios, ratios + signs.size(), signs.begin(),
                       [](float ratio) { return ratio > 0 ? 1 : 0; });
        if (d_matrix.is_codeword(signs)) {
            return signs;
        }
        if (!d_decoder) {
            d_decoder = decoder_of_ratios<awgn_bp>(d_matrix.checks);
        }
        std::vector<float> received(d_matrix.length());
        // gr-fec divides by its messages, so an LLR must be neither zero nor so large that single
        // precision rounds its probability to 1. Its sign is the opposite of ours.
        std::transform(ratios, ratios + received.size(), received.begin(), [](float ratio) {
            return std::copysign(std::clamp(std::abs(ratio), 1e-3F, 12.0F), -ratio);
        });
        d_decoder->rx_lr_calc(received);
        d_decoder->spa_initialize();
        for (int iteration = 0; iteration < max_iterations; ++iteration) {
            d_decoder->update_chks();
            d_decoder->update_vars();
            d_decoder->decision();
            if (auto word = d_decoder->get_estimate(); d_matrix.is_codeword(word)) {
                return word;
            }
        }
        return {};
    }

    const ldpc_matrix& d_matrix;
    size_t d_words;
    std::optional<awgn_bp> d_decoder;
};

} // namespace

std::unique_ptr<channel_code> channel_code::make(fec_kind kind, size_t room_bits)
{
    constexpr size_t min_room_bits = 300; // the shorter LDPC codeword
    require(kind != fec_kind::none, "fec", "none", "convolutional or ldpc to carry packets");
    require(room_bits >= min_room_bits, "bits in a frame", room_bits,
            "at least 300 to carry packets");
    if (kind == fec_kind::ldpc) {
        return std::make_unique<ldpc_code>(room_bits);
    }
    return std::make_unique<convolutional_code>(room_bits);
}

} // namespace gr::otfs_isac::link
