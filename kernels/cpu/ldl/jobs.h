// The runs of panels that a factor's threads take in turn.
#pragma once
#include "structure.h"

namespace gs::ldl {

struct Job {
  int first, last;
  double path = 0;  // the longest work from its beginning to the factor's end
};

// They need nothing from each other.
inline Array<Job> group_jobs(const Structure& s) {
  Array<Job> jobs;
  for (std::size_t k = 1; k < s.groups.size(); ++k) jobs.push_back({s.groups[k - 1], s.groups[k]});
  return jobs;
}

// In cycles, roughly.
inline double panel_work(const Structure& s, int p) {
  double work = 2 * double(s.product_starts[p + 1] - s.product_starts[p]);
  for (const Source& source : s.sources_of(p)) {
    const Panel& from = s.panels[source.panel];
    work += 20 + double(from.height - source.from) * source.columns * (1 + from.width / 8);
  }
  return work;
}

// A chain of small panels makes one job. Those with the longest way to go come first, so the tree's
// branches take turns, and a thread seldom needs what another has only just begun.
inline Array<Job> trunk_jobs(const Structure& s) {
  constexpr double least_work = 1e5;
  Array<Job> jobs;
  Array<int> job_of;
  for (int p = s.trunk(); p < int(s.panels.size()); ++p) {
    const bool chained = !jobs.empty() && s.parents[p - 1] == p;
    if (!chained || jobs.back().path >= least_work) jobs.push_back({p, p});
    jobs.back().last = p + 1;
    jobs.back().path += 1 + panel_work(s, p);
    job_of.push_back(int(jobs.size()) - 1);
  }
  Array<double> after(jobs.size());
  for (int k = int(jobs.size()) - 1; k >= 0; --k) {
    jobs[k].path += after[k];
    for (int p = jobs[k].first; p < jobs[k].last; ++p)
      for (const Source& source : s.sources_of(p)) {
        if (source.panel < s.trunk()) continue;
        double& own = after[job_of[source.panel - s.trunk()]];
        own = larger(own, jobs[k].path);
      }
  }
  std::stable_sort(jobs.begin(), jobs.end(), [](Job a, Job b) { return a.path > b.path; });
  return jobs;
}

}  // namespace gs::ldl
