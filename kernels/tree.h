// Passes over one player's game tree, a level at a time. A task is an information set.
//
// The sets are numbered level by level, and their actions, called places, set by set. `sequences`
// has each place's number in the user's vectors, and `children` the first set that follows it.
#pragma once
#include "common.h"

namespace gs {

// From the payoffs against the other's plan: new regrets, and the shares of the actions.
// s = (the discount on regrets, the weight of this round in the averages).
struct RegretUp {
  Long first;
  const int* starts;
  const int* sequences;
  const int* children;
  const double* payoffs;
  double sign;
  double* average;
  double* regrets;
  double* shares;
  double* gains;
  double* predictions;
  double* sets;
  const double* s;

  // What `sets` has for each: its value under the old shares and under the new, and the sums by
  // which this round's gains are regressed on the last's.
  enum { value, forecast, cross, squares, fields };
  static constexpr double memory = 0.8;  // of those sums

  GS_FN void operator()(Long task) const {
    const int begin = starts[first + task];
    const int end = starts[first + task + 1];
    double* own = sets + fields * (first + task);
    double earned = 0;
    double expected = 0;
    for (int k = begin; k < end; ++k) {
      const double payoff = payoffs[sequences[k]];
      average[k] += s[1] * (payoff - average[k]);
      predictions[k] = sign * payoff + below(k, forecast);
      earned += shares[k] * (sign * payoff + below(k, value));
      expected += shares[k] * predictions[k];
    }
    double agreement = memory * own[cross];
    double size = memory * own[squares];
    for (int k = begin; k < end; ++k) {
      const double gain = sign * payoffs[sequences[k]] + below(k, value) - earned;
      const double last = shares[k] > 0 || gain > 0 ? gains[k] : 0;
      agreement += gain * last;
      size += last * last;
      gains[k] = gain;
      regrets[k] = larger(s[0] * (regrets[k] + gain), 0.0);
    }
    // The next round is anticipated half as far as the last ones have repeated themselves.
    const double fit = size > 0 ? clip(agreement / size, 0.0, 1.0) : 0;
    const auto predicted_regret = [&](int k) {
      return larger(regrets[k] + 0.5 * fit * (predictions[k] - expected), 0.0);
    };
    double total = 0;
    for (int k = begin; k < end; ++k) total += predicted_regret(k);
    double prediction = 0;
    for (int k = begin; k < end; ++k) {
      if (total > 0) shares[k] = predicted_regret(k) / total;
      prediction += shares[k] * predictions[k];
    }
    own[value] = earned;
    own[forecast] = prediction;
    own[cross] = size > 1e-200 ? agreement : 0;  // they would decay into slow subnormal numbers
    own[squares] = size > 1e-200 ? size : 0;
  }

  GS_FN double below(int place, int field) const {
    double sum = 0;
    for (Long h = children[place]; h < children[place + 1]; ++h) sum += sets[fields * h + field];
    return sum;
  }
};

// From the shares to the plan, and its average. A root has no parent, and a mass.
struct PlanDown {
  Long first;
  const int* starts;
  const int* sequences;
  const int* parents;
  const double* masses;
  const double* shares;
  double* plan;
  double* average;
  const double* s;

  GS_FN void operator()(Long task) const {
    const Long h = first + task;
    const double reach = parents[h] < 0 ? masses[h] : plan[parents[h]];
    for (int k = starts[h]; k < starts[h + 1]; ++k) {
      const int sequence = sequences[k];
      plan[sequence] = reach * shares[k] > 1e-30 ? reach * shares[k] : 0;
      average[sequence] += s[1] * (plan[sequence] - average[sequence]);
    }
  }
};

// What a best response earns against each of several blends of the other's best, average and last
// plans. `blends` has the shares of the average, and then those of the last.
struct BestUp {
  Long first;
  const int* starts;
  const int* sequences;
  const int* children;
  const double* payoffs;
  double sign;
  const double* average;
  const double* best;
  const double* blends;
  double* values;

  static constexpr int blend_count = 8;

  GS_FN void operator()(Long task) const {
    const Long h = first + task;
    double most[blend_count] = {};
    for (int k = starts[h]; k < starts[h + 1]; ++k) {
      const double to_average = average[k] - best[k];
      const double to_last = payoffs[sequences[k]] - best[k];
      double worth[blend_count];
      for (int l = 0; l < blend_count; ++l)
        worth[l] = sign * (best[k] + blends[l] * to_average + blends[blend_count + l] * to_last);
      for (Long child = children[k]; child < children[k + 1]; ++child)
        for (int l = 0; l < blend_count; ++l) worth[l] += values[blend_count * child + l];
      for (int l = 0; l < blend_count; ++l)
        most[l] = k == starts[h] ? worth[l] : larger(most[l], worth[l]);
    }
    for (int l = 0; l < blend_count; ++l) values[blend_count * h + l] = most[l];
  }
};

}  // namespace gs
