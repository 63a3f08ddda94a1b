// Passes over one player's game tree. gpusaddle/games/layout.py has the numbering.
//
// Information sets of one depth and as many actions form groups, whose numbers lie side by side:
// a group is a pack on the CPU, and a warp's worth on a GPU. A place is an action of a set. A set
// leaves what its parent needs in a slot, and the slots below one place are adjacent.
// On a GPU, the warp shares the work of a set that is alone in its group.
#pragma once
#include "pack.h"

namespace gs {

// The sets that one thread takes at a time. The first one's places are begin, begin + stride and so
// on, and the others' lie beside those.
struct Sets {
  int first;
  int begin;
  int end;
  int stride;

  static constexpr bool shared = false;  // whether other threads have the other actions

  GS_FN bool leads() const { return true; }

  // Over all the actions, from that over this thread's.
  template <class T>
  GS_FN T sum(T part) const {
    return part;
  }
  GS_FN Pack largest(Pack part) const { return part; }

  // Before a pass reads the slots, of `width` numbers each, that lie below the places.
  GS_FN void fold(const int*, double*, int) const {}

  // Of those below place k that it is then to add up.
  GS_FN Long end_of_slots(const int* children, Long k) const { return children[k + 1]; }
};

struct OneSet : Sets {
  using Number = double;
  static constexpr int lanes = 1;

  static GS_FN double& at(double* numbers) { return *numbers; }
  static GS_FN double at(const double* numbers) { return *numbers; }
};

#ifdef GS_DEVICE
// Each thread of the warp has every 32nd action.
struct SharedSet : OneSet {
  int own;  // this thread's number in the warp

  static constexpr bool shared = true;

  GS_FN bool leads() const { return own == 0; }
  GS_FN double sum(double part) const { return over_warp<true>(part); }
  GS_FN double largest(double part) const { return over_warp<false>(part); }

  // Where a place has more slots than the warp has threads, each adds up a share in one of the
  // first.
  GS_FN void fold(const int* children, double* values, int width) const {
    for (int run = begin - own; run < end; run += stride) {
      const int last = smaller(run + stride, end);
      if (children[last] - children[run] <= stride) continue;
      for (int k = run; k < last; ++k) {
        const Long target = children[k] + own;
        for (Long slot = target + stride; slot < children[k + 1]; slot += stride)
          for (int j = 0; j < width; ++j) values[width * target + j] += values[width * slot + j];
      }
    }
    meet_warp();
  }

  GS_FN Long end_of_slots(const int* children, Long k) const {
    return smaller(children[k + 1], children[k] + stride);
  }
};
#endif

// A full group, on the CPU, where a pack has four lanes.
struct PackOfSets : Sets {
  using Number = Pack;
  static constexpr int lanes = lanes_of_pack;

  static GS_FN Pack& at(double* numbers) { return *reinterpret_cast<Pack*>(numbers); }
  static GS_FN Pack at(const double* numbers) { return *reinterpret_cast<const Pack*>(numbers); }
};

template <class S, class OfLane>
GS_FN auto gather(OfLane number) {
  if constexpr (S::lanes == 1) {
    return number(0);
  } else {
    return typename S::Number{number(0), number(1), number(2), number(3)};
  }
}

template <class T>
GS_FN double of_lane(T numbers, int l) {
  if constexpr (sizeof(T) == sizeof(double)) {
    return numbers;
  } else {
    return numbers[l];
  }
}

// One launch. Each of its teams takes some groups in turn, of which the deepest come first. A team
// is one task on the CPU, and a warp on a GPU.
struct Tier {
  Long first;            // team
  const int* groups;     // each team's first
  const int* firsts;     // each group's first set
  const int* starts;     // and its first place
  const int* sequences;  // each place's number in the user's vectors
  const int* slots;      // of the sets. The roots have the first.

  // A team visits its sequences in an order that the CPU cannot foresee. But they lie about where
  // its places do, so the next team's are fetched from this far ahead.
  static constexpr Long next_team = 6000;

