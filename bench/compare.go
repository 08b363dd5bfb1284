package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/store"
	"github.com/gobftree/go-bftree/bftree"
)

// A field is the processes that take turns at the same jobs.
type field []*process

// withField starts a process for each spec, fills the caches of those in the
// cached setting, and stops them all after use.
func (s *session) withField(specs []spec, writes bool, use func(field) error) (err error) {
	var f field
	defer func() {
		for _, p := range f {
			err = errors.Join(err, p.stop())
		}
	}()
	for _, sp := range specs {
		p, err := s.startLoaded(sp, writes)
		if err != nil {
			return err
		}
		f = append(f, p)
		if sp.Setting != cached {
			continue
		}
		if _, err := callFill.call(p, none{}); err != nil {
			return err
		}
	}
	return use(f)
}

// only returns the processes whose engine passes keep.
func (f field) only(keep func(store.Engine) bool) field {
	return slices.DeleteFunc(slices.Clone(f), func(p *process) bool { return !keep(p.spec.Engine) })
}

func workloadOf(job drive.Job) drive.Workload {
	load, _ := drive.Find(job.Workload)
	return load
}

// job returns a job with the length and timing that suit sp. Cold rounds are
// longer because merges and compactions come in lumps.
func (s *session) job(sp spec, workload string, dist gen.Distribution, workers int) drive.Job {
	job := drive.Job{Workload: workload, Dist: dist, Workers: workers, Duration: s.duration}
	// Most cold puts take well under a microsecond, so the clock would be a good part.
	job.TimeAll = sp.Setting == cold && workload != "put" || sp.Durability == bftree.SyncLog
	if sp.Setting == cold {
		job.Duration *= 2
		if workloadOf(job).Writes() {
			job.Duration *= 2
		}
	}
	if workloadOf(job).ReadsAll() {
		job.Workers, job.Steps = 1, 1
	}
	return job
}

// compare measures one job in processes of its own. Results are in the order of specs.
func (s *session) compare(specs []spec, job drive.Job) (results []result, err error) {
	err = s.withField(specs, workloadOf(job).Writes(), func(f field) error {
		results, err = s.measure(f, job, nil)
		return err
	})
	return results, err
}

// measure warms each process up, lets them take turns at job, and adds the results
// to the report. If there is an outsider, it has a turn in each round too.
func (s *session) measure(f field, job drive.Job, outsider func() error) ([]result, error) {
	results := make([]result, len(f))
	for i, p := range f {
		warmed, err := s.warmUp(p, job)
		if err != nil {
			return nil, err
		}
		results[i] = result{Spec: p.spec, Job: job, Warmed: warmed}
		if _, err := callStartProfile.call(p, s.profilesFor(p.spec, job)); err != nil {
			return nil, err
		}
	}
	for range s.rounds {
		for i, p := range f {
			round, err := callRun.call(p, job)
			if err != nil {
				return nil, err
			}
			results[i].Rounds = append(results[i].Rounds, round)
		}
		if outsider != nil {
			if err := outsider(); err != nil {
				return nil, err
			}
		}
	}
	for i, p := range f {
		if err := s.conclude(p, &results[i]); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// warmUp prepares p for job, and returns nil if that needs no steady state. It
// ends with a short untimed round, which starts threads, rings and pools.
func (s *session) warmUp(p *process, job drive.Job) (warmed *drive.Warmed, err error) {
	if workloadOf(job).ReadsAll() {
		return nil, nil
	}
	job.Duration = min(s.duration/2, 500*time.Millisecond)
	if p.spec.Setting == cold {
		window := job
		window.TimeAll = false
		plan := drive.WarmUp{Job: window, Cache: p.spec.Cache, Limit: s.warm, ByRecord: p.spec.Engine == store.BfTree}
		outcome, err := callWarmUp.call(p, warmRequest{plan, s.warmDirect})
		if err != nil {
			return nil, err
		}
		warmed = &outcome
		progress("%s: %s warmed up by %s operations in %.1f s (steady: %t)",
			job.Workload, p.spec.Label, figure(float64(outcome.Ops)), outcome.Elapsed.Seconds(), outcome.Steady)
	}
	_, err = callRun.call(p, job)
	return warmed, err
}

// conclude completes r, whose rounds p has run, and adds it to the report.
func (s *session) conclude(p *process, r *result) (err error) {
	if _, err := callStopProfile.call(p, s.profilesFor(p.spec, r.Job)); err != nil {
		return err
	}
	if r.Footprint, err = callFootprint.call(p, none{}); err != nil {
		return err
	}
	r.summarise()
	s.report.Results = append(s.report.Results, *r)
	progress("%s %s: %s does %s op/s", r.Spec.Setting, r.Job.Workload, r.Spec.Label, figure(r.Rate))
	return nil
}

func (s *session) profilesFor(sp spec, job drive.Job) profilePaths {
	name := fileName(fmt.Sprintf("%s %s %s %s %d %s", sp.Setting, sp.Keys, job.Dist, job.Workload, job.Workers, sp.Label))
	path := func(dir, kind string) string {
		if dir == "" {
			return ""
		}
		return filepath.Join(dir, name+"."+kind+".prof")
	}
	return profilePaths{CPU: path(s.profiles.CPU, "cpu"), Mutex: path(s.profiles.Mutex, "mutex")}
}

// fileName joins the words of title with hyphens.
func fileName(title string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(title), func(c rune) bool { return strings.ContainsRune(" ,/:", c) }), "-")
}

// compareLoads lets specs take turns at loading an empty store, each time in a
// new process.
func (s *session) compareLoads(specs []spec) ([]result, error) {
	results := make([]result, len(specs))
	for round := range s.rounds {
		for i, sp := range specs {
			p, err := s.startEmpty(sp)
			if err != nil {
				return nil, err
			}
			if err := errors.Join(s.timeLoad(p, &results[i], round == s.rounds-1), p.stop()); err != nil {
				return nil, err
			}
		}
	}
	return results, nil
}

// timeLoad adds a load by p to r. The last one is profiled, and concludes r.
func (s *session) timeLoad(p *process, r *result, last bool) error {
	r.Spec, r.Job = p.spec, drive.Job{Workload: loadPrefix + string(p.spec.Order), Workers: 1}
	if last {
		if _, err := callStartProfile.call(p, s.profilesFor(r.Spec, r.Job)); err != nil {
			return err
		}
	}
	round, err := callLoad.call(p, none{})
	r.Rounds = append(r.Rounds, round)
	if err != nil || !last {
		return err
	}
	return s.conclude(p, r)
}
