package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/gen"
)

// growth is how much larger the larger of two sizes is.
const growth = 10

func runScale(args []string) error {
	s := newSession("scale", pace{rounds: 3, duration: 250 * time.Millisecond, warm: 10 * time.Second})
	return s.runRows(args, []row{{"ascending", s.checkAscendingLoads}, {"random", s.checkRandomLoads}})
}

func scaleRow(sp spec) string { return fmt.Sprintf("%s %s", sp.Order, figure(float64(sp.Records))) }

func (s *session) checkAscendingLoads() error {
	for _, records := range []uint64{coldRecords, growth * coldRecords} {
		if err := s.afterLoad(records, loadAscending, 1.4, func(*process) error { return nil }); err != nil {
			return err
		}
	}
	return nil
}

// checkRandomLoads goes on to get and put in the stores that it loads.
func (s *session) checkRandomLoads() error {
	smaller := map[string]float64{}
	for _, records := range []uint64{coldRecords, growth * coldRecords} {
		if err := s.afterLoad(records, loadRandom, 2, func(loader *process) error {
			sp := loader.spec
			sp.Direct = true
			p, err := spawn(sp, loader.dir, func() error { return nil })
			if err != nil {
				return err
			}
			return errors.Join(s.checkTraffic(p, smaller), p.stop())
		}); err != nil {
			return err
		}
		s.warm *= growth // the larger cache takes longer to settle
	}
	return nil
}

// afterLoad loads records by Put, checks memory and files, and calls use with the
// process that has closed the store.
func (s *session) afterLoad(records uint64, order loadOrder, spaceLimit float64, use func(*process) error) (err error) {
	sp := s.coldSpec(records)
	sp.Order, sp.Direct = order, false
	progress("loading %s", scaleRow(sp))
	p, err := s.startEmpty(sp)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.stop()) }()
	var load result
	if err := s.timeLoad(p, &load, true); err != nil {
		return err
	}
	s.check(scaleRow(sp), "files ÷ raw data", float64(load.Footprint.FileBytes)/float64(sp.rawBytes()), atMost, spaceLimit)
	s.checkMemory(scaleRow(sp), "loading", sp, load.Footprint)
	return use(p)
}

// checkTraffic holds device bytes against those in smaller, or else records them there.
func (s *session) checkTraffic(p *process, smaller map[string]float64) error {
	for _, workload := range []string{"put", "get"} { // The load leaves the cache as puts do.
		results, err := s.measure(field{p}, s.job(p.spec, workload, gen.Zipf, coldWorkers), nil)
		if err != nil {
			return err
		}
		must := atMost
		if _, known := smaller[workload]; !known {
			must, smaller[workload] = reported, results[0].deviceBytes()
		}
		s.check(scaleRow(p.spec), "device bytes a "+workload, results[0].deviceBytes(), must, smaller[workload])
		s.checkMemory(scaleRow(p.spec), workload, p.spec, results[0].Footprint)
	}
	return nil
}