  template <bool Upwards, class Visit>
  GS_FN void each_group(Long task, Visit visit) const {
    const int begin = groups[first + task / Strip::stride];
    const int end = groups[first + task / Strip::stride + 1];
    for (int n = begin; n < end; ++n) {
      const int g = Upwards ? n : end - 1 - (n - begin);
      const int width = firsts[g + 1] - firsts[g];
      if (lanes_of_pack > 1 && width == lanes_of_pack) {
        visit(PackOfSets{{firsts[g], starts[g], starts[g + 1], lanes_of_pack}});
        continue;
      }
#ifdef GS_DEVICE
      if (const int own = task % tasks_of_warp; width == 1) {
        visit(SharedSet{{{firsts[g], starts[g] + own, starts[g + 1], tasks_of_warp}}, own});
        meet_warp();
        continue;
      }
#endif
      for (int l = task % Strip::stride; l < width; l += Strip::stride)
        visit(OneSet{{firsts[g] + l, starts[g] + l, starts[g + 1], width}});
      meet_warp();
    }
  }
};

// From the payoffs against the other's plan: new regrets, and the shares of the actions.
// s = (the discount on regrets, the weight of this round in the averages).
struct RegretUp : Tier {
  const int* children;  // each place's first slot
  const double* payoffs;
  double sign;
  double* average;
  double* regrets;
  double* shares;
  double* gains;
  double* cross;  // each set's two sums, by which this round's gains are regressed on the last's
  double* squares;
  double* values;  // by slot: a set's value under the old shares, and under the new
  const double* s;

  static constexpr double memory = 0.8;  // of those sums

  // What an action earns, if the old shares follow it, and if the new ones do.
  template <class S>
  struct Prospect {
    typename S::Number worth;
    typename S::Number prediction;
  };

  // Most sets have few actions, whose prospects then stay in registers.
  GS_FN void operator()(Long task) const {
    each_group<true>(task, [&](auto sets) {
      if constexpr (decltype(sets)::shared) {
        sets.fold(children, values, 2);
        learn<0>(sets);
      } else {
        const int places = sets.end - sets.begin;
        if (places <= sets.stride) return learn<1>(sets);
        if (places <= 2 * sets.stride) return learn<2>(sets);
        if (places <= 3 * sets.stride) return learn<3>(sets);
        learn<4>(sets);
      }
    });
  }

  template <class S>
  GS_FN auto payoff(Long k) const {
    return gather<S>([&](int l) { return payoffs[sequences[k + l]]; });
  }

  template <class S>
  GS_FN Prospect<S> prospect(S sets, Long k, typename S::Number paid) const {
    if (children[k] == children[k + S::lanes]) return {sign * paid, sign * paid};
    const Couple* by_slot = reinterpret_cast<const Couple*>(values);
    Couple below[S::lanes] = {};
    GS_UNROLLED
    for (int l = 0; l < S::lanes; ++l)
      for (Long child = children[k + l]; child < sets.end_of_slots(children, k + l); ++child)
        below[l] += by_slot[child];
    return {sign * paid + gather<S>([&](int l) { return below[l][0]; }),
            sign * paid + gather<S>([&](int l) { return below[l][1]; })};
  }

  // It has `Kept` actions; or, if that is none or the most, perhaps more, whose prospects are found
  // anew.
  template <int Kept, class S>
  GS_FN void learn(S sets) const {
    using T = typename S::Number;
    const double discount = s[0];
    const double weight = s[1];
    const T zero = T{} * discount;  // against a constant, GCC makes two instructions of a maximum
    Prospect<S> kept[Kept ? Kept : 1];
    const auto each_action = [&](auto visit) {
      Long k = sets.begin;
      GS_UNROLLED
      for (int a = 0; a < Kept; ++a, k += sets.stride) visit(k, kept[a], true);
      for (; (Kept == 0 || Kept == 4) && k < sets.end; k += sets.stride) {
        Prospect<S> own = prospect(sets, k, payoff<S>(k));
        visit(k, own, false);
      }
    };

    T earned = zero;
    T expected = zero;
    each_action([&](Long k, Prospect<S>& own, bool is_kept) {
      prefetch(payoffs, k + next_team);
      const T paid = payoff<S>(k);
      if (is_kept) own = prospect(sets, k, paid);
      earned += S::at(shares + k) * own.worth;
      expected += S::at(shares + k) * own.prediction;
      S::at(average + k) += weight * (paid - S::at(average + k));
    });
    earned = sets.sum(earned);
    expected = sets.sum(expected);

    T agreement = sets.leads() ? memory * S::at(cross + sets.first) : zero;
    T size = sets.leads() ? memory * S::at(squares + sets.first) : zero;
    each_action([&](Long k, const Prospect<S>& own, bool) {
      const T gain = own.worth - earned;
      const T last = larger(S::at(shares + k), gain) > 0 ? S::at(gains + k) : zero;
      agreement += gain * last;
      size += last * last;
      S::at(gains + k) = gain;
      S::at(regrets + k) = larger(discount * (S::at(regrets + k) + gain), zero);
    });
    agreement = sets.sum(agreement);
    size = sets.sum(size);
    if (sets.leads()) {
      // They would decay into slow subnormal numbers.
      S::at(cross + sets.first) = size > 1e-200 ? agreement : zero;
      S::at(squares + sets.first) = size > 1e-200 ? size : zero;
    }

    // The next round is anticipated half as far as the last ones have repeated themselves.
    const T fit = size > 0 ? clip(agreement / size, zero, zero + 1) : zero;
    const auto predicted_regret = [&](Long k, const Prospect<S>& own) {
      return larger(S::at(regrets + k) + 0.5 * fit * (own.prediction - expected), zero);
    };
    T total = zero;
    each_action([&](Long k, const Prospect<S>& own, bool) { total += predicted_regret(k, own); });
    total = sets.sum(total);
    T forecast = zero;
    each_action([&](Long k, const Prospect<S>& own, bool) {
      const T share = total > 0 ? predicted_regret(k, own) / total : S::at(shares + k);
      S::at(shares + k) = share;
      forecast += share * own.prediction;
    });
    forecast = sets.sum(forecast);
    if (!sets.leads()) return;
    GS_UNROLLED
    for (int l = 0; l < S::lanes; ++l) {
      double* own = values + 2 * Long(slots[sets.first + l]);
      own[0] = of_lane(earned, l);
      own[1] = of_lane(forecast, l);
    }
  }
};

// From the shares to the plan, and its average.
struct PlanDown : Tier {
  const int* parents;  // each set's sequence; or −1 for a root, which has a mass
  const double* masses;
  const double* shares;
  double* plan;     // by sequence
  double* average;  // by place
  const double* s;

