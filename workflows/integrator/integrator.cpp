// A toy integrator with a warm-up, strata and two integrands:  ./integrator born|real SEED TRIALS
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <random>
#include <string>
#include <vector>

#include "momdist.h"

struct Row { double weight, x; };
using Integrand = std::vector<Row> (*)(double x, double z);

std::vector<Row> born(double x, double) { return {{4 * std::exp(-4 * x), x}}; }

// An emission and its counter-event, finite only together.
std::vector<Row> real(double x, double z) { return {{0.1 / z, x * (1 - z)}, {-0.1 / z, x}}; }

// Cells of equal probability, as in VEGAS.
struct Grid {
    static constexpr int cells = 4;
    std::vector<double> edges{0, 0.25, 0.5, 0.75, 1};

    double map(double u, double &jacobian) const {
        const int cell = std::min(int(u * cells), cells - 1);
        jacobian = cells * (edges[cell + 1] - edges[cell]);
        return edges[cell] + (u - double(cell) / cells) * jacobian;
    }
};

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    momdist_stream *out = momdist_open(nullptr, "weight x", 0);  // before anything is printed
    const bool is_born = std::string(argv[1]) == "born";
    const Integrand integrand = is_born ? born : real;
    const int64_t seed = std::stoll(argv[2]), trials = std::stoll(argv[3]);
    momdist_seed(out, seed);

    // The integrand enters the seed, so that the two parts are independent.
    std::seed_seq sequence{seed, int64_t(is_born)};
    std::mt19937_64 engine(sequence);
    auto uniform = [&] { return ((engine() >> 11) + 0.5) * 0x1p-53; };

    // The warm-up adapts the grid. Its points are neither written nor counted.
    std::vector<double> kept;
    while (kept.size() < 400) {
        const double x = uniform();
        if (!is_born || 4 * uniform() < born(x, 0)[0].weight) kept.push_back(x);
    }
    std::sort(kept.begin(), kept.end());
    Grid grid;
    for (int edge = 1; edge < Grid::cells; edge++) grid.edges[edge] = kept[edge * 100];

    const int strata = 100;
    const int64_t count = trials / strata * strata;  // each stratum gets as many points
    for (int64_t trial = 0; trial < count; trial++) {
        double jacobian;
        const double x = grid.map((trial % strata + uniform()) / strata, jacobian);
        for (const Row &row : integrand(x, uniform())) {
            const double values[] = {row.weight * jacobian, row.x};  // with no 1/N
            momdist_row(out, trial, values);
        }
    }
    momdist_close(out, count);
}
