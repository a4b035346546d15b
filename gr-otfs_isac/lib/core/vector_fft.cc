// Decimation in time down the columns of a matrix, with neighbouring columns in a vector's lanes.
// The first pass puts the rows in digit-reversed order, so that the others can work in place.
// Between passes, real and imaginary parts lie in separate vectors.
//
// A single column is read as a matrix with a row for each lane. The first pass transforms its
// columns and transposes it, which leaves a matrix one vector wide for the others (the four-step
// algorithm).
//
// The inverse transform is the forward one with the rows read backward, so only tables differ.

#include "vector_fft.h"

#include "butterflies.h"

namespace gr::otfs_isac::dsp {

#ifdef __x86_64__

namespace {

using namespace butterflies;
using pass = vector_fft::pass;

/// Where each square of a single column's matrix begins. The last may overlap the one before it.
size_t square_start(size_t at, size_t width, size_t lanes) { return std::min(at, width - lanes); }

/// The first pass of a single column. With `OnHalf`, the input's first half is weighted, and its
/// second half is taken as zeros.
template <bool OnHalf>
struct transposing_pass {
    template <size_t Lanes>
    INLINED static void run(const pass& plan, const sample* in, const sample* weights, sample* out)
    {
        const size_t* sources = plan.sources.data();
        const size_t* targets = plan.targets.data();
        const sample* twiddles = plan.twiddles.data();
        const size_t width = plan.stride;
        for (size_t at = 0; at < width; at += Lanes, twiddles += Lanes * Lanes) {
            const size_t square = square_start(at, width, Lanes);
            split<Lanes> rows[Lanes] = {};
            split<Lanes> turned[Lanes];
#pragma GCC unroll 16
            for (size_t row = 0; row < (OnHalf ? Lanes / 2 : Lanes); ++row) {
                auto values = split<Lanes>::load(in + square + sources[row]);
                if constexpr (OnHalf) {
                    const auto factors = split<Lanes>::load(weights + square + sources[row]);
                    values = { values.real * factors.real, values.imag * factors.imag };
                }
                rows[row] = separated(values);
            }
            transform<OnHalf>(rows);
            turned[0] = rows[0];
#pragma GCC unroll 16
            for (size_t lane = 1; lane < Lanes; ++lane) {
                const size_t row = sample_in_lane(lane, Lanes);
                turned[lane] = rows[row] * split<Lanes>::load(twiddles + row * Lanes);
            }
            transpose(turned);
#pragma GCC unroll 16
            for (size_t row = 0; row < Lanes; ++row) {
                turned[row].store(out + targets[at + row]);
            }
        }
    }
};

template <bool IsLast, size_t Lanes, size_t Radix>
INLINED inline void transform_into(split<Lanes> (&rows)[Radix], sample* out, size_t stride)
{
    transform(rows);
#pragma GCC unroll 16
    for (size_t row = 0; row < Radix; ++row) {
        (IsLast ? interleaved(rows[row]) : rows[row]).store(out + row * stride);
    }
}

/// The first pass of many columns.
template <size_t Radix, bool IsLast>
struct gathering_pass {
    template <size_t Lanes>
    INLINED static void run(const pass& plan, const sample* in, const sample*, sample* out)
    {
        const size_t* sources = plan.sources.data();
        const size_t stride = plan.stride;
        for (const sample* end = out + plan.count; out < end; out += Radix * stride) {
            for (size_t at = 0; at < stride; at += Lanes) {
                split<Lanes> rows[Radix];
#pragma GCC unroll 16
                for (size_t row = 0; row < Radix; ++row) {
                    rows[row] = separated(split<Lanes>::load(in + at + sources[row]));
                }
                transform_into<IsLast>(rows, out + at, stride);
            }
            sources += Radix;
        }
    }
};

/// `Vectors` is the stride if that is known, which frees the registers of the rows' addresses. The
/// pass with a stride of one vector is the first, and has no twiddles.
template <size_t Radix, bool IsLast, size_t Vectors = 0>
struct in_place_pass {
    template <size_t Lanes>
    INLINED static void run(const pass& plan, const sample*, const sample*, sample* out)
    {
        const size_t stride = Vectors > 0 ? Vectors * Lanes : plan.stride;
        const float* const twiddles = parts(plan.twiddles.data());
        for (const sample* end = out + plan.count; out < end; out += Radix * stride) {
            const float* twiddle = twiddles;
            for (size_t at = 0; at < stride; at += Lanes) {
                split<Lanes> rows[Radix];
#pragma GCC unroll 16
                for (size_t row = 0; row < Radix; ++row) {
                    rows[row] = split<Lanes>::load(out + at + row * stride);
                    if (Vectors != 1 && row > 0) {
                        rows[row] = rows[row].times(twiddle[0], twiddle[1]);
                        twiddle += 2;
                    }
                }
                transform_into<IsLast>(rows, out + at, stride);
            }
        }
    }
};

template <typename Pass>
FOR_AVX2 void with_avx2(const pass& plan, const sample* in, const sample* weights, sample* out)
{
    Pass::template run<8>(plan, in, weights, out);
}

template <typename Pass>
FOR_AVX512 void with_avx512(const pass& plan, const sample* in, const sample* weights, sample* out)
{
    Pass::template run<16>(plan, in, weights, out);
}

template <typename Pass>
auto compiled(size_t lanes)
{
    return lanes == 16 ? with_avx512<Pass> : with_avx2<Pass>;
}

template <size_t Radix, bool IsLast>
auto compiled_for(size_t lanes, bool gathers, size_t stride)
{
    if (gathers) {
        return compiled<gathering_pass<Radix, IsLast>>(lanes);
    }
    return stride == lanes       ? compiled<in_place_pass<Radix, IsLast, 1>>(lanes)
           : stride == 8 * lanes ? compiled<in_place_pass<Radix, IsLast, 8>>(lanes)
                                 : compiled<in_place_pass<Radix, IsLast>>(lanes);
}

template <bool IsLast>
auto of_radix(size_t radix)
{
    return radix == 2   ? compiled_for<2, IsLast>
           : radix == 4 ? compiled_for<4, IsLast>
           : radix == 5 ? compiled_for<5, IsLast>
                        : compiled_for<8, IsLast>;
}

/// As few as possible, or none if the length has other factors.
std::vector<size_t> radices_of(size_t length)
{
    std::vector<size_t> radices;
    for (const size_t radix : { 5, 8, 4, 2 }) {
        // Two fours are quicker than an eight and a two.
        while (length % radix == 0 && !(radix == 8 && length == 16)) {
            radices.push_back(radix);
            length /= radix;
        }
    }
    return length == 1 ? radices : std::vector<size_t>{};
}

/// The row to which the first pass takes an input's row.
size_t reordered(size_t row, size_t rows, const std::vector<size_t>& radices, direction way)
{
    row = way == direction::forward ? row : (rows - row) % rows;
    size_t place = 0;
    for (auto radix = radices.rbegin(); radix != radices.rend(); ++radix) {
        place = place * *radix + row % *radix;
        row /= *radix;
    }
    return place;
}

sample twiddle(size_t turns, size_t length)
{
    return sample(phasor(-static_cast<double>(turns) / static_cast<double>(length)));
}

pass transposing(size_t length, const std::vector<size_t>& radices, direction way, size_t lanes)
{
    const size_t width = length / lanes;
    pass made{ compiled<transposing_pass<false>>(lanes), nullptr, length, width, {}, {}, {} };
    if (way == direction::forward) {
        made.run_on_half = compiled<transposing_pass<true>>(lanes);
    }
    const float sign = way == direction::forward ? 1 : -1;
    for (size_t row = 0; row < lanes; ++row) {
        made.sources.push_back(reordered(row, lanes, { lanes }, way) * width);
    }
    for (size_t at = 0; at < width; at += lanes) {
        made.twiddles.resize((at + lanes) * lanes);
        for (size_t lane = 0; lane < lanes; ++lane) {
            const size_t column = square_start(at, width, lanes) + sample_in_lane(lane, lanes);
            made.targets.push_back(reordered(column, width, radices, way) * lanes);
            for (size_t row = 0; row < lanes; ++row) {
                float* own = parts(&made.twiddles[(at + row) * lanes]) + lane;
                const sample value = twiddle(row * column, length);
                own[0] = value.real();
                own[lanes] = sign * value.imag();
            }
        }
    }
    return made;
}

/// The passes down the columns of a matrix. The first reads the input if none precedes it.
void add_column_passes(std::vector<pass>& passes, size_t rows, size_t columns,
                       const std::vector<size_t>& radices, direction way, size_t lanes)
{
    size_t done = 1; // the length of the transforms so far
    for (const size_t radix : radices) {
        const bool gathers = passes.empty();
        auto& made = passes.emplace_back();
        const auto choose = done * radix == rows ? of_radix<true>(radix) : of_radix<false>(radix);
        made.run = choose(lanes, gathers, done * columns);
        made.count = rows * columns;
        made.stride = done * columns;
        made.sources.resize(gathers ? rows : 0);
        for (size_t row = 0; row < made.sources.size(); ++row) {
            made.sources[reordered(row, rows, radices, way)] = row * columns;
        }
        for (size_t at = 0; at < made.stride; at += lanes) {
            for (size_t row = 1; row < radix; ++row) {
                made.twiddles.push_back(twiddle(at / columns * row, done * radix));
            }
        }
        done *= radix;
    }
}

} // namespace

std::optional<vector_fft> vector_fft::make(size_t length, direction way, size_t columns,
                                           size_t max_lanes)
{
    for (size_t lanes = max_lanes; lanes >= 8 && length > 0; lanes /= 2) {
        const bool is_single = columns == 1 && length % lanes == 0 && length >= lanes * lanes;
        const size_t rows = is_single ? length / lanes : length;
        const auto radices = radices_of(rows);
        if (radices.empty() || (!is_single && columns % lanes != 0)) {
            continue;
        }
        std::vector<pass> passes;
        if (is_single) {
            passes.push_back(transposing(length, radices, way, lanes));
        }
        add_column_passes(passes, rows, is_single ? lanes : columns, radices, way, lanes);
        return vector_fft(std::move(passes));
    }
    return {};
}

#else

std::optional<vector_fft> vector_fft::make(size_t, direction, size_t, size_t) { return {}; }

#endif

} // namespace gr::otfs_isac::dsp
