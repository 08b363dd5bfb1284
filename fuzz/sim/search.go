package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
)

const progressEvery = 10 * time.Second

// A search runs seeds on several workers, and prints what they find.
type search struct {
	*settings
	out           io.Writer
	plain, racing program // the second is zero if it is not needed

	totals totals
	shown  []report.Check // that have failed
}

// An outcome is a worker's result, or its failure to have one.
type outcome struct {
	report.Result
	race bool
	err  error
}

func (s *search) run(ctx context.Context) (passed bool, err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if s.duration > 0 {
		defer time.AfterFunc(s.duration, stop).Stop()
		s.printf("searching from seed %d\n", s.first)
	}
	began, lastProgress := time.Now(), time.Now()
	for o := range s.startWorkers(ctx) {
		if err == nil && (len(s.shown) == 0 || s.keepGoing) {
			err = s.take(o)
		}
		if err != nil || len(s.shown) > 0 && !s.keepGoing {
			stop()
		}
		if time.Since(lastProgress) >= progressEvery && ctx.Err() == nil {
			lastProgress = time.Now()
			s.printf("%v: %d seeds, %d steps\n", time.Since(began).Round(time.Second), s.totals.seeds, s.totals.steps)
		}
	}
	if err == nil {
		s.printTotals()
	}
	return len(s.shown) == 0, err
}

// startWorkers runs seeds until there are no more or ctx ends. It then closes the channel.
func (s *search) startWorkers(ctx context.Context) <-chan outcome {
	seeds, outcomes := make(chan report.Seed), make(chan outcome)
	var workers sync.WaitGroup
	for i := range s.workers {
		w := worker{program: s.plain}
		if s.race || s.racing.race && i%2 == 1 {
			w.program = s.racing
		}
		workers.Go(func() {
			defer w.stop()
			for seed := range seeds {
				result, err := w.run(report.Request{Seed: seed})
				outcomes <- outcome{result, w.race, err}
			}
		})
	}
	go func() {
		for seed, more := s.first, true; more && ctx.Err() == nil; seed++ {
			seeds <- seed
			more = seed != s.last
		}
		close(seeds)
		workers.Wait()
		close(outcomes)
	}()
	return outcomes
}

// take counts an outcome, and shows its failures that are new.
func (s *search) take(o outcome) error {
	if o.err != nil {
		return o.err
	}
	s.totals.add(o.Result)
	for _, finding := range o.Findings {
		if slices.Contains(s.skip, finding.Check) || slices.Contains(s.shown, finding.Check) {
			continue
		}
		s.shown = append(s.shown, finding.Check)
		if err := s.explain(o, finding); err != nil || !s.keepGoing {
			return err
		}
	}
	if s.single() && len(s.shown) == 0 {
		return s.describe(o)
	}
	return nil
}

func (s *search) printf(format string, arguments ...any) {
	fmt.Fprintf(s.out, format, arguments...)
}