  GS_FN void operator()(Long task) const {
    each_group<false>(task, [&](auto sets) { play(sets); });
  }

  template <class S>
  GS_FN void play(S sets) const {
    using T = typename S::Number;
    const double weight = s[1];
    const T reach = gather<S>([&](int l) {
      const int h = sets.first + l;
      return parents[h] < 0 ? masses[slots[h]] : plan[parents[h]];
    });
    for (Long k = sets.begin; k < sets.end; k += sets.stride) {
      prefetch(plan, k + next_team);
      const T share = reach * S::at(shares + k);
      const T own = share > 1e-30 ? share : T{};
      for (int l = 0; l < S::lanes; ++l) plan[sequences[k + l]] = of_lane(own, l);
      S::at(average + k) += weight * (own - S::at(average + k));
    }
  }
};

// What a best response earns against each of several blends of the other's best, average and last
// plans. `blends` has the shares of the average, and then those of the last.
struct BestUp : Tier {
  const int* children;
  const double* payoffs;
  double sign;
  const double* average;
  const double* best;
  const double* blends;
  double* values;  // by slot, and then by blend

  static constexpr int blend_count = 8;
  static constexpr int packs = blend_count / lanes_of_pack;

  GS_FN void operator()(Long task) const {
    each_group<true>(task, [&](auto sets) {
      sets.fold(children, values, blend_count);
      for (int l = 0; l < sets.lanes; ++l) respond(sets, slots[sets.first + l], sets.begin + l);
    });
  }

  template <class S>
  GS_FN void respond(S sets, Long slot, int begin) const {
    const Pack* of_average = reinterpret_cast<const Pack*>(blends);
    const Pack* of_last = of_average + packs;
    Pack* by_slot = reinterpret_cast<Pack*>(values);
    Pack most[packs];
    for (int b = 0; b < packs; ++b) most[b] = all(-1.7e308);  // for a thread without an action
    for (int k = begin; k < sets.end; k += sets.stride) {
      const double to_average = average[k] - best[k];
      const double to_last = payoffs[sequences[k]] - best[k];
      Pack worth[packs];
      for (int b = 0; b < packs; ++b)
        worth[b] = sign * (best[k] + of_average[b] * to_average + of_last[b] * to_last);
      for (Long child = children[k]; child < sets.end_of_slots(children, k); ++child)
        for (int b = 0; b < packs; ++b) worth[b] += by_slot[packs * child + b];
      for (int b = 0; b < packs; ++b) most[b] = k == begin ? worth[b] : larger(most[b], worth[b]);
    }
    for (int b = 0; b < packs; ++b) most[b] = sets.largest(most[b]);
    if (!sets.leads()) return;
    for (int b = 0; b < packs; ++b) by_slot[packs * slot + b] = most[b];
  }
};

// Moves the best plan, or the payoffs against it, to a blend. A task is a place.
struct BlendBest {
  const int* sequences;
  const double* average;
  const double* last;  // by sequence
  double of_average;
  double of_last;
  double* best;

  GS_FN void operator()(Long k) const {
    const double towards = of_average ? average[k] : last[sequences[k]];
    const double share = of_average + of_last;
    best[k] = share * towards + (1 - share) * best[k];
  }
};

}  // namespace gs
